"""What two probabilities of one event show of a claim, and the witness that says so.

If an event has probability p on one input and q on its neighbour, the claim says how large its
limit must be. That bound rises with p and falls with q, so it holds with a lower bound in the place
of p, and an upper bound in the place of q.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dpcheck.constants import Margin, Patience
from dpcheck.privacy.claims import ZCDP, Claim, Pure
from dpcheck.privacy.neighbors import Pair
from dpcheck.seal import Sealed
from dpcheck.setup.setups import Setup
from dpcheck.traces.terms import Flags, Floats

PRECISION: Margin[float] = 1e-8  # of a bound on a probability, relative; it errs on the safe side
# The range of chances whose logs, and those of their complements, are finite.
_CHANCES: Margin[tuple[float, float]] = 1e-300, 1 - 1e-15
# Standard errors that cover a Clopper-Pearson bound, and bad luck.
MARGIN: Patience[float] = 6.5


@dataclass(frozen=True)
class EventBounds:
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

    def turned(self) -> "EventBounds":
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

    def disproves(self, claim: Claim) -> bool:
        return claim.ceiling is not None and self.bound(claim.symbol) > claim.ceiling


@dataclass(frozen=True, eq=False)
class Witness(Sealed):
    """On the two inputs of `pair`, the loss of `source` is at least what `bounds` say.

    `source` is the program that was run, or the subject of a black-box check. `setup` has its
    public arguments and its neighbours, and `claim` is what that claims of this pair.
    """

    source: object
    setup: Setup
    claim: Claim
    pair: Pair
    bounds: EventBounds

    @property
    def disproves(self) -> bool:
        return self.bounds.disproves(self.claim)


def integrated(
    event: str, left: tuple[float, float], right: tuple[float, float], claim: Claim
) -> EventBounds:
    """The bounds for an event whose probabilities lie within these ends, and favour the left."""
    epsilon, rho = least_losses(claim, left[0], right[1])
    return EventBounds(event, 0, 0, 0, epsilon, rho, 0.0, left, right)


def least_losses(claim: Claim, p: float, q: float) -> tuple[float, float]:
    """Lower bounds on epsilon and on rho. The first is at the claim's delta, if it has one."""
    in_epsilon = claim if claim.symbol == Pure.symbol else Pure(None)
    return max(0.0, float(loss(in_epsilon, p, q))), max(0.0, float(loss(ZCDP(None), p, q)))


def loss(claim: Claim, p: ArrayLike, q: ArrayLike) -> Floats:
    """The least limit of such a claim under which an event can have these two probabilities."""
    return np.asarray(claim.least_allowing(log_chance(p), log_chance(q)))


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


def wilson(hits: ArrayLike, runs: int | Floats, z: float) -> Floats:
    """A quick confidence limit, `z` standard errors out. It only guides choices."""
    hits = np.asarray(hits)
    limit = (hits + z * z / 2 + z * np.sqrt(hits * (1 - hits / runs) + z * z / 4)) / (runs + z * z)
    return np.asarray(limit)


def discounted(hits: tuple[int, int], runs: tuple[int, int], z: float) -> tuple[Floats, Floats]:
    """The rates of an event on two inputs, each moved `z` standard errors towards the other."""
    return wilson(float(hits[0]), runs[0], -z), wilson(float(hits[1]), runs[1], z)


def would_show(claim: Claim, p: Floats, q: Floats, runs: int | Floats, z: float = MARGIN) -> Flags:
    """Whether so many runs should disprove the claim, if an event has these probabilities."""
    assert claim.ceiling is not None
    shown = loss(claim, wilson(p * runs, runs, -z), wilson(q * runs, runs, z))
    return np.asarray(shown > float(claim.ceiling))


def log_chance(chance: ArrayLike) -> Floats:
    """The log of a probability, or of each of an array, kept finite."""
    return np.asarray(np.log(np.clip(np.asarray(chance), *_CHANCES)))
