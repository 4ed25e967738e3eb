"""A seeded, made-up census in the 1940 format, for use with no data. It describes nobody."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.ipums import CELLS, SHAPE, TRAITS
from das_adapter.census.layouts import ADULT_AGE, GQTYPE_1940, IPUMS_1940
from das_adapter.census.limits import check_size
from das_adapter.census.model import Census, Ints
from das_adapter.census.packing import open_packed
from das_adapter.census.records import FIELDS, HOUSEHOLD_LENGTH, PERSON_LENGTH, VACANT, Bytes
from dpcheck.errors import InputError
from dpcheck.files import StrPath, staged_file

Floats = NDArray[np.float64]

SOURCE = "the synthetic sample"
# The format's geocodes have room for this many states, and for this many children of one unit.
MAX_STATES = 99
MAX_CHILDREN = 9999
# Dwellings number under a third of this, so that eight-digit serials never run out.
MAX_PERSONS = 300_000_000

# Round figures near those of the United States in 1940.
_RACE_SHARES = np.array([0.89, 0.098, 0.005, 0.002, 0.003, 0.002])
_HISPANIC_SHARE = 0.016
_HOUSEHOLD_SIZE = 3.7
_VACANCY_RATE = 0.065
# How far the logarithm of a minority's share moves at the state, the county and the district.
_DRIFT = (0.6, 0.8, 1.2)
# By hhgq value: the chance that a district has the type, its usual size beside the households
# there, its persons for each dwelling, and its share of adults.
_PRESENCE = np.array([1, 0.10, 0.06, 0.12, 0.06, 0.08, 0.30, 0.15])
_WEIGHT = np.array([1, 0.05, 0.08, 0.04, 0.10, 0.06, 0.03, 0.02])
_DWELLING_SIZE = np.array([_HOUSEHOLD_SIZE, 60, 150, 30, 200, 70, 12, 20])
_ADULT_SHARE = np.array([0.69, 0.93, 0.95, 0.75, 0.98, 0.92, 0.93, 0.85])
# Records are laid out this many at a time, which bounds the memory that a large district takes.
_BATCH = 2**14


@dataclass(frozen=True)
class Size:
    """How many units of each level, and how many persons, a sample has in all."""

    states: int
    counties: int
    districts: int
    persons: int

    def __post_init__(self) -> None:
        if not 1 <= self.states <= self.counties <= self.districts <= self.persons:
            raise InputError(f"{SOURCE} needs 1 <= states <= counties <= districts <= persons")
        if (
            self.states > MAX_STATES
            or self.counties > self.states * MAX_CHILDREN
            or self.districts > self.counties * MAX_CHILDREN
            or self.persons > MAX_PERSONS
        ):
            raise InputError(
                f"{SOURCE} has room for {MAX_STATES} states, {MAX_CHILDREN:,} counties a state, "
                f"{MAX_CHILDREN:,} districts a county and {MAX_PERSONS:,} persons"
            )
        check_size(SOURCE, self.districts, CELLS)


SMALL = Size(states=2, counties=6, districts=24, persons=6_000)
PAPER = Size(states=5, counties=100, districts=1_400, persons=254_000)


def synthetic_census(size: Size = SMALL, *, seed: int = 0, down_to: str | None = None) -> Census:
    """The census that `write_synthetic` writes for the same size and seed."""
    tiers = IPUMS_1940.tiers_down_to(down_to, SOURCE)
    tallies, _ = _invent(size, np.random.default_rng(seed))
    caveats = ["The data is synthetic: it is made up, in the 1940 format."]
    return assemble(IPUMS_1940.format, tiers, IPUMS_1940.attributes, tallies, caveats)


def write_synthetic(
    path: StrPath, size: Size = SMALL, *, seed: int = 0, overwrite: bool = False
) -> Path:
    """Write the sample as an IPUMS 1940 file, with gzip if `path` ends in `.gz`."""
    rng = np.random.default_rng(seed)
    with staged_file(Path(path), overwrite=overwrite) as scratch, open_packed(scratch) as stream:
        tallies, dwellings = _invent(size, rng)
        firsts = 1 + np.cumsum(dwellings.sum(axis=1)) - dwellings.sum(axis=1)
        for row, place in enumerate(tallies.places):
            fields = _district_fields(place, tallies.counts[row], dwellings[row], firsts[row], rng)
            stream.writelines(_lines(*fields))
    return Path(path)


def _invent(size: Size, rng: Generator) -> tuple[Tallies, Ints]:
    """The sample's counts, and its districts' dwellings by kind."""
    state_of = parents_of(size.states, size.counties, rng)
    county_of = parents_of(size.counties, size.districts, rng)
    weights = rng.lognormal(0, 0.6, size.counties)[county_of] * rng.lognormal(
        0, 0.8, len(county_of)
    )
    population = 1 + rng.multinomial(size.persons - size.districts, weights / weights.sum())
    by_type = rng.multinomial(population, _type_shares(size.districts, rng))
    counts = rng.multinomial(by_type, _trait_shares(state_of, county_of, rng))
    units = (by_type > 0) + rng.binomial(np.maximum(by_type - 1, 0), 1 / _DWELLING_SIZE)
    vacant = rng.binomial(units[:, 0], _VACANCY_RATE)
    county_codes, district_codes = birth_order(state_of), birth_order(county_of)
    places = [
        (f"{state_of[county] + 1:02}", f"{county_codes[county]:04}", f"{code:04}")
        for county, code in zip(county_of, district_codes, strict=True)
    ]
    tallies = Tallies(places, counts.reshape(-1, CELLS), units, vacant)
    return tallies, np.column_stack((units, vacant))


def parents_of(
    parents: int, children: int, rng: Generator, most: int = MAX_CHILDREN, spread: float = 0.7
) -> Ints:
    """The parent of each child. Every parent has one at least, and a few have many."""
    weights = rng.lognormal(0, spread, parents)
    sizes = 1 + rng.multinomial(children - parents, weights / weights.sum())
    if sizes.max() > most:
        sizes = children // parents + (np.arange(parents) < children % parents)
    return np.repeat(np.arange(parents), sizes)


def birth_order(parents: Ints) -> Ints:
    """Each entry's position, from 1, among those with the same parent. `parents` is sorted."""
    return np.arange(1, len(parents) + 1) - np.searchsorted(parents, parents)


def _type_shares(districts: int, rng: Generator) -> Floats:
    shape = (districts, len(_PRESENCE))
    weights = (rng.random(shape) < _PRESENCE) * _WEIGHT * rng.lognormal(0, 0.7, shape)
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    return shares


def _trait_shares(state_of: Ints, county_of: Ints, rng: Generator) -> Floats:
    """Districts x hhgq x traits."""
    lineage = (np.zeros(state_of[-1] + 1, dtype=np.int64), state_of, county_of)
    race = _drifted(_RACE_SHARES, lineage, rng)
    hispanic = _drifted(np.array([1 - _HISPANIC_SHARE, _HISPANIC_SHARE]), lineage, rng)
    age = np.column_stack((1 - _ADULT_SHARE, _ADULT_SHARE))
    joint: Floats = np.einsum("ta,dh,dr->dtahr", age, hispanic, race)
    return joint.reshape(len(county_of), -1, TRAITS)


def _drifted(national: Floats, lineage: tuple[Ints, ...], rng: Generator) -> Floats:
    """Each district's mix. A unit's drifts from its parent's, so that minorities cluster."""
    shares = national[None]
    for parents, spread in zip(lineage, _DRIFT, strict=True):
        shares = shares[parents]
        shares[:, 1:] *= rng.lognormal(-(spread**2) / 2, spread, shares[:, 1:].shape)
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _district_fields(
    place: Place, counts: Ints, dwellings: Ints, first_serial: int, rng: Generator
) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """The fields of one district's H records and of its P records, both in order of serial."""
    cells = np.repeat(np.arange(CELLS), counts)
    homes = _housed(cells // TRAITS, dwellings, rng)
    order = np.argsort(homes, kind="stable")
    homes = homes[order]
    _, adult, hispanic, race = np.unravel_index(cells[order], SHAPE)
    adult_ages = ADULT_AGE + rng.triangular(0, 0, 72, len(homes)).astype(np.int64)
    persons = {
        "SERIAL": first_serial + homes,
        "PERNUM": np.minimum(birth_order(homes), 9999),
        "AGE": np.where(adult, adult_ages, rng.integers(0, ADULT_AGE, len(homes))),
        "HISPAN": hispanic * rng.integers(1, 5, len(homes)),
        "RACE": race + 1,
    }
    kinds = np.repeat(np.arange(len(dwellings)), dwellings)
    households = {
        "SERIAL": first_serial + np.arange(len(kinds)),
        "NUMPREC": np.minimum(np.bincount(homes, minlength=len(kinds)), 99),
        "GQ": np.array([1, 3, 3, 3, 4, 4, 4, 4, 0])[kinds],
        "GQTYPE": np.array(list(GQTYPE_1940.values))[kinds % VACANT],
    }
    for tier, code in zip(IPUMS_1940.tiers, place, strict=True):
        households[tier.column] = np.full(len(kinds), int(code))
    return households, persons


def _housed(types: Ints, dwellings: Ints, rng: Generator) -> Ints:
    """A dwelling for each person, leaving none empty. The adults, who come last, are the heads."""
    from_last = birth_order(-types[::-1])[::-1] - 1
    available = dwellings[types]
    within = np.where(from_last < available, from_last, rng.integers(0, available))
    homes: Ints = (np.cumsum(dwellings) - dwellings)[types] + within
    return homes


def _lines(households: dict[str, Ints], persons: dict[str, Ints]) -> Iterator[bytes]:
    """Each H record followed by its P records."""
    for start in range(0, len(households["SERIAL"]), _BATCH):
        heads = {name: values[start : start + _BATCH] for name, values in households.items()}
        serials = heads["SERIAL"]
        bounds = np.searchsorted(persons["SERIAL"], np.append(serials, serials[-1] + 1))
        members = {name: values[bounds[0] : bounds[-1]] for name, values in persons.items()}
        head_lines = _laid_out("H", HOUSEHOLD_LENGTH, heads)
        member_lines = _laid_out("P", PERSON_LENGTH, members)
        cuts = (bounds - bounds[0]).tolist()
        for index, head in enumerate(head_lines):
            yield head.tobytes() + member_lines[cuts[index] : cuts[index + 1]].tobytes()


def _laid_out(kind: str, length: int, fields: dict[str, Ints]) -> Bytes:
    """Records as rows of characters, with zeros in the fields that the DAS does not read."""
    template = f"{kind}1940".ljust(length, "0").encode() + b"\n"
    lines = np.tile(np.frombuffer(template, dtype=np.uint8), (len(fields["SERIAL"]), 1))
    for name, values in fields.items():
        start, end = FIELDS[name]
        lines[:, start:end] = ord("0") + values[:, None] // 10 ** np.arange(end - start)[::-1] % 10
    return lines
