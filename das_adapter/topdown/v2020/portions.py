"""What a worker is sent of a plan and of the true counts: for each task, its own units alone.

So a worker's memory does not grow with the census. Units keep the numbers that they have in the
whole plan, on which their noise depends.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from das_adapter.census.histograms import Histograms
from das_adapter.topdown.invariants import Bounds
from das_adapter.topdown.v2020.plan import Plan2020


@dataclass(frozen=True)
class _Window:
    """The `items` of a sequence from `start` on, which are indexed as in the whole sequence."""

    items: Any
    start: int

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return self.items[self._own(at.start) : self._own(at.stop)]
        return self.items[self._own(at)]

    def _own(self, at: Any) -> Any:
        own = at - self.start
        if (own if isinstance(own, int) else own.min()) < 0:
            raise IndexError("a task has asked for a unit that is not its own")
        return own


def _window(whole: Any, start: int, stop: int) -> Any:
    return _Window(whole[start:stop], start)


class Portion(NamedTuple):
    """By depth, some `fields` of the planned levels, and the `codes` of the parents."""

    fields: dict[int, dict[str, Any]]
    codes: dict[int, Any]
    truth: Histograms

    @staticmethod
    def of(plan: Plan2020, truth: Histograms, depth: int, units: range, last: int) -> "Portion":
        """All that is needed to go from `units` at `depth` down to the level `last`."""
        first_leaf, last_leaf = plan.levels[depth].leaves[[units.start, units.stop]].tolist()
        start, stop, fields, codes = units.start, units.stop, {}, {}
        for above, level in enumerate(plan.levels[depth + 1 : last + 1], depth):
            codes[above] = _window(plan.spine.levels[above].codes, start, stop)
            families = _window(level.families, start, stop + 1)
            start, stop = level.families[[start, stop]].tolist()
            lower, upper = level.bounds.lower, level.bounds.upper
            fields[above + 1] = {
                "families": families,
                "scales": _window(level.scales, start, stop),
                "leaves": _window(level.leaves, start, stop + 1),
                "bounds": Bounds(_window(lower, start, stop), _window(upper, start, stop)),
            }
        own = truth.cut(first_leaf, last_leaf)
        starts: Any = _Window(own.starts, first_leaf)
        return Portion(fields, codes, replace(own, starts=starts))

    def within(self, plan: Plan2020) -> Plan2020:
        """A plan `without_units`, with these units put back."""
        levels, held = list(plan.levels), list(plan.spine.levels)
        for depth, fields in self.fields.items():
            levels[depth] = replace(levels[depth], **fields)
        for depth, codes in self.codes.items():
            held[depth] = replace(held[depth], codes=codes)
        return replace(plan, levels=tuple(levels), spine=replace(plan.spine, levels=tuple(held)))


def without_units(plan: Plan2020) -> Plan2020:
    """What every task needs of a plan: each level's queries, budgets and way of solving."""
    none, bounds = np.zeros(0, np.int64), Bounds(np.zeros(0), np.zeros(0))
    levels = tuple(
        replace(level, families=none, scales=none, leaves=none, bounds=bounds)
        for level in plan.levels
    )
    held = tuple(replace(level, codes=(), parents=none, shares=()) for level in plan.spine.levels)
    return replace(plan, levels=levels, spine=replace(plan.spine, levels=held, leaves=none))
