"""Python's built-in functions, and the parts of its syntax that need a loop or a test."""

import sys

from dpcheck.core.operations import Value
from dpcheck.core.prelude.definitions import Items, Key, apply, defines
from dpcheck.core.primitives import as_tuple, is_kind, rounding_error, sort_by

# From Python 3.12, `sum` keeps count of what rounding loses, until it meets a Fraction.
COMPENSATES = sys.version_info >= (3, 12)
EMPTY = "iterable argument is empty" if COMPENSATES else "arg is an empty sequence"


@defines("bool")
def no_truth() -> bool:
    return False


@defines("divmod")
def quotient_and_remainder(top: Value, bottom: Value, /) -> tuple[Value, Value]:
    return top // bottom, top % bottom


@defines("list")
def list_of(items: Items = (), /) -> list[Value]:
    made: list[Value] = []
    made.extend(items)
    return made


@defines("tuple")
def tuple_of(items: Items = (), /) -> tuple[Value, ...]:
    return as_tuple(list(items))


@defines("dict")
def dict_of(source: Items = (), /) -> dict[Value, Value]:
    made: dict[Value, Value] = {}
    made.update(source)
    return made


@defines("_dict_with_keywords")
def dict_with_keywords(source: Items = (), /, *, named: Value) -> dict[Value, Value]:
    made = dict(source)
    made.update(named)
    return made


@defines("any")
def any_of(items: Items, /) -> bool:
    for item in items:
        if item:
            return True
    return False


@defines("all")
def all_of(items: Items, /) -> bool:
    for item in items:
        if not item:
            return False
    return True


@defines("sum")
def sum_of(items: Items, /, start: Value = 0) -> Value:
    if is_kind(start, "str"):
        raise TypeError("sum() can't sum strings [use ''.join(seq) instead]")
    return compensated_sum(items, start) if COMPENSATES else plain_sum(items, start)


def plain_sum(items: Items, start: Value) -> Value:
    total = start
    for item in items:
        total = total + item
    return total


def compensated_sum(items: Items, start: Value) -> Value:
    total = start
    lost: Value = 0
    keeps_count = not is_kind(start, "Fraction")
    for item in items:
        if is_kind(item, "Fraction"):
            total = total + lost if lost else total
            lost, keeps_count = 0, False
        if keeps_count:
            lost = lost + rounding_error(total, item)
        total = total + item
    return total + lost if lost else total


@defines("_sum_of_new_list")
def sum_of_new_list(items: Items, /) -> Value:
    """`sum([...])`, where Python has every item before it adds one.

    Numbers may be added as they come, since that neither shows nor raises. Other items wait.
    """
    waiting: list[Value] = []
    total = sum(
        item
        for item in items
        if (is_kind(item, "number") and not waiting) or set_aside(item, waiting)
    )
    return sum(waiting, total) if waiting else total


def set_aside(item: Value, waiting: list[Value]) -> bool:
    waiting.append(item)
    return False


@defines("_length_of_new_list")
def length_of_new_list(items: Items, /) -> int:
    count = 0
    for _ in items:
        count = count + 1
    return count


@defines("max", largest=True)
@defines("min", largest=False)
def extreme_of_two(first: Value, second: Value, /, *, largest: bool) -> Value:
    """Of equals, the first wins."""
    return second if (second > first if largest else second < first) else first


@defines("max", largest=True)
@defines("min", largest=False)
def extreme(items: Items, /, *, largest: bool) -> Value:
    return winner(best_item(items, largest), largest)


@defines("max", largest=True)
@defines("min", largest=False)
def extreme_or(items: Items, /, *, default: Value, largest: bool) -> Value:
    best = best_item(items, largest)
    return default if best is None else best[0]


@defines("max", largest=True)
@defines("min", largest=False)
def extreme_by(items: Items, /, *, key: Key, largest: bool) -> Value:
    return winner(best_item_by(items, key, largest), largest)


@defines("max", largest=True)
@defines("min", largest=False)
def extreme_by_or(items: Items, /, *, key: Key, default: Value, largest: bool) -> Value:
    best = best_item_by(items, key, largest)
    return default if best is None else best[0]


def best_item(items: Items, largest: bool) -> tuple[Value] | None:
    best: tuple[Value] | None = None
    for item in items:
        if best is None:
            best = (item,)
        else:
            best = (max(best[0], item) if largest else min(best[0], item),)
    return best


def best_item_by(items: Items, key: Key, largest: bool) -> tuple[Value, Value] | None:
    best: tuple[Value, Value] | None = None
    for item in items:
        rival = item, apply(key, item)
        if best is None:
            best = rival
        else:
            wins = rival[1] > best[1] if largest else rival[1] < best[1]
            best = rival if wins else best
    return best


def winner(best: tuple[Value, ...] | None, largest: bool) -> Value:
    return no_winner(largest) if best is None else best[0]


def no_winner(largest: bool) -> Value:
    raise ValueError(f"{'max' if largest else 'min'}() {EMPTY}")


@defines("sorted")
def in_order(items: Items, /, *, reverse: Value = False) -> list[Value]:
    listed = list(items)
    return sort_by(listed, listed, reverse)


@defines("sorted")
def in_order_by(items: Items, /, *, key: Key, reverse: Value = False) -> list[Value]:
    listed = list(items)
    return sort_by(listed, [apply(key, item) for item in listed], reverse)


@defines("_unpack_at_least")
def at_least(items: Items, wanted: int, /) -> list[Value]:
    """The items for a target with a star, which has so many other parts."""
    listed = list(items)
    if len(listed) < wanted:
        raise ValueError(
            f"not enough values to unpack (expected at least {wanted}, got {len(listed)})"
        )
    return listed
