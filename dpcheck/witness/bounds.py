"""Disproofs: an event is chosen on one batch of runs and measured on fresh ones.

If an event has probability p on one input and q on its neighbour, the claim says how large its
limit must be. That bound rises with p and falls with q, so it holds with Clopper-Pearson bounds in
their place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dpcheck.constants import Margin, Neutral, Patience
from dpcheck.privacy.claims import CLAIMS, Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.traces.terms import Floats
from dpcheck.witness.events import Event, Sample

# The chance that a check reports any lower bound that is wrong.
ERROR: Margin[float] = 1e-6
# It is shared by the events that may be measured, the looks at each, and the two sides.
MOST_EVENTS: Margin[int] = 2
LOOKS: Patience[tuple[int, ...]] = (20_000, 200_000, 2_000_000)
BATCH: Neutral[int] = 200_000
PRECISION: Margin[float] = 1e-8  # of a bound on a probability, relative; it errs on the safe side
# The range of chances whose logs, and those of their complements, are finite.
_CHANCES: Margin[tuple[float, float]] = 1e-300, 1 - 1e-15

# Runs an input so many times; or as often as the given steps on new paths pay for.
RunOn: TypeAlias = Callable[[object, int, int | None], Sample]


@dataclass(frozen=True)
class Witness:
    """An event that is more likely on one input of the pair than on the other.

    Fresh runs have counted it, and the lower bounds are wrong with probability at most `error`. Or
    else there were no runs: its two probabilities were integrated, and lie within the given ends.
    """

    event: str
    runs: int  # on each side
    left_hits: int
    right_hits: int
    epsilon_lower_bound: float
    rho_lower_bound: float
    error: float
    left_probability: tuple[float, float] | None = None
    right_probability: tuple[float, float] | None = None

    def turned(self) -> "Witness":
        """The same, for the pair in the other order."""
        return replace(
            self,
            left_hits=self.right_hits,
            right_hits=self.left_hits,
            left_probability=self.right_probability,
            right_probability=self.left_probability,
        )

    def bound(self, unit: str) -> float:
        """The lower bound on the limit that has this symbol."""
        return float(getattr(self, f"{unit}_lower_bound"))


@dataclass(frozen=True)
class Lead:
    """An event that was more frequent on `pair[0]`, and the loss that it promises to show."""

    pair: Pair
    event: Event
    promise: float
    hope: float  # the bound that `most_runs` should give
    most_runs: int  # that can be afforded on each side
    slow: bool


def measure(sample: RunOn, lead: Lead, claim: Claim, goal: float | None) -> Witness:
    """Count the event in fresh runs, until the bound exceeds `goal` or plainly never will."""
    looks = [min(look, lead.most_runs) for look in (LOOKS if goal is not None else LOOKS[1:2])]
    hits, runs = [0, 0], 0
    for look in looks:
        while runs < look:
            batch = min(look - runs, BATCH)
            for side in (0, 1):
                hits[side] += int(sample(lead.pair[side], batch, None).within(lead.event).sum())
            runs += batch
        if goal is None or _bound(hits[0], hits[1], runs, claim) > goal:
            break
        hoped = [
            wilson(np.array(float(h)), runs, z) * looks[-1]
            for h, z in zip(hits, (1, -1), strict=True)
        ]
        if _bound(int(hoped[0]), int(hoped[1]), looks[-1], claim) <= goal:
            break
    bounds = by_unit(claim, partial(_bound, hits[0], hits[1], runs))
    return Witness(str(lead.event), runs, hits[0], hits[1], **bounds, error=ERROR)


def integrated(
    event: str, left: tuple[float, float], right: tuple[float, float], claim: Claim
) -> Witness:
    """The witness of an event whose probabilities lie within these ends, and favour the left."""
    logs = log_chance(left[0]), log_chance(right[1])
    bounds = by_unit(claim, lambda each: max(0.0, float(each.least_allowing(*logs))))
    return Witness(
        event, 0, 0, 0, **bounds, error=0.0, left_probability=left, right_probability=right
    )


def by_unit(claim: Claim, bound: Callable[[Claim], float]) -> dict[str, Any]:
    """The lower bound in each unit. That on epsilon is at the claim's delta, if it has one."""
    claims = {each.symbol: each for each in (*(kind(None) for kind in CLAIMS), claim)}
    return {f"{unit}_lower_bound": bound(each) for unit, each in claims.items()}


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


def _bound(often: int, seldom: int, runs: int, claim: Claim) -> float:
    error = ERROR / (MOST_EVENTS * len(LOOKS) * 2)
    at_least, at_most = (
        clopper_pearson(often, runs, error)[0],
        clopper_pearson(seldom, runs, error)[1],
    )
    return max(0.0, float(claim.least_allowing(log_chance(at_least), log_chance(at_most))))


def wilson(hits: Floats, runs: int, z: float) -> Floats:
    """A quick confidence limit, `z` standard errors out. It only guides the choice of event."""
    limit = (hits + z * z / 2 + z * np.sqrt(hits * (1 - hits / runs) + z * z / 4)) / (runs + z * z)
    return np.asarray(limit)


def log_chance(chance: Any) -> Any:
    """The log of a probability, or of each of an array, kept finite."""
    return np.log(np.clip(chance, *_CHANCES))
