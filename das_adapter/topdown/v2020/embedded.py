"""The embedded 2020 TopDown as an engine, which can spread the subtrees of a run over workers."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from das_adapter.census.histograms import Histograms
from das_adapter.census.model import Census
from das_adapter.core_mechanism import Noise, Rng
from das_adapter.engine import Engine, Pool, Protected
from das_adapter.progress import SOLVING, report
from das_adapter.topdown.v2020.descend import SolvedUnits, descend, solve_root
from das_adapter.topdown.v2020.measure import Ledger, Measurer
from das_adapter.topdown.v2020.plan import Plan2020
from das_adapter.topdown.v2020.portions import Portion, without_units

# A task takes subtrees down to their leaves, up to this many. Its units are measured together, so
# more would ask each of them more empty cells. Another number gives a seed other noise.
TASK_LEAVES = 1_000
_SEED_BYTES = 16


@dataclass(frozen=True, eq=False)
class Embedded:
    """Protects `census` as `plan` says, with none of the Bureau's code."""

    census: Census
    plan: Plan2020
    task_leaves: int = TASK_LEAVES

    @property
    def description(self) -> str:
        """The code and the solver that run, in words for a report."""
        return (
            "DPCheck's embedded 2020 TopDown (its own solver, with Clarabel and HiGHS in reserve)"
        )

    def run(self, noise: Noise, rng: Rng) -> Protected:
        """Measure with `noise` and post-process. With no `rng`, the noise is not repeatable."""
        return self.spread(noise, rng, _LocalPool((self, noise)))

    def spread(self, noise: Noise, rng: Rng, pool: Pool) -> Protected:
        """`run`, on workers that hold `for_workers` and `noise`. The plan alone sets the tasks."""
        seed = None if rng is None else int.from_bytes(rng.bytes(_SEED_BYTES), "little")
        leaves, ledger = self._leaves(noise, seed, pool)
        vars(self).pop("_truth", None)  # which is quickly made again, and its room is needed
        return self._protected(leaves, ledger)

    def for_workers(self) -> "Embedded | PlanOnly":
        """All that the workers of `spread` need to hold, since each task brings its own units.

        An engine that has a measurer of its own goes whole.
        """
        is_plain = type(self).measurer is Embedded.measurer
        return PlanOnly(without_units(self.plan)) if is_plain else self

    def measurer(self, noise: Noise) -> Measurer:
        """Something that measures this census, with nothing charged yet."""
        return Measurer(self.plan, self._truth, noise)

    def _leaves(self, noise: Noise, seed: int | None, pool: Pool) -> tuple[Histograms, Ledger]:
        measurer, levels = self.measurer(noise), self.plan.spine.levels
        count, total = 0, sum(level.size for level in levels[1:])
        report(SOLVING, count, total)
        waiting, ended = [solve_root(measurer, seed)], []
        under_way: set[Future[tuple[SolvedUnits, Ledger]]] = set()
        while waiting or under_way:
            while waiting and len(under_way) < pool.capacity():
                under_way.add(self._submit(waiting.pop(), noise, seed, pool))
            done, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            for solved, ledger in (future.result() for future in done):
                measurer.ledger.add(ledger)
                report(SOLVING, count := count + sum(map(len, ledger.members.values())), total)
                if solved.depth == len(levels) - 1:
                    ended.append(solved)
                else:
                    waiting += self._pieces(solved)
        parts = [solved.histograms for solved in sorted(ended, key=lambda solved: solved.start)]
        return Histograms.stacked(parts), measurer.ledger

    def _submit(
        self, solved: SolvedUnits, noise: Noise, seed: int | None, pool: Pool
    ) -> Future[tuple[SolvedUnits, Ledger]]:
        """Go down to the leaves if they are few enough, or else one level."""
        levels, units = self.plan.levels, solved.units
        first, stop = levels[solved.depth].leaves[[units.start, units.stop]]
        last = len(levels) - 1 if stop - first <= self.task_leaves else solved.depth + 1
        if len(units) == levels[solved.depth].scales.size and last < len(levels) - 1:
            # Nothing else is to do, and all counts would have to go to a worker.
            pool = _LocalPool((self, noise))
        portion = Portion.of(self.plan, self._truth, solved.depth, units, last)
        return pool.submit(partial(_task, solved, last, portion, seed))

    def _pieces(self, solved: SolvedUnits) -> Iterator[SolvedUnits]:
        """Cut the units into runs of at most `task_leaves`, and single units that have more."""
        leaves, units = self.plan.levels[solved.depth].leaves, solved.units
        start = units.start
        while start < units.stop:
            fitting = int(np.searchsorted(leaves, leaves[start] + self.task_leaves, "right")) - 1
            stop = min(max(fitting, start + 1), units.stop)
            rows = start - units.start, stop - units.start
            yield SolvedUnits(solved.depth, start, solved.histograms.cut(*rows))
            start = stop

    def _protected(self, leaves: Histograms, ledger: Ledger) -> Protected:
        plan = self.plan
        _verify(plan, leaves)
        rows = np.full(self.census.leaves.size, -1)
        rows[plan.spine.leaves] = np.arange(len(leaves))
        measurements = tuple(ledger.measurements(plan))
        counts = leaves.take(rows).on_demand()
        return Protected(counts, measurements, 0, plan.warnings, plan.spine)

    @cached_property
    def _truth(self) -> Histograms:
        return self.census.histograms.take(self.plan.spine.leaves)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker puts the true counts in order for itself, rather than being sent them twice."""
        return Embedded, (self.census, self.plan, self.task_leaves)


@dataclass(frozen=True, eq=False)
class PlanOnly:
    """Takes an engine's place on a worker, with a `plan` that has no units."""

    plan: Plan2020


@dataclass(frozen=True)
class _LocalPool:
    """The pool that is this process."""

    shared: tuple[Engine, Noise]

    def submit(self, work: Callable[[tuple[Engine, Noise]], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(work(self.shared))
        return future

    def capacity(self) -> int:
        return 1


def _task(
    solved: SolvedUnits, last: int, portion: Portion, seed: int | None, shared: tuple[object, Noise]
) -> tuple[SolvedUnits, Ledger]:
    """Go down to the level `last`, on a worker that has the whole engine or only its stand-in."""
    engine, noise = shared
    if isinstance(engine, Embedded):
        measurer = engine.measurer(noise)
    else:
        assert isinstance(engine, PlanOnly)
        measurer = Measurer(portion.within(engine.plan), portion.truth, noise)
    while solved.depth < last:
        solved = descend(measurer, solved, seed)
    return solved, measurer.ledger


def _verify(plan: Plan2020, leaves: Histograms) -> None:
    """Hold the leaves against every invariant. Nothing else that is confidential is read."""
    scheme = plan.levels[-1].scheme
    if leaves.values.min(initial=0) < 0 or not scheme.possible[leaves.cells].all():
        raise RuntimeError("TopDown produced a negative count, or one in a structural zero")
    sums = np.column_stack([leaves.margin(scheme.types), leaves.totals()])
    for level in reversed(plan.levels):
        is_kept = (level.bounds.lower <= sums).all() and (sums <= level.bounds.upper).all()
        if not is_kept or any(sums[[*group], -1].sum() != total for group, total in level.groups):
            raise RuntimeError(f"TopDown broke an invariant at level {level.name}")
        sums = np.add.reduceat(sums, level.families[:-1])
