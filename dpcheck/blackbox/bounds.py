"""What counts of an event show: the witness, the runs that it takes, and the power of a search.

An event, and the numbers of runs after which it is looked at, are fixed before those runs are
drawn. The k-th event to be measured may be wrong with a chance of ERROR / (k (k + 1)), which its
looks and its two sides share. These add up to less than ERROR however many events there are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcheck.constants import Margin, Neutral, Patience
from dpcheck.privacy.claims import Claim
from dpcheck.witness.bounds import (
    ERROR,
    Witness,
    by_unit,
    clopper_pearson,
    log_chance,
    wilson,
)
from dpcheck.witness.events import Event

# Standard errors. Rates discounted by the first must break the claim for an event to be measured,
# and by the second size its runs. The third covers a Clopper-Pearson bound, and bad luck.
DOUBT: Patience[float] = 2.0
HOPE: Patience[float] = 1.5
MARGIN: Patience[float] = 6.5
# True rates that break the claim when discounted by so many nearly always get that far.
SEEN: Neutral[float] = 4.5
# The looks at an event, as shares of the runs that it is expected to take.
LOOKS: Margin[tuple[float, ...]] = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
_FEWEST_RUNS: Neutral[int] = 100
_RUNS: Neutral[Any] = np.unique(np.geomspace(_FEWEST_RUNS, 10**9, 113).round(-1))
_RATIOS: Neutral[Any] = np.exp(-np.geomspace(1e-3, 30, 2000))
CHANCES: Neutral[tuple[float, ...]] = (0.5, 0.01)  # of the events for which the power is given


@dataclass(frozen=True)
class Power:
    """On so many `pairs`, each input had at least so many `runs`.

    A `loss` this large would have shown in them, in an event that has this `chance` on one input
    and that the search can express. None: no loss would have.
    """

    pairs: int
    runs: int
    chance: float
    loss: float | None


def witness(event: Event, hits: tuple[int, int], runs: int, claim: Claim, attempt: int) -> Witness:
    """The lower bounds from the fresh runs of the check's `attempt`-th event, counting from 1."""
    error = ERROR / (attempt * (attempt + 1)) / len(LOOKS) / len(hits)
    p, q = clopper_pearson(hits[0], runs, error)[0], clopper_pearson(hits[1], runs, error)[1]
    bounds = by_unit(claim, lambda each: max(0.0, float(_loss(each, p, q))))
    return Witness(str(event), runs, hits[0], hits[1], **bounds, error=ERROR)


def plan_looks(hits: tuple[int, int], runs: tuple[int, int], claim: Claim, most: int) -> list[int]:
    """The fresh runs after which to look at an event with these hits, if it is worth any."""
    if not breaks(claim, _loss(claim, *_discounted(hits, runs, DOUBT))):
        return []
    enough = _RUNS[_would_show(claim, *_discounted(hits, runs, HOPE), _RUNS)]
    if not len(enough) or enough[0] > most:
        return []
    return sorted({max(int(share * enough[0]), _FEWEST_RUNS) for share in LOOKS})


def is_hopeless(hits: tuple[int, int], runs: int, claim: Claim, most: int) -> bool:
    """Whether so many runs at `most` would not disprove the claim, even with some luck."""
    p, q = _discounted(hits, (runs, runs), -1)
    return not _would_show(claim, p, q, 2 * most)


def _discounted(hits: tuple[int, int], runs: tuple[int, int], z: float) -> tuple[Any, Any]:
    often, seldom = np.array(hits, dtype=float)
    return wilson(often, runs[0], -z), wilson(seldom, runs[1], z)


def power(pairs: int, runs: int, chance: float, claim: Claim) -> Power:
    rivals = chance * _RATIOS
    shown = rivals[_would_show(claim, np.full_like(rivals, chance), rivals, runs, SEEN)]
    return Power(pairs, runs, chance, float(_loss(claim, chance, shown[0])) if len(shown) else None)


def breaks(claim: Claim, loss: Any) -> Any:
    assert claim.ceiling is not None
    return loss > float(claim.ceiling)


def _would_show(claim: Claim, p: Any, q: Any, runs: Any, z: float = MARGIN) -> Any:
    bounds = wilson(p * runs, runs, -z), wilson(q * runs, runs, z)
    return breaks(claim, _loss(claim, *bounds))


def _loss(claim: Claim, p: Any, q: Any) -> Any:
    return claim.least_allowing(log_chance(p), log_chance(q))
