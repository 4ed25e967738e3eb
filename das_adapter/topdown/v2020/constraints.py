"""Invariants and structural zeros on a spine, built and summed up as the 2020 DAS does it."""

import numpy as np

from das_adapter.census.frame import UNIT_CAP, type_index
from das_adapter.census.model import VOTING_AGE, Census, Format
from das_adapter.config import DasConfig
from das_adapter.engine import Spine
from das_adapter.topdown.invariants import LOWER, NEEDS, TOTAL, UPPER, Bounds, require_invariants
from das_adapter.topdown.step import Flags, Floats, Ints
from dpcheck.errors import InputError

NO_MINORS_IN_NURSING = "nurse_nva_0"
_NURSING = 3


def spine_bounds(census: Census, config: DasConfig, spine: Spine) -> tuple[Bounds, ...]:
    """The bounds of every level, top down.

    A unit's are the sums of its children's. Where its level declares a constraint again, that is
    rebuilt from the invariants known there, and the tighter of the two is kept.
    """
    assert census.frame is not None
    types = int(type_index(census).max()) + 1
    units, totals = census.frame.units[spine.leaves], census.histograms.totals()[spine.leaves]
    lower = np.zeros((len(units), types + 1))
    upper = np.full_like(lower, np.inf)
    known: set[str] = set()
    found = []
    for level, held in zip(config.levels[::-1], spine.levels[::-1], strict=True):
        known.update(level.invariants)
        for name in level.constraints:
            place = f"{config.source}: level {level.das_name}"
            require_invariants(name, {**NEEDS, NO_MINORS_IN_NURSING: ()}, known, place)
        least, most = _by_type(units, census.frame.counted, types)
        if "tot" in known and types > 1:
            least, most = _tied_to(totals, units, least, most)
        if LOWER in level.constraints:
            lower[:, :-1] = np.maximum(lower[:, :-1], least)
        if UPPER in level.constraints:
            upper[:, :-1] = np.minimum(upper[:, :-1], most)
        if TOTAL in level.constraints:
            lower[:, -1] = upper[:, -1] = totals
        found.append(Bounds(lower, upper))
        firsts = np.flatnonzero(np.diff(held.parents, prepend=-2))
        lower, upper = np.add.reduceat(lower, firsts), np.add.reduceat(upper, firsts)
        units, totals = np.add.reduceat(units, firsts), np.add.reduceat(totals, firsts)
    return tuple(reversed(found))


def _by_type(units: Ints, counted: bool, types: int) -> tuple[Floats, Floats]:
    """A facility has a person, and a housing unit may be vacant. Assumed units have no cap."""
    least, most = units.astype(np.float64), np.where(units > 0, np.inf, 0)
    least[:, 0] = 0
    if counted:
        most[:, 0] = UNIT_CAP * units[:, 0]
    return (least, most) if types > 1 else (least[:, :1], most.sum(axis=1, keepdims=True))


def _tied_to(totals: Ints, units: Ints, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """A type has at most those whom the other types can spare, and everyone if it is alone."""
    everyone = totals[:, None]
    spare = everyone - (least.sum(axis=1, keepdims=True) - least)
    is_alone = units == units.sum(axis=1, keepdims=True)
    return np.where(is_alone, everyone, least), np.minimum(most, spare)


def possible_cells(census: Census, config: DasConfig) -> list[Flags]:
    """For each level from the top, which cells are no structural zeros. These hold upwards too."""
    declares = [NO_MINORS_IN_NURSING in level.constraints for level in config.levels]
    types, every = type_index(census), np.ones(census.cells, dtype=np.bool_)
    if not any(declares) or not types.any():
        return [every] * len(declares)
    if census.format is not Format.PPMF:
        raise InputError(
            f"{config.source}: the constraint {NO_MINORS_IN_NURSING} needs the hhgq types of "
            "2020, which this data does not have; remove it from the config"
        )
    ages = np.unravel_index(np.arange(census.cells), census.shape)[census.axis(VOTING_AGE) or 0]
    allowed = (types != _NURSING) | (ages > 0)
    return [allowed if any(declares[depth:]) else every for depth in range(len(declares))]
