"""What a run will measure and keep: a config, bound to the levels and attributes of a census."""

import math
from dataclasses import dataclass
from fractions import Fraction

from das_adapter.census.model import Census
from das_adapter.config import Allocation, DasConfig
from das_adapter.topdown.invariants import Bounds, level_bounds
from dpcheck.errors import InputError


@dataclass(frozen=True)
class PlannedQuery:
    """A noisy table that keeps `axes` of the histogram, and so has `cells` counts for each unit.

    `exact` is its budget as the config states it, and `handed` what the mechanism is given.
    """

    name: str
    axes: tuple[int, ...]
    cells: int
    exact: Fraction
    handed: float | Fraction
    sensitivity: float


@dataclass(frozen=True, eq=False)
class PlannedLevel:
    """One level's queries, in the order of measuring with the detailed one last, and its bounds."""

    name: str
    units: int
    queries: tuple[PlannedQuery, ...]
    bounds: Bounds


@dataclass(frozen=True, eq=False)
class Plan:
    """The levels, top down, of a run over histograms of `shape`.

    A step with no solution may move persons along `relaxed_axes`, the config's minimal schema.
    """

    shape: tuple[int, ...]
    levels: tuple[PlannedLevel, ...]
    relaxed_axes: tuple[int, ...]

    @property
    def draws(self) -> int:
        """The number of noisy counts in one run."""
        return sum(level.units * query.cells for level in self.levels for query in level.queries)


def make_plan(census: Census, config: DasConfig) -> Plan:
    """Bind `config` to `census`. Raises `InputError` if it does not fit the data."""
    _require_same_levels(census, config)
    levels = []
    for level, held, bounds in zip(
        config.levels, census.levels, level_bounds(census, config), strict=True
    ):
        if not level.queries or level.queries[-1].keeps is not None:
            raise InputError(
                f"{config.source}: level {level.das_name} has no detailed query, "
                "which TopDown needs at every level"
            )
        queries = (_planned(config.allocation(level, q), census, config) for q in level.queries)
        levels.append(PlannedLevel(held.name, held.size, tuple(queries), bounds))
    relaxed = _axes(config.minimal_schema, census, f"{config.source}: minimalSchema")
    return Plan(census.shape, tuple(levels), relaxed)


def _require_same_levels(census: Census, config: DasConfig) -> None:
    wanted = [level.name for level in config.levels]
    held = [level.name for level in census.levels]
    if wanted != held:
        raise InputError(
            f"{config.source}: the config's levels are {', '.join(wanted)}, "
            f"but the data's are {', '.join(held)}"
        )


def _planned(allocation: Allocation, census: Census, config: DasConfig) -> PlannedQuery:
    query = allocation.query
    place = f"{config.source}: the query {query.name}"
    if not 0 < allocation.handed < math.inf:
        raise InputError(
            f"{place} has a budget of {float(allocation.handed):g} at level "
            f"{allocation.level.das_name}; it must be positive and finite"
        )
    every_axis = tuple(range(len(census.shape)))
    axes = every_axis if query.keeps is None else _axes(query.keeps, census, place)
    return PlannedQuery(
        name=query.name,
        axes=axes,
        cells=math.prod(census.shape[axis] for axis in axes),
        exact=allocation.exact,
        handed=allocation.handed,
        sensitivity=config.sensitivity.as_float,
    )


def _axes(names: tuple[str, ...], census: Census, place: str) -> tuple[int, ...]:
    axes = set()
    for name in names:
        axis = census.axis(name)
        if axis is None:
            held = ", ".join(attribute.name for attribute in census.attributes)
            raise InputError(f"{place} needs the attribute {name}, but the data has {held}")
        axes.add(axis)
    return tuple(sorted(axes))
