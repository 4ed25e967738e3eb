"""Making a failing pair smaller and plainer while it still fails."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from dpcheck.constants import Patience
from dpcheck.privacy.neighbors import Pair, numbers_in
from dpcheck.setup.values import size_of, with_numbers

# Each attempt is a test of a pair, so their number is bounded, and so is their total size.
MOST_ATTEMPTS: Patience[int] = 24
MOST_ELEMENTS: Patience[int] = 5_000


def shrink(
    pair: Pair, allowed: Callable[[Pair], bool], fails: Callable[[Pair], bool]
) -> Iterator[Pair]:
    """Ever simpler pairs that are `allowed` (a cheap test) and that fail (a dear one)."""
    tried, elements = {repr(pair)}, 0
    improved = True
    while improved:
        improved = False
        for candidate in _simpler(pair):
            if repr(candidate) in tried or not allowed(candidate):
                continue
            tried.add(repr(candidate))
            elements += size_of(candidate[0])
            if len(tried) > MOST_ATTEMPTS or elements > MOST_ELEMENTS:
                return
            if fails(candidate):
                pair, improved = candidate, True
                yield pair
                break


def _simpler(pair: Pair) -> Iterator[Pair]:
    yield from _shorter(*pair)
    left, right = (list(numbers_in(side)) for side in pair)
    if any(number - number != 0 for number in (*left, *right)):  # NaN, or an infinity
        return
    for plain in (lambda x: 0, lambda x: (x > 0) - (x < 0), round):
        if len(left) != len(right):
            mapped = ([_like(x, plain(x)) for x in side] for side in (left, right))
            yield _rebuilt(pair, *mapped)
            continue
        # Both sides move together, so that each number keeps its step.
        moved = [
            (_like(a, plain(a)), _like(b, plain(a) + Fraction(b) - Fraction(a)))
            for a, b in zip(left, right, strict=True)
        ]
        yield _rebuilt(pair, [a for a, _ in moved], [b for _, b in moved])
        for i, (a, b) in enumerate(moved):
            if (a, b) != (left[i], right[i]):
                yield _rebuilt(
                    pair, [*left[:i], a, *left[i + 1 :]], [*right[:i], b, *right[i + 1 :]]
                )


def _like(model: Any, number: Any) -> Any:
    return model if isinstance(model, bool) else type(model)(number)


def _rebuilt(pair: Pair, left: list[Any], right: list[Any]) -> Pair:
    return with_numbers(pair[0], iter(left)), with_numbers(pair[1], iter(right))


def _shorter(left: Any, right: Any) -> Iterator[Pair]:
    """The pair without the same stretch on both sides: halves first, single records last."""
    if type(left) is not type(right) or not isinstance(left, list | dict):
        return
    longest = max(len(left), len(right))
    width = longest // 2
    while width:
        for start in reversed(range(0, longest, width)):
            if isinstance(left, dict):
                gone = list(left if len(left) == longest else right)[start : start + width]
                yield _without(left, gone), _without(right, gone)
                continue
            # With a record added, the same stretch lies one place apart after it.
            lag = 0 if left[:start] == right[:start] else len(left) - len(right)
            starts = max(0, start - max(0, -lag)), max(0, start - max(0, lag))
            yield (
                left[: starts[0]] + left[starts[0] + width :],
                right[: starts[1]] + right[starts[1] + width :],
            )
        width //= 2


def _without(entries: dict[Any, Any], keys: list[Any]) -> dict[Any, Any]:
    return {key: value for key, value in entries.items() if key not in keys}
