"""The power of a search: how large a loss its runs would have shown."""

from dataclasses import dataclass

import numpy as np

from dpcheck.constants import Neutral
from dpcheck.privacy.claims import Claim
from dpcheck.traces.terms import Floats
from dpcheck.witness.bounds import loss, would_show

# True rates that break the claim when discounted by so many standard errors are nearly always seen.
SEEN: Neutral[float] = 4.5
_RATIOS: Neutral[Floats] = np.exp(-np.geomspace(1e-3, 30, 2000))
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


def power_of(pairs: int, runs: int, chance: float, claim: Claim) -> Power:
    rivals = chance * _RATIOS
    shown = rivals[would_show(claim, np.full_like(rivals, chance), rivals, runs, SEEN)]
    return Power(pairs, runs, chance, float(loss(claim, chance, shown[0])) if len(shown) else None)
