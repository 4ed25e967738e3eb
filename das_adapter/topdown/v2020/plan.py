"""What a run of the 2020 algorithm will measure and keep: a config, bound to a census's spine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial

import numpy as np

from das_adapter.census.frame import type_index
from das_adapter.census.model import Census
from das_adapter.config import DasConfig, Query
from das_adapter.config.faults import MAX_QUERY_BUDGET
from das_adapter.config.fit import fitted_keeps, grouped_axis
from das_adapter.config.model import Ordering
from das_adapter.config.production import orderings
from das_adapter.config.spine import OPTIMISED, spine_rules, switch
from das_adapter.config.values import Options, kept_attributes
from das_adapter.core_mechanism import Budget
from das_adapter.engine import Spine
from das_adapter.progress import PLANNING, report
from das_adapter.topdown.invariants import TOTAL, Bounds
from das_adapter.topdown.step import Ints
from das_adapter.topdown.v2020.constraints import (
    NO_MINORS_IN_NURSING,
    possible_cells,
    spine_bounds,
)
from das_adapter.topdown.v2020.spine import STATE, make_spine
from das_adapter.topdown.v2020.step import Group, Pass, Scheme
from dpcheck.errors import InputError
from dpcheck.privacy.claims import ZCDP

# The optimisers that the production configs choose under [gurobi], by their names in each release.
_OPTIMISERS = {
    "seq_optimization_approach": (
        "L2PlusRounderWithBackup_interleaved",
        "L2PlusRounder_interleaved",
    ),
    "l2_optimization_approach": ("DataIndUserSpecifiedQueriesNPass",),
    "rounder_optimization_approach": ("MultipassRounder",),
}


@dataclass(frozen=True, eq=False)
class PlannedLevel:
    """One level of the spine: its queries, the detailed one last, and how its steps are solved.

    `columns[q, c]` is the column that counts cell c when the queries' tables stand side by side,
    and query q's start at `offsets[q]`. Unit u is handed `budgets[scales[u]]`, one for each query,
    or none at all. The children of unit p of the level above start at `families[p]`, and unit u's
    leaves at `leaves[u]`; each of the two ends with the number of them all.
    """

    name: str
    queries: tuple[str, ...]
    columns: Ints
    offsets: Ints
    budgets: tuple[tuple[Budget, ...], ...]
    scales: Ints
    families: Ints
    leaves: Ints
    bounds: Bounds
    groups: tuple[Group, ...]
    scheme: Scheme


@dataclass(frozen=True, eq=False)
class Plan2020:
    """The levels, top down. Under zCDP `is_gaussian`. Every run repeats the `warnings`."""

    spine: Spine
    levels: tuple[PlannedLevel, ...]
    sensitivity: float
    is_gaussian: bool
    warnings: tuple[str, ...]


def make_plan(census: Census, config: DasConfig) -> Plan2020:
    """Bind a fitted `config` to a census with a frame. Raises InputError if it cannot be run."""
    report(PLANNING)
    spine, types = make_spine(census, config), type_index(census)
    bounds, possible = spine_bounds(census, config, spine), possible_cells(census, config)
    levels, rows_of = [], cache(partial(query_rows, census))
    for depth, ordering in enumerate(orderings(config, census)):
        level, held = config.levels[depth], spine.levels[depth]
        place = f"{config.source}: at the level {level.das_name},"
        rows = [rows_of(query.keeps) for query in level.queries]
        offsets = np.cumsum([0, *(own.max() + 1 for own in rows)])
        rounded = tuple(
            tuple(rows_of(_rounded(name, census, place)) for name in names)
            for names in ordering.rounded
        )
        passes = _passes(level.queries, ordering, place)
        shares, scales = _distinct(held.shares)
        levels.append(
            PlannedLevel(
                name=held.name,
                queries=tuple(query.name for query in level.queries),
                columns=np.array(rows) + offsets[:-1, None],
                offsets=offsets,
                budgets=tuple(_budgets(config, depth, share, place) for share in shares),
                scales=scales,
                families=_starts(np.maximum(held.parents, 0)),
                leaves=_starts(spine.ancestors(depth)),
                bounds=bounds[depth],
                groups=_state_totals(census, config, spine) if held.name == STATE else (),
                scheme=Scheme(tuple(rows[:-1]), passes, rounded, types, possible[depth]),
            )
        )
    warnings = tuple(_warnings(census, config, levels))
    return Plan2020(
        spine, tuple(levels), config.sensitivity.as_float, config.claim is ZCDP, warnings
    )


def query_rows(census: Census, keeps: tuple[str, ...] | None) -> Ints:
    """For each cell of a histogram, the row of a fitted query that counts it."""
    if keeps is None:
        return np.arange(census.cells)
    rows = np.zeros([1] * len(census.shape), dtype=np.int64)
    for axis, groups in (grouped_axis(name, census) for name in keeps):
        along = np.reshape(groups, [-1] + [1] * (len(census.shape) - 1 - axis))
        rows = rows * (max(groups) + 1) + along
    return np.broadcast_to(rows, census.shape).flatten()


def _distinct(shares: Sequence[Fraction]) -> tuple[list[Fraction], Ints]:
    """The different shares, in the order that they come, and which one each unit has."""
    numbers: dict[Fraction, int] = {}
    # Most units hold the very same object, and a fraction is slow to hash.
    objects = dict(zip(map(id, shares), shares, strict=True))
    number_of = {key: numbers.setdefault(share, len(numbers)) for key, share in objects.items()}
    return list(numbers), np.fromiter(map(number_of.__getitem__, map(id, shares)), np.int64)


def _starts(owners: Ints) -> Ints:
    return np.searchsorted(owners, np.arange(owners[-1] + 2))


def _budgets(config: DasConfig, depth: int, share: Fraction, place: str) -> tuple[Budget, ...]:
    level = config.levels[depth].with_share(share)
    budgets = tuple(config.allocation(level, q).handed for q in level.queries if share)
    if max(budgets, default=0) > MAX_QUERY_BUDGET:
        raise InputError(f"{place} the spine moves a budget beyond {float(MAX_QUERY_BUDGET):g}")
    return budgets


def _state_totals(census: Census, config: DasConfig, spine: Spine) -> tuple[Group, ...]:
    depth = [level.name for level in config.levels].index(STATE)
    is_known = any("tot" in level.invariants for level in config.levels[depth:])
    is_split = depth == 1 and spine.levels[depth].size > 1  # an only child copies its parent
    if not (is_split and is_known and spine_rules(config).holds_states):
        return ()
    totals = census.roll_up(census.histograms.totals(), depth)
    return tuple(
        Group(tuple(np.flatnonzero(spine.states == state).tolist()), int(totals[state]))
        for state in np.unique(spine.states)
    )


def _passes(queries: Sequence[Query], ordering: Ordering, place: str) -> tuple[Pass, ...]:
    """A name counts once, and the detailed query is in the last pass wherever it is listed."""
    *margins, _ = queries
    if any(query.keeps is None for query in margins):
        raise InputError(f"{place} the detailed query is asked twice")

    def places(names: Sequence[str]) -> tuple[int, ...]:
        return tuple(at for at, query in enumerate(margins) if query.name in names)

    *first, last = map(Pass, map(places, ordering.fitted), map(places, ordering.held))
    return (*(each for each in first if each.fitted), last)


def _rounded(name: str, census: Census, place: str) -> tuple[str, ...] | None:
    return fitted_keeps(kept_attributes(name), census, f"{place} the rounding's query {name}")


def _warnings(census: Census, config: DasConfig, levels: Sequence[PlannedLevel]) -> Iterator[str]:
    options = Options(config.sections)
    for key, embedded in _OPTIMISERS.items():
        if (named := options.get("gurobi", key)) and named.text not in embedded:
            yield f"{named.place}: the embedded TopDown runs {embedded[0]}, not {named.text[:60]}."
    if switch(pooled := options.get("engine", "pool_measurements")) and pooled:
        yield f"{pooled.place}: the embedded TopDown does not pool measurements."
    if config.claim is not ZCDP and spine_rules(config).kind == OPTIMISED:
        yield "Only an only child's budget is moved; under pure privacy the release moves more."
    for depth, level in enumerate(config.levels):
        is_held = any(TOTAL in lower.constraints for lower in config.levels[depth:])
        is_root = levels[depth].scales.size == 1
        is_held |= is_root and any(TOTAL in upper.constraints for upper in config.levels[:depth])
        if "tot" in level.invariants and not is_held and not levels[depth].groups:
            yield (
                f"The total of a {level.name} is an invariant that no constraint holds, so it "
                f"will have noise, as in the release. Add total to theConstraints.{level.das_name}."
            )
    if not levels[0].scheme.possible[census.histograms.cells].all():
        yield (
            f"The data has minors in nursing facilities, which {NO_MINORS_IN_NURSING} rules out: "
            "the protected counts have none."
        )
