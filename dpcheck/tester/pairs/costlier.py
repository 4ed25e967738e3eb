"""Further pairs, chosen by what the planned ones cost: longer ones, and ones with steps reversed.

Each generator reads the history as it goes, so a pair must be tested before the next is asked for.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from dpcheck.constants import Coverage, Cutoff
from dpcheck.privacy.neighbors import Linf, Number, PerElement, numbers_in
from dpcheck.tester.options import LARGEST_SIZE
from dpcheck.tester.pairs.candidates import FEW_FORMS, Candidate, History, Passed
from dpcheck.tester.values import with_numbers

# Inputs longer than this are tried only if the mechanism makes few draws, whatever its input.
LONGEST_DRAWN_SIZE = Cutoff(2_500, "very long pairs left out, as the mechanism makes many draws")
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
MOST_REVERSED: Coverage[int] = 32  # numbers in an input whose steps are reversed in turn
_UNREVERSED = Cutoff(FEW_FORMS.at, "searches over signs left out, as the outputs take many forms")


@dataclass(frozen=True)
class _Trend:
    """The dearest pair so far, and a length at which its like should cost more than the claim."""

    candidate: Candidate
    length: int


def longer(
    history: History,
    lengthened: Callable[[Candidate, int], Iterator[Candidate]],
    most: int | None,
    inner: bool,
) -> Iterator[Candidate]:
    """Pairs that grow, or whose `inner` lists do, for as long as the cost rises with them.

    If they cannot grow far enough, that is noted in the history as a doubt.
    """

    def passes() -> list[Passed]:
        return [each for each in history.passes if bool(each.candidate.recipe.inner) == inner]

    cheap, tried = history.has_few_forms(), max(map(_length, passes()), default=0)
    limit = LARGEST_SIZE if history.has_few_draws() else LONGEST_DRAWN_SIZE.at
    limit = min(max(limit if cheap else LONGEST_COSTLY_SIZE, 2 * tried), LARGEST_SIZE)
    bound = None if inner else most
    while trend := _trend(passes(), CHEAP_RISE if cheap else COSTLY_RISE.at):
        length = min(trend.length, LONGEST_STRIDE * tried, limit if bound is None else bound)
        if length <= tried:
            if bound is None:
                history.outgrown_at = trend.length
            return
        yield from lengthened(trend.candidate, length)
        if max(map(_length, passes())) < length:  # the mechanism refuses such inputs
            history.skips.add(_REFUSED)
            return
        tried = length
    history.skips.add(COSTLY_RISE, _trend(passes(), CHEAP_RISE) is not None)


def _length(passed: Passed) -> int:
    return passed.candidate.recipe.length


def _share(passed: Passed) -> float:
    """The share of the claim that a pair cost, without the noise of rounding."""
    return round(float(passed.cost / passed.claim), 9) if passed.claim else 0.0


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


def reversed_steps(history: History) -> Iterator[Candidate]:
    """The dearest short pair, with each number's step reversed in turn, and kept so if dearer.

    This finds the worst neighbour of a linear query, whatever the signs of its weights.
    """
    relation = history.passes[0].candidate.setup.relation
    if not isinstance(relation, Linf | PerElement):
        return
    short = [each for each in history.passes if len(_numbers(each.candidate)[0]) <= MOST_REVERSED]
    best = max(short, key=lambda each: (_share(each), each.candidate.size), default=None)
    if best is None or not 0 < _share(best) < 1:
        return
    if not history.has_few_forms():
        history.skips.add(_UNREVERSED)
        return
    for place in range(len(_numbers(best.candidate)[0])):
        candidate, (ours, theirs) = best.candidate, _numbers(best.candidate)
        theirs[place] = type(theirs[place])(2 * ours[place] - theirs[place])
        pair = candidate.pair[0], with_numbers(candidate.pair[1], iter(theirs))
        if candidate.setup.admits(*pair):
            yield Candidate(candidate.setup, pair, replace(candidate.recipe, depth="light"))
            latest = history.passes[-1]
            best = (
                latest if latest.candidate.pair == pair and _share(latest) > _share(best) else best
            )


def _numbers(candidate: Candidate) -> tuple[list[Number], list[Number]]:
    return list(numbers_in(candidate.pair[0])), list(numbers_in(candidate.pair[1]))
