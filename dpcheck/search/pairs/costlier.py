"""The climb on the cost that tests have found: longer pairs, for as long as it rises with them.

It reads the history as it goes, so a pair must be tested before the next is asked for.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from dpcheck.constants import Coverage, Cutoff
from dpcheck.report.candidates import Candidate, History, Passed
from dpcheck.setup.options import LARGEST_SIZE
from dpcheck.setup.values import length_of

# Inputs longer than this are tried only if the mechanism makes few draws, whatever its input.
LONGEST_DRAWN_SIZE: Coverage[int] = 2_500
# A rising cost is followed only up to this size if the outputs take many forms.
LONGEST_COSTLY_SIZE: Coverage[int] = 256
# Below this size, a cost may rise only because a short input leaves part of the code idle.
SHORTEST_TREND: Coverage[int] = 16
# The least rise over a doubling of the size that is followed: where long inputs are cheap, and
# where they are not.
CHEAP_RISE: Coverage[float] = 1.02
COSTLY_RISE = Cutoff(1.4, "slow rises of the cost not followed to longer inputs")
_REFUSED = Cutoff(None, "rises of the cost not followed, as the mechanism refused a longer input")
OVERSHOOT: Coverage[float] = 1.1
LONGEST_STRIDE: Coverage[int] = 8  # times the length


@dataclass(frozen=True)
class _Trend:
    """The dearest pair so far, and a length at which its like should cost more than the claim."""

    candidate: Candidate
    length: int


def longer(
    history: History,
    lengthened: Callable[[Candidate, int, bool], Iterator[Candidate]],
    most: int | None,
    inner: bool,
) -> Iterator[Candidate]:
    """Pairs that grow, or whose `inner` lists do, for as long as the cost rises with them.

    If they cannot grow far enough, that is noted in the history as a doubt.
    """

    def passes() -> list[Passed]:
        drafted = (each for each in history.passes if each.candidate.rows)
        return [each for each in drafted if (_length(each) > each.candidate.size) == inner]

    cheap, tried = history.has_few_forms(), max(map(_length, passes()), default=0)
    limit = LARGEST_SIZE if history.has_few_draws() else LONGEST_DRAWN_SIZE
    limit = min(max(limit if cheap else LONGEST_COSTLY_SIZE, 2 * tried), LARGEST_SIZE)
    bound = None if inner else most
    while trend := _trend(passes(), CHEAP_RISE if cheap else COSTLY_RISE.at):
        length = min(trend.length, LONGEST_STRIDE * tried, limit if bound is None else bound)
        if length <= tried:
            if bound is None:
                history.outgrown_at = trend.length
            return
        yield from lengthened(trend.candidate, length, inner)
        if max(map(_length, passes())) < length:  # the mechanism refuses such inputs
            history.skips.add(_REFUSED)
            return
        tried = length
    history.skips.add(COSTLY_RISE, _trend(passes(), CHEAP_RISE) is not None)


def _length(passed: Passed) -> int:
    return max(map(length_of, passed.candidate.pair))


def _share(passed: Passed) -> float:
    """The share of the claim that a pair cost, without the noise of rounding."""
    return round(passed.share, 9) if passed.claim else 0.0


def _trend(passes: Sequence[Passed], rise: float) -> _Trend | None:
    """The trend of the costs, if it has not levelled off at the longest inputs."""
    if not passes:
        return None
    top = max(passes, key=lambda each: (_share(each), -_length(each)))
    share, length, longest = _share(top), _length(top), max(map(_length, passes))
    earlier = [(_share(each), _length(each)) for each in passes if 2 * _length(each) <= length]
    before, shorter = max(earlier, default=(0.0, 0))
    if length < SHORTEST_TREND or 2 * length <= longest or not 0 < rise * before <= share:
        return None
    at_claim = length + (1 - share) / (share - before) * (length - shorter)
    return _Trend(top.candidate, max(math.ceil(OVERSHOOT * at_claim), 2 * longest))
