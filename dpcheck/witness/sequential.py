"""Counts events in fresh runs, look by look, so that all the bounds of a check hold together.

An event, and the numbers of runs after which it is looked at, are fixed before those runs are
drawn. The k-th event of a check may be wrong with a chance of ERROR / (k (k + 1)), which its looks
and its two sides share. These add up to less than ERROR however many events there are.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeAlias

from dpcheck.constants import Margin, Patience
from dpcheck.privacy.claims import Claim
from dpcheck.witness.bounds import (
    EventBounds,
    clopper_pearson,
    discounted,
    least_losses,
    would_show,
)
from dpcheck.witness.events import Event

# The chance that a check reports any lower bound that is wrong.
ERROR: Margin[float] = 1e-6
# An event is given up if it would not disprove the claim in this many times its last look's runs,
# even if its rates were better by so many standard errors.
_MORE_RUNS: Patience[int] = 2
_LUCK: Patience[float] = 1.0

# Makes so many fresh runs of each input, and gives the hits of each; None if the runs were lost.
Count: TypeAlias = Callable[[int], tuple[int, int] | None]


class Measurements:
    """The events that one check has counted."""

    def __init__(self) -> None:
        self._events = 0

    def measure(
        self, event: Event, looks: Iterable[int], count: Count, claim: Claim
    ) -> EventBounds | None:
        """The bounds at the first look that disproves the claim, or shows that none will.

        The event should favour the first input. None: no runs came back.
        """
        ends = sorted(set(looks))
        self._events += 1
        error = ERROR / (self._events * (self._events + 1)) / len(ends) / 2
        found, hits = None, (0, 0)
        for done, runs in pairwise([0, *ends]):
            fresh = count(runs - done)
            if fresh is None:
                break
            hits = hits[0] + fresh[0], hits[1] + fresh[1]
            at_least = clopper_pearson(hits[0], runs, error)[0]
            at_most = clopper_pearson(hits[1], runs, error)[1]
            epsilon, rho = least_losses(claim, at_least, at_most)
            found = EventBounds(str(event), runs, *hits, epsilon, rho, ERROR)
            if claim.ceiling is None:
                continue
            hoped = discounted(hits, (runs, runs), -_LUCK)
            if found.disproves(claim) or not would_show(claim, *hoped, _MORE_RUNS * ends[-1]):
                break
        return found
