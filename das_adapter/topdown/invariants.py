"""Invariants as bounds on each unit's persons, built and summed up as the 2018 DAS does it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from das_adapter.census.model import HHGQ, Census, geoid
from das_adapter.config import DasConfig
from das_adapter.topdown.step import Floats, Ints
from dpcheck.errors import InputError

# The most persons that the DAS allows for each household, and for each group quarters.
HOUSEHOLD_CAP = 99
GROUP_QUARTERS_CAP = 99_999

TOTAL, LOWER, UPPER = "total", "hhgq_total_lb", "hhgq_total_ub"
# The invariants that each constraint is built from.
NEEDS = {TOTAL: ("tot",), LOWER: ("gqhh_vect", "gqhh_tot"), UPPER: ("gqhh_vect", "gqhh_tot")}


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the most persons that each unit of a level may have.

    There is a row for each unit, a column for each hhgq type (one column if the census has no
    such attribute), and a last column for the total. Where nothing is fixed they are 0 and inf.
    """

    lower: Floats
    upper: Floats


def level_bounds(census: Census, config: DasConfig) -> tuple[Bounds, ...]:
    """The bounds of every level, top down.

    A unit's constraint is the sum of its children's, unless its level declares that constraint
    again: then it is rebuilt from the invariants known there, and replaces the sum.
    """
    axis = census.axis(HHGQ)
    types = 1 if axis is None else census.shape[axis]
    lower = np.zeros((census.leaves.size, types + 1))
    upper = np.full_like(lower, np.inf)
    known: set[str] = set()
    found = []
    for depth in reversed(range(len(census.levels))):
        level = config.levels[depth]
        known.update(level.invariants)
        for name in level.constraints:
            _require_buildable(name, known, census, f"{config.source}: level {level.das_name}")
        totals = census.roll_up(census.counts.sum(axis=1), depth).astype(np.float64)
        if TOTAL in level.constraints:
            lower[:, -1] = upper[:, -1] = totals
        if census.units is not None:
            units = census.roll_up(census.units, depth)
            least, most = _tied_to(totals, units) if "tot" in known else _capped(units)
            if LOWER in level.constraints:
                lower[:, :-1] = least
            if UPPER in level.constraints:
                upper[:, :-1] = most
        found.append(Bounds(lower, upper))
        lower, upper = _summed_up(lower, census, depth), _summed_up(upper, census, depth)
    bounds = tuple(reversed(found))
    _require_attainable(bounds, census)
    return bounds


def _capped(units: Ints) -> tuple[Ints, Ints]:
    """Each housing unit or group quarters has at least one person, and at most its cap."""
    caps = np.full(units.shape[1], GROUP_QUARTERS_CAP)
    caps[0] = HOUSEHOLD_CAP
    return units, units * caps


def _tied_to(totals: Floats, units: Ints) -> tuple[Floats, Floats]:
    """A type has at most those whom the other types can spare, and everyone if it is alone."""
    others = units.sum(axis=1, keepdims=True) - units
    everyone = totals[:, None]
    return np.where(others > 0, units, everyone), np.where(units > 0, everyone - others, 0)


def _summed_up(per_unit: Floats, census: Census, depth: int) -> Floats:
    """Sum the rows of siblings, into a new array."""
    _, firsts = np.unique(census.levels[depth].parents, return_index=True)
    return np.add.reduceat(per_unit, firsts, axis=0)


def require_invariants(
    name: str, needs: Mapping[str, Sequence[str]], known: set[str], place: str
) -> None:
    """Raise InputError unless `needs` has the constraint, and all that it needs is `known`."""
    if name not in needs:
        raise InputError(
            f"{place}: the embedded TopDown has no constraint {name!r}; it has {', '.join(needs)}"
        )
    missing = [invariant for invariant in needs[name] if invariant not in known]
    if missing:
        raise InputError(
            f"{place}: the constraint {name} needs the invariant {missing[0]}, "
            "at this level or a lower one"
        )


def _require_buildable(name: str, known: set[str], census: Census, place: str) -> None:
    require_invariants(name, NEEDS, known, place)
    if name != TOTAL and census.units is None:
        raise InputError(
            f"{place}: the constraint {name} needs the number of housing units of each type, "
            "which this data does not have; remove it from the config"
        )


def _require_attainable(bounds: tuple[Bounds, ...], census: Census) -> None:
    """Refuse invariants that no table keeps, as when there are more households than persons."""
    least = np.zeros_like(bounds[-1].lower)
    most = np.full_like(least, np.inf)
    for depth in reversed(range(len(bounds))):
        least, most = np.maximum(least, bounds[depth].lower), np.minimum(most, bounds[depth].upper)
        least[:, -1] = np.maximum(least[:, -1], least[:, :-1].sum(axis=1))
        most[:, -1] = np.minimum(most[:, -1], most[:, :-1].sum(axis=1))
        broken = np.flatnonzero((least > most).any(axis=1))
        if broken.size:
            level = census.levels[depth]
            unit = geoid(level.name, level.codes[broken[0]])
            raise InputError(
                f"no table can keep the invariants of {level.name} {unit}: its "
                "population does not fit its housing units and group quarters, each of which "
                f"must have a person (a household at most {HOUSEHOLD_CAP})"
            )
        least, most = _summed_up(least, census, depth), _summed_up(most, census, depth)
