"""A seeded, made-up census of blocks with the 2020 attributes and areas. It describes nobody."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.random import Generator

from das_adapter.census.build import Tallies, assemble
from das_adapter.census.frame import COLUMNS, TYPES, framed
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import COUNT, PPMF, SINGLE_RACES
from das_adapter.census.limits import MAX_LEAVES
from das_adapter.census.model import NO_PLACE, NO_TRIBAL_AREA, Census, Frame, Ints
from das_adapter.census.packing import write_rows
from das_adapter.census.synthetic import MAX_STATES, SOURCE, Floats, birth_order, parents_of
from dpcheck.errors import InputError
from dpcheck.files import StrPath, staged_file

SAMPLE_BLOCKS = 120
# Round figures near those of the blocks that could be lived in, in the United States in 2020.
PERSONS_PER_BLOCK = 56
_BLOCKS_PER = {"state": 115_000, "county": 1_900, "tract": 70, "block_group": 24}
_HOUSEHOLD_SIZE, _VACANCY_RATE, _EMPTY_RATE = 2.5, 0.1, 0.03
_SINGLE_RACE_SHARES = np.array([0.62, 0.124, 0.011, 0.06, 0.002, 0.084])
# The chance that a person has each race beside their first.
_FURTHER_RACE_SHARES = np.array([0.13, 0.012, 0.016, 0.01, 0.002, 0.05])
_HISPANIC_SHARE = 0.19
_DRIFT = 0.8  # of the logarithm of a group's share, at the county and again at the tract
# By hhgq value: the chance that a block has a facility, its usual size, and its share of adults.
_PRESENCE = np.array([0, 0.001, 0.0008, 0.003, 0.0004, 0.002, 0.0002, 0.008])
_FACILITY_SIZE = np.array([0, 300, 20, 90, 30, 240, 280, 30])
_ADULT_SHARE = np.array([0.77, 0.99, 0.15, 1, 0.8, 0.99, 0.99, 0.9])
_TRIBAL_COUNTIES, _TRIBAL_TRACTS, _TRACTS_WITH_PLACES = 0.1, 0.3, 0.5
_MOST_CHILDREN = 999  # what the digits of a county's code, and of a block's, have room for
_BATCH = 2**18  # persons are drawn about this many at a time

_SHAPE = tuple(attribute.size for attribute in PPMF.attributes)
_CELLS = int(np.prod(_SHAPE))


@dataclass(frozen=True)
class Size:
    """How many blocks a sample has; and how many states and persons, if not the usual for that."""

    blocks: int = SAMPLE_BLOCKS
    states: int | None = None
    persons: int | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.blocks <= MAX_LEAVES:
            raise InputError(f"{SOURCE} has room for 1 to {MAX_LEAVES:,} blocks")
        if not 1 <= self.units[0] <= min(self.blocks, MAX_STATES):
            raise InputError(f"{SOURCE} needs 1 to {MAX_STATES} states, and a block for each")
        if not 0 < self.population <= 10_000 * self.blocks:
            raise InputError(f"{SOURCE} needs persons, and has room for 10,000 to a block")
        if self.units[1] > self.units[0] * _MOST_CHILDREN:
            raise InputError(f"{SOURCE} needs more states for {self.blocks:,} blocks")

    @property
    def units(self) -> list[int]:
        """The units of each level. A small sample has more than usual, so that levels split."""
        usual = [round(self.blocks / each) for each in _BLOCKS_PER.values()]
        states = min(max(usual[0], 2), MAX_STATES, self.blocks)
        units = [states if self.states is None else self.states]
        for number in usual[1:]:
            units.append(min(max(number, units[-1] * 3 // 2), self.blocks))
        return [*units, self.blocks]

    @property
    def population(self) -> int:
        return PERSONS_PER_BLOCK * self.blocks if self.persons is None else self.persons


SAMPLE = Size()


def synthetic_2020(size: Size = SAMPLE, *, seed: int = 0, down_to: str | None = None) -> Census:
    """The census, with its frame, that `write_synthetic_2020` writes for the same size and seed."""
    tiers = PPMF.tiers_down_to(down_to or PPMF.tiers[-1].name, SOURCE)
    tallies = _invent(size, np.random.default_rng(seed))
    caveats = ["The data is synthetic: it is made up, in the shape of the 2020 census."]
    return framed(assemble(PPMF.format, tiers, PPMF.attributes, tallies, caveats), SOURCE)


def write_synthetic_2020(
    path: StrPath, size: Size = SAMPLE, *, seed: int = 0, overwrite: bool = False
) -> Path:
    """Write the sample in a PPMF's columns, with its counts and frame; with gzip for a `.gz`."""
    with staged_file(Path(path), overwrite=overwrite) as scratch:
        write_rows(scratch, ",", _rows(_invent(size, np.random.default_rng(seed))))
    return Path(path)


def _rows(tallies: Tallies) -> Iterator[tuple[object, ...]]:
    columns = (*(tier.column for tier in PPMF.tiers), *(names[0] for names in COLUMNS))
    yield (*columns, *(attribute.column for attribute in PPMF.attributes), COUNT)
    frame, counts = tallies.frame, tallies.histograms
    assert frame is not None
    cells = list(product(*(attribute.codes for attribute in PPMF.attributes)))
    for block, place in enumerate(tallies.places):
        areas = f"{frame.place[block]:05}", f"{frame.subdivision[block]:05}"
        facts = (*place, str(frame.units[block, 0]), *areas, f"{frame.tribal_area[block]:04}")
        filled, values = counts.row(block)
        for cell, value in zip(filled.tolist() or [0], values.tolist() or [0], strict=True):
            yield (*facts, *cells[cell], value)


def _invent(size: Size, rng: Generator) -> Tallies:
    states, counties, tracts, groups, blocks = size.units
    state_of = parents_of(states, counties, rng, _MOST_CHILDREN)
    county_of = parents_of(counties, tracts, rng)
    tract_of = parents_of(tracts, groups, rng, 9, spread=0.2)
    group_of = parents_of(groups, blocks, rng, _MOST_CHILDREN)
    county_codes, tract_codes, group_codes = map(birth_order, (state_of, county_of, tract_of))
    above = [
        (f"{state_of[county] + 1:02}", f"{county_codes[county]:03}", f"{code:04}00")
        for county, code in zip(county_of, tract_codes, strict=True)
    ]
    above_blocks = [
        (*above[tract], str(code)) for tract, code in zip(tract_of, group_codes, strict=True)
    ]
    places = [
        (*above_blocks[group], f"{above_blocks[group][-1]}{code:03}")
        for group, code in zip(group_of.tolist(), birth_order(group_of).tolist(), strict=True)
    ]
    tract = tract_of[group_of]
    by_type = _persons_by_type(size, rng)
    units = np.zeros_like(by_type)
    households = np.ceil(by_type[:, 0] / _HOUSEHOLD_SIZE).astype(np.int64)
    units[:, 0] = households + rng.binomial(households, _VACANCY_RATE) + ~by_type.any(axis=1)
    frame = Frame(units, *_areas(tract, county_of, rng), counted=True)
    return Tallies(places, _histograms(by_type, tract, county_of, rng).on_demand(), frame=frame)


def _persons_by_type(size: Size, rng: Generator) -> Ints:
    """Blocks x hhgq. A sample too small to meet a facility by chance is given a few."""
    shape = size.blocks, TYPES
    presence = _PRESENCE * max(1, min(400 / size.blocks, 10))
    weights = (rng.random(shape) < presence) * _FACILITY_SIZE * rng.lognormal(-0.5, 1, shape)
    is_lived_in = rng.random(size.blocks) >= _EMPTY_RATE
    is_lived_in[0] = True
    weights[:, 0] = is_lived_in * PERSONS_PER_BLOCK * rng.lognormal(-0.6, 1.1, size.blocks)
    return rng.multinomial(size.population, weights.ravel() / weights.sum()).reshape(shape)


def _areas(tract: Ints, county_of: Ints, rng: Generator) -> tuple[Ints, Ints, Ints]:
    """Each block's place, county subdivision and tribal area: each takes a stretch of a tract."""
    tracts, county = len(county_of), county_of[tract]
    along = (birth_order(tract) - 0.5) / np.bincount(tract)[tract]
    has_place = rng.random(tracts) < _TRACTS_WITH_PLACES
    in_place = along < (has_place * rng.uniform(0.3, 2, tracts))[tract]
    has_area = (rng.random(county_of[-1] + 1) < _TRIBAL_COUNTIES)[county_of]
    has_area &= rng.random(tracts) < _TRIBAL_TRACTS
    has_area[-1] = True
    in_area = 1 - along < (has_area * rng.uniform(0.3, 0.9, tracts))[tract]
    town = 1 + tract // 4 % 90_000
    area = np.where(in_area, 1 + county % 4_000, NO_TRIBAL_AREA)
    return np.where(in_place, town, NO_PLACE), town + (along > 0.8), area


def _histograms(by_type: Ints, tract: Ints, county_of: Ints, rng: Generator) -> Histograms:
    races = _drifted(_SINGLE_RACE_SHARES, county_of, rng).cumsum(axis=1)
    hispanic = _drifted(np.array([1 - _HISPANIC_SHARE, _HISPANIC_SHARE]), county_of, rng)[:, 1]
    race_of_bits = np.zeros(2 ** len(SINGLE_RACES), dtype=np.int64)
    for race, label in enumerate(PPMF.attributes[-1].labels):
        race_of_bits[sum(2 ** SINGLE_RACES.index(name) for name in label.split("+"))] = race
    parts, step = [], max(_BATCH * len(by_type) // int(by_type.sum()), 1)
    for start in range(0, len(by_type), step):
        batch = by_type[start : start + step]
        block, hhgq = np.divmod(np.repeat(np.arange(batch.size), batch.ravel()), TYPES)
        home, size = tract[start + block], len(block)
        first = (rng.random((size, 1)) > races[home, :-1]).sum(axis=1)
        further = rng.random((size, len(SINGLE_RACES))) < _FURTHER_RACE_SHARES
        bits = 2**first | further @ 2 ** np.arange(len(SINGLE_RACES))
        traits = rng.random(size) < _ADULT_SHARE[hhgq], rng.random(size) < hispanic[home]
        cells = np.ravel_multi_index((hhgq, *traits, race_of_bits[bits]), _SHAPE)
        parts.append(Histograms.summed(block, cells, np.ones_like(block), (len(batch), _CELLS)))
    return Histograms.stacked(parts)


def _drifted(national: Floats, county_of: Ints, rng: Generator) -> Floats:
    """Each tract's mix, which is like that of the others in its county."""
    by_county = rng.lognormal(0, _DRIFT, (county_of[-1] + 1, len(national)))[county_of]
    weights = national * by_county * rng.lognormal(0, _DRIFT, by_county.shape)
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    return shares
