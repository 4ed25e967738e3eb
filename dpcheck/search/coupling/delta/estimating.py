"""Chooses a coupling for each bucket on a few traces, for the kernel to judge on fresh ones."""

from dataclasses import dataclass

import numpy as np

from dpcheck.constants import Patience
from dpcheck.search.coupling.guesses import guesses
from dpcheck.traces.batch.random_runs import batch_size
from dpcheck.traces.batch.traces import Runs, groups
from dpcheck.traces.kernel.certificate import KEEP_SAMPLE, Certificate, Coupling
from dpcheck.traces.kernel.random_traces import TraceSchedule, scheduled
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.sampled import losses_in, mean_upper
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.terms import Floats

_PILOT: Patience[tuple[int, int, int]] = 200, 8_000, 60_000  # least and most traces, and work
_BRIEF: Patience[int] = 8
_MOST_BUCKETS: Patience[int] = 256
_MOST_NUMBERS: Patience[int] = 24_000_000  # traces times draws: some seconds
_FEWEST: Patience[int] = 2_000
_MORE: Patience[int] = 16  # times the traces, if the first were too few
_HEADROOM: Patience[float] = 1.3  # times the pilot's mean, which flatters its own choice


@dataclass(frozen=True)
class Pilot:
    """The couplings that did best on some traces, and the losses of those under them."""

    certificate: Certificate
    runs: Runs
    losses: Floats
    most_traces: int  # that can be afforded

    def mean(self, epsilon: float) -> float:
        """The delta that it suggests."""
        return float(_needs(self.losses, epsilon).mean())

    def schedules(
        self, pair: TreePair, seed: int, epsilon: float, delta: float
    ) -> list[TraceSchedule]:
        """As many fresh traces as should bring the bound under `delta`, and then many more."""
        mean, traces = self.mean(epsilon), _FEWEST
        if mean_upper(mean, self.most_traces) > delta:
            return []
        feared = min(_HEADROOM * mean, (mean + delta) / 2)
        while mean_upper(feared, traces) > delta and traces < self.most_traces:
            traces *= 2
        counts = dict.fromkeys(min(each, self.most_traces) for each in (traces, _MORE * traces))
        size = batch_size(pair.left)
        return [TraceSchedule(seed + n, n, n, (min(n, size),)) for n in counts]


def pilot(pair: TreePair, seed: int, epsilon: float, brief: bool) -> Pilot:
    """Each bucket gets the guess that needs the least delta, and then has the least loss.

    A `brief` one may stop after very few traces, if each takes a path of its own.
    """
    schedule, runs = scheduled(pair.left, seed, _BRIEF if brief else _PILOT[0], *_PILOT[1:])
    buckets = groups(runs.keys)
    which = np.zeros(len(runs), dtype=np.intp)
    for place, columns in enumerate(buckets):
        which[columns] = place
    constant, pivoting = guesses(pair, runs, buckets)
    offered = (
        constant | pivoting
        if len(buckets) <= _MOST_BUCKETS
        else {"": lambda: [None] * len(buckets)}
    )
    chosen: dict[int, tuple[tuple[float, float], Coupling]] = {}
    losses = np.full(len(runs), np.inf)
    for guess in offered.values():
        couplings = [each or KEEP_SAMPLE for each in guess()]
        found = losses_in(Replay(pair, runs, couplings, which, None))
        for coupling, columns in zip(couplings, buckets, strict=True):
            own, key = found[columns], int(runs.keys[columns[0]])
            merit = float(_needs(own, epsilon).sum()), float(np.square(own[own < np.inf]).sum())
            if key not in chosen or merit < chosen[key][0]:
                chosen[key], losses[columns] = (merit, coupling), own
    certificate = Certificate(couplings=(KEEP_SAMPLE,)).amended(
        {k: c for k, (_, c) in chosen.items()}
    )
    is_cheap = schedule.total == _PILOT[1]
    return Pilot(
        certificate, runs, losses, _MOST_NUMBERS // (len(runs.samples) + 4) * is_cheap or _FEWEST
    )


def _needs(losses: Floats, epsilon: float) -> Floats:
    needs: Floats = -np.expm1(np.minimum(epsilon - losses, 0.0))
    return needs
