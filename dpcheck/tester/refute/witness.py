"""Disproofs: an event is chosen on one batch of runs and measured on fresh ones.

If an event has probability p on one input and q on its neighbour, epsilon is at least ln(p / q).
Under rho-zCDP the Renyi divergence of every order a is at most a rho, and processing the output
down to "in the event or not" cannot raise it. So rho is at least the divergence between coins of
bias p and q, over a. Both bounds rise with p and fall with q while p > q, so they hold with
Clopper-Pearson bounds in place of p and q.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpcheck.interpret.terms import Floats
from dpcheck.privacy.neighbors import Pair
from dpcheck.tester.refute.events import Event, Sample

# The chance that a check reports any lower bound that is wrong.
ERROR = 1e-6
# It is shared by the events that may be measured, the looks at each, and the two sides.
MOST_EVENTS = 2
LOOKS = (20_000, 200_000, 2_000_000)
BATCH = 200_000
PRECISION = 1e-8  # of a bound on a probability, relative; it errs on the safe side
ORDERS = np.array([1.001, 1.1, 1.25, 1.5, 2, 3, 4, 6, 10])
CHANCES = 1e-300, 1 - 1e-15  # whose logs, and those of their complements, are finite

# Runs an input so many times; or as often as the given steps on new paths pay for.
RunOn: TypeAlias = Callable[[object, int, int | None], Sample]


@dataclass(frozen=True)
class Witness:
    """An event that fresh runs hit more often on one input of the pair than on the other.

    The lower bounds are wrong with probability at most `error`.
    """

    event: str
    runs: int  # on each side
    left_hits: int
    right_hits: int
    epsilon_lower_bound: float
    rho_lower_bound: float
    error: float

    def bound(self, unit: str) -> float:
        """The lower bound on "epsilon" or on "rho"."""
        return self.rho_lower_bound if unit == "rho" else self.epsilon_lower_bound


@dataclass(frozen=True)
class Lead:
    """An event that was more frequent on `pair[0]`, and the loss that it promises to show."""

    pair: Pair
    event: Event
    promise: float
    hope: float  # the bound that `most_runs` should give
    most_runs: int  # that can be afforded on each side
    slow: bool


def measure(sample: RunOn, lead: Lead, unit: str, goal: float | None) -> Witness:
    """Count the event in fresh runs, until the bound exceeds `goal` or plainly never will."""
    looks = [min(look, lead.most_runs) for look in (LOOKS if goal is not None else LOOKS[1:2])]
    hits, runs = [0, 0], 0
    for look in looks:
        while runs < look:
            batch = min(look - runs, BATCH)
            for side in (0, 1):
                hits[side] += int(sample(lead.pair[side], batch, None).within(lead.event).sum())
            runs += batch
        if goal is None or _bound(hits[0], hits[1], runs, unit) > goal:
            break
        hoped = [
            wilson(np.array(float(h)), runs, z) * looks[-1]
            for h, z in zip(hits, (1, -1), strict=True)
        ]
        if _bound(int(hoped[0]), int(hoped[1]), looks[-1], unit) <= goal:
            break
    epsilon, rho = (_bound(hits[0], hits[1], runs, each) for each in ("epsilon", "rho"))
    return Witness(str(lead.event), runs, hits[0], hits[1], epsilon, rho, ERROR)


def clopper_pearson(hits: int, runs: int, error: float) -> tuple[float, float]:
    """Bounds on a probability. Each alone is wrong with probability at most `error`."""
    return _least_probability(hits, runs, error), 1 - _least_probability(runs - hits, runs, error)


def _least_probability(hits: int, runs: int, error: float) -> float:
    """The p at which `hits` or more have probability `error`, from below.

    Importing SciPy for this would take longer than most findings do.
    """
    if not hits:
        return 0.0
    # Below p = hits / runs, terms more than 12 standard deviations on are under 1e-30 of the sum.
    counts = np.arange(hits, min(runs, hits + 100 + 12 * math.isqrt(hits)) + 1)
    ratios = np.log((runs - counts[:-1]) / counts[1:])
    first = math.lgamma(runs + 1) - math.lgamma(hits + 1) - math.lgamma(runs - hits + 1)
    log_choices = first + np.append(0.0, np.cumsum(ratios))
    low, high = 0.0, hits / runs
    while high - low > PRECISION * min(high, 1 - low) and low < (p := (low + high) / 2) < high:
        tail = np.exp(log_choices + counts * math.log(p) + (runs - counts) * math.log1p(-p)).sum()
        low, high = (p, high) if tail < error else (low, p)
    return low


def _bound(often: int, seldom: int, runs: int, unit: str) -> float:
    error = ERROR / (MOST_EVENTS * len(LOOKS) * 2)
    at_least, at_most = (
        clopper_pearson(often, runs, error)[0],
        clopper_pearson(seldom, runs, error)[1],
    )
    return max(0.0, float(loss(np.array(at_least), np.array(at_most), unit)))


def wilson(hits: Floats, runs: int, z: float) -> Floats:
    """A quick confidence limit, `z` standard errors out. It only guides the choice of event."""
    limit = (hits + z * z / 2 + z * np.sqrt(hits * (1 - hits / runs) + z * z / 4)) / (runs + z * z)
    return np.asarray(limit)


def loss(p: Floats, q: Floats, unit: str) -> Floats:
    """The least epsilon or rho that allows probabilities p and q; at most 0 unless p > q."""
    p, q = np.clip(p, *CHANCES), np.clip(q, *CHANCES)
    ratio = np.asarray(np.log(p) - np.log(q))
    if unit == "epsilon":
        return ratio
    a = ORDERS.reshape(-1, *[1] * ratio.ndim)
    inside = a * np.log(p) + (1 - a) * np.log(q)
    outside = a * np.log1p(-p) + (1 - a) * np.log1p(-q)
    return np.where(p > q, (np.logaddexp(inside, outside) / (a * (a - 1))).max(axis=0), ratio)
