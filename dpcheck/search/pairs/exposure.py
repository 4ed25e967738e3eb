"""How much of a delta a pair might need, as numbers on which a search can climb."""

import math
from collections.abc import Callable
from dataclasses import replace

from dpcheck.constants import Coverage
from dpcheck.search.pairs.runs import Draw, Log

_FARTHEST: Coverage[float] = 48.0  # widths
_HALVINGS: Coverage[int] = 8


def _unequal(left: Log, right: Log) -> tuple[list[Draw], list[Draw]]:
    """The draws of each run that have no equal in the other, the highest first."""
    ours: dict[tuple[int, float], list[Draw]] = {}
    for draw in left.draws:
        ours.setdefault((draw.place, draw.centre), []).append(draw)
    theirs = [
        x for x in right.draws if not (ours.get(key := (x.place, x.centre)) and ours[key].pop())
    ]
    first, second = (
        sorted(side, key=lambda draw: -draw.centre)
        for side in ([draw for alike in ours.values() for draw in alike], theirs)
    )
    return first, second


def set_strays_aside(left: Log, right: Log) -> list[Draw]:
    """The draws that one run makes beyond the other's number, as for keys that only it has.

    They are taken to be the lowest of those that have no equal. The rest become twins.
    """
    if len(left.draws) == len(right.draws):
        return []
    first, second = _unequal(left, right)
    for twin, draw in zip(first, second, strict=False):
        draw.twin = twin
    right.draws = second[: len(first)]
    return first[len(second) :] + second[len(first) :]


def rematched(left: Log, right: Log, noise: float) -> Log:
    """The left run, with a twin for each of the right's draws. All noise was `noise` widths."""
    first, second = _unequal(left, right)
    twins = {id(draw): twin for twin, draw in zip(first, second, strict=False)}
    equals = {(draw.place, draw.centre): draw for draw in left.draws}

    def twin(draw: Draw) -> Draw:
        own = replace(draw, sample=draw.centre + round(noise * draw.width), total=None)
        return twins.get(id(draw)) or equals.get((draw.place, draw.centre), own)

    return replace(left, draws=[twin(draw) for draw in right.draws])


def of_strays(strays: list[Draw]) -> float:
    """Under 1, and rising with the chance that one of them passes some high threshold."""
    heights = (max(-_FARTHEST, min(x.centre, _FARTHEST * x.width) / x.width) for x in strays)
    return (size := math.log1p(sum(map(math.exp, heights)))) / (1 + size)


def least_noise(parts: Callable[[float], bool]) -> float:
    """How far from 0 the least noise lies at which two runs part. It is infinite if none does."""
    sign = next((sign for sign in (1, -1) if parts(sign * _FARTHEST)), 0)
    if not sign:
        return math.inf
    low, high = 0.0, _FARTHEST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if parts(sign * middle) else (middle, high)
    return high
