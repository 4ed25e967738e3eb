"""The embedded 2020 TopDown as an engine, which can spread the subtrees of a run over workers."""

from collections import deque
from collections.abc import Iterator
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
from das_adapter.topdown.v2020.descend import Front, descend, solve_root
from das_adapter.topdown.v2020.measure import Ledger, Measurer
from das_adapter.topdown.v2020.plan import Plan

# A task takes subtrees down to their leaves, up to this many: about a second's work.
TASK_LEAVES = 4_000
_SEED_BYTES = 16


@dataclass(frozen=True, eq=False)
class Embedded:
    """Protects `census` as `plan` says, with none of the Bureau's code."""

    census: Census
    plan: Plan

    @property
    def description(self) -> str:
        """The code and the solver that run, in words for a report."""
        return (
            "DPCheck's embedded 2020 TopDown (its own solver, with Clarabel and HiGHS in reserve)"
        )

    def run(self, noise: Noise, rng: Rng) -> Protected:
        """Measure with `noise` and post-process. With no `rng`, the noise is not repeatable."""
        measurer, seed = self.measurer(noise), _seed(rng)
        progress = _Progress(self.plan)
        front = solve_root(measurer, seed)
        for _ in self.plan.levels[1:]:
            front = descend(measurer, front, seed, progress.advance)
        return self._protected(front.histograms, measurer.ledger)

    def spread(self, noise: Noise, rng: Rng, pool: Pool) -> Protected:
        """The same result as `run`, from workers that hold this engine and `noise`."""
        measurer, seed = self.measurer(noise), _seed(rng)
        progress = _Progress(self.plan)
        size = min(TASK_LEAVES, len(self.plan.spine.leaves) // pool.capacity() + 1)
        waiting, ended = deque([solve_root(measurer, seed)]), []
        under_way: set[Future[tuple[Front, Ledger]]] = set()
        while waiting or under_way:
            while waiting and len(under_way) < pool.capacity():
                under_way.add(pool.submit(partial(_task, waiting.popleft(), seed, size)))
            done, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            for front, ledger in (future.result() for future in done):
                measurer.ledger.add(ledger)
                progress.advance(sum(map(len, ledger.members.values())))
                if front.depth == len(self.plan.levels) - 1:
                    ended.append(front)
                else:
                    waiting.extend(self._pieces(front, size))
        parts = [front.histograms for front in sorted(ended, key=lambda front: front.start)]
        return self._protected(Histograms.stacked(parts), measurer.ledger)

    def measurer(self, noise: Noise) -> Measurer:
        """Something that measures this census, with nothing charged yet."""
        return Measurer(self.plan, self._truth, noise)

    def _pieces(self, front: Front, size: int) -> Iterator[Front]:
        """Cut a front into runs of at most `size` leaves, and single units that have more."""
        leaves, units = self.plan.levels[front.depth].leaves, front.units
        start = units.start
        while start < units.stop:
            fitting = int(np.searchsorted(leaves, leaves[start] + size, side="right")) - 1
            stop = min(max(fitting, start + 1), units.stop)
            rows = start - units.start, stop - units.start
            yield Front(front.depth, start, front.histograms.cut(*rows))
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
        return Embedded, (self.census, self.plan)


class _Progress:
    def __init__(self, plan: Plan) -> None:
        self._done, self._total = 0, sum(level.size for level in plan.spine.levels[1:])
        self.advance(0)

    def advance(self, units: int) -> None:
        self._done += units
        report(SOLVING, self._done, self._total)


def _seed(rng: Rng) -> int | None:
    return None if rng is None else int.from_bytes(rng.bytes(_SEED_BYTES), "little")


def _task(
    front: Front, seed: int | None, size: int, shared: tuple[Engine, Noise]
) -> tuple[Front, Ledger]:
    """Go down to the leaves if there are at most `size`, or else one level."""
    engine, noise = shared
    assert isinstance(engine, Embedded)
    measurer, levels = engine.measurer(noise), engine.plan.levels
    first, last = levels[front.depth].leaves[[front.units.start, front.units.stop]]
    for _ in range(len(levels) - 1 - front.depth if last - first <= size else 1):
        front = descend(measurer, front, seed, lambda units: None)
    return front, measurer.ledger


def _verify(plan: Plan, leaves: Histograms) -> None:
    """Hold the leaves against every invariant. Nothing else that is confidential is read."""
    scheme = plan.levels[-1].scheme
    if leaves.values.min(initial=0) < 0 or not scheme.possible[leaves.cells].all():
        raise RuntimeError("TopDown produced a negative count, or one in a structural zero")
    by_type = leaves.margin(scheme.types)
    sums = np.column_stack([by_type, by_type.sum(axis=1)])
    for level in reversed(plan.levels):
        is_kept = (level.bounds.lower <= sums).all() and (sums <= level.bounds.upper).all()
        if not is_kept or any(sums[[*group], -1].sum() != total for group, total in level.groups):
            raise RuntimeError(f"TopDown broke an invariant at level {level.name}")
        sums = np.add.reduceat(sums, level.families[:-1])
