"""What a run will measure and keep: a config, bound to the levels and attributes of a census."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from das_adapter.census.model import HHGQ, Census
from das_adapter.config import Allocation, DasConfig
from das_adapter.topdown.invariants import Bounds, level_bounds
from das_adapter.topdown.step import Ints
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
    """One level's queries, in the order of measuring with the detailed one last, and its bounds.

    `families` has the start and the end of the children of each unit of the level above.
    """

    name: str
    units: int
    queries: tuple[PlannedQuery, ...]
    bounds: Bounds
    families: tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Plan2018:
    """The levels, top down, of a run over histograms of `shape`.

    `type_axes` holds hhgq, if the census has it. A step with no solution still keeps its parent's
    margin over `kept_axes`: those outside the config's minimal schema, or None if it names none.
    """

    shape: tuple[int, ...]
    levels: tuple[PlannedLevel, ...]
    type_axes: tuple[int, ...]
    kept_axes: tuple[int, ...] | None

    @property
    def draws(self) -> int:
        """The number of noisy counts in one run."""
        return sum(level.units * query.cells for level in self.levels for query in level.queries)


def make_plan(census: Census, config: DasConfig) -> Plan2018:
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
        starts = np.unique(held.parents, return_index=True)[1].tolist()
        families = tuple(pairwise([*starts, held.size]))
        levels.append(PlannedLevel(held.name, held.size, tuple(queries), bounds, families))
    relaxed = _axes(config.minimal_schema, census, f"{config.source}: minimalSchema")
    kept = tuple(axis for axis in range(len(census.shape)) if axis not in relaxed)
    hhgq = census.axis(HHGQ)
    type_axes = () if hhgq is None else (hhgq,)
    return Plan2018(census.shape, tuple(levels), type_axes, kept if relaxed else None)


def margin(histograms: Ints, shape: tuple[int, ...], axes: tuple[int, ...]) -> Ints:
    """Sum flat histograms, a row each, over all but `axes`."""
    summed = tuple(1 + axis for axis in range(len(shape)) if axis not in axes)
    sums: Ints = histograms.reshape(-1, *shape).sum(axis=summed)
    return sums.reshape(len(histograms), -1)


def margin_index(shape: tuple[int, ...], axes: tuple[int, ...]) -> Ints:
    """For each cell of a histogram, the cell that counts it in the margin that keeps `axes`."""
    kept = [size if axis in axes else 1 for axis, size in enumerate(shape)]
    cells = np.arange(math.prod(kept), dtype=np.int64).reshape(kept)
    return np.broadcast_to(cells, shape).flatten()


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
