"""Pairs like a failing one, on which the true loss may come nearer to the coupling's cost."""

from collections.abc import Iterator
from contextlib import suppress

from dpcheck.constants import Patience
from dpcheck.privacy.neighbors import Pair, numbers_in
from dpcheck.setup.values import with_numbers

_APART: Patience[tuple[int, ...]] = (8, 64)  # times the difference of the two sides


def amplified(pair: Pair) -> Iterator[Pair]:
    """The pair with its numbers spread out; then with each record twice. Not all are neighbours."""
    yield from _spread(pair)
    if all(type(side) is list for side in pair):
        left, right = ([record for record in side for _ in range(2)] for side in pair)
        yield left, right
        yield from _spread((left, right))


def _spread(pair: Pair) -> Iterator[Pair]:
    """Each number moves on, on both sides, the way that it differs: into a tail of its noise."""
    with suppress(ValueError, OverflowError):
        both = list(zip(*map(numbers_in, pair), strict=True))
        for apart in _APART:
            moved = [
                (a, b) if bool in (type(a), type(b)) else (a + apart * (b - a), b + apart * (b - a))
                for a, b in both
            ]
            left, right = (with_numbers(pair[at], (each[at] for each in moved)) for at in (0, 1))
            yield left, right
