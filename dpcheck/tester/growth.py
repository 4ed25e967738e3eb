"""Follows a cost that is still rising with the input's size to where it should exceed the claim."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dpcheck.tester.runner import Passed
from dpcheck.tester.sources import Trial

# Below this size, a cost may rise only because a short input leaves part of the code idle.
SHORTEST_TREND = 16
# The least rise over a doubling of the size. One more level of a tree counts, where long inputs
# are cheap; where they are not, it takes a rise like that of a square root.
CHEAP_RISE, COSTLY_RISE = 1.08, 1.4
OVERSHOOT = 1.1


@dataclass(frozen=True)
class Trend:
    """The dearest trial so far, and a size at which its like should cost more than the claim."""

    trial: Trial
    size: int


def rising_cost(passes: Sequence[Passed], cheap: bool) -> Trend | None:
    """The trend of the costs, if it has not levelled off at the longest inputs."""
    points = [(float(p.cost / p.claim), p.trial.recipe.size, p.trial) for p in passes if p.claim]
    if not points:
        return None
    longest = max(size for _, size, _ in points)
    share, size, trial = max(points, key=lambda point: (round(point[0], 6), -point[1]))
    before, shorter = max((point[:2] for point in points if 2 * point[1] <= size), default=(0, 0))
    rise = CHEAP_RISE if cheap else COSTLY_RISE
    if size < SHORTEST_TREND or 2 * size <= longest or not 0 < rise * before <= share:
        return None
    at_claim = size + (1 - share) / (share - before) * (size - shorter)
    return Trend(trial, max(math.ceil(OVERSHOOT * at_claim), 2 * longest))
