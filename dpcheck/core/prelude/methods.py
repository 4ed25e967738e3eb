"""The methods of lists, tuples, ranges, strings and dicts.

A definition is reached only if the receiver has such a method.
"""

import sys

from dpcheck.core.operations import Value
from dpcheck.core.prelude.definitions import Items, Key, apply, defines, is_fused
from dpcheck.core.primitives import is_kind, search_text

Dict = dict[Value, Value]

END = sys.maxsize


@defines(".copy")
def copy(container: Value, /) -> Value:
    return dict(container) if is_kind(container, "dict") else container[:]


@defines(".count")
def count(items: Value, wanted: Value, /) -> int:
    if is_kind(items, "str"):
        return search_text("count", items, wanted)
    total = 0
    for item in items:
        total = total + (wanted in (item,))  # which finds a NaN by its identity
    return total


@defines(".count")
def count_between(text: Value, wanted: Value, start: Value, stop: Value = None, /) -> int:
    if not is_kind(text, "str"):
        raise TypeError("count() takes exactly one argument")
    return search_text("count", text, wanted, start, stop)


@defines(".index")
def index(items: Value, wanted: Value, /) -> int:
    if is_kind(items, "str"):
        return search_text("index", items, wanted)
    for at, item in enumerate(items):
        if wanted in (item,):
            return at
    raise ValueError(f"{wanted!r} is not in list")


@defines(".index")
def index_between(items: Value, wanted: Value, start: Value, stop: Value = END, /) -> Value:
    if is_kind(items, "str"):
        return search_text("index", items, wanted, start, stop)
    if is_kind(items, "range") or start is None or stop is None:
        raise TypeError("index() takes no such bounds")
    return len(items[:start]) + items[start:stop].index(wanted)


@defines(".extend")
def extend(items: list[Value], more: Items, /) -> None:
    if is_fused(more):
        for item in more:
            items.append(item)
    else:
        items += more


@defines(".insert")
def insert(items: list[Value], at: int, item: Value, /) -> None:
    place = at + 0  # a slice would take None
    items[place:place] = [item]


@defines(".remove")
def remove(items: list[Value], wanted: Value, /) -> None:
    if wanted not in items:
        raise ValueError("list.remove(x): x not in list")
    items.pop(items.index(wanted))


@defines(".reverse")
def reverse_list(items: list[Value], /) -> None:
    items[:] = items[::-1]


@defines(".sort")
def sort(items: list[Value], /, *, reverse: Value = False) -> None:
    items[:] = sorted(items, reverse=reverse)


@defines(".sort")
def sort_by_key(items: list[Value], /, *, key: Key, reverse: Value = False) -> None:
    unsorted = items[:]
    items[:] = []  # as CPython has it while it works out the keys
    ordered = sorted(unsorted, key=lambda item: apply(key, item), reverse=reverse)
    if items:
        raise ValueError("list modified during sort")
    items[:] = ordered


@defines(".get")
def get(table: Dict, key: Value, default: Value = None, /) -> Value:
    return table[key] if key in table else default


@defines(".setdefault")
def setdefault(table: Dict, key: Value, default: Value = None, /) -> Value:
    if key not in table:
        table[key] = default
    return table[key]


@defines(".update")
def update(table: Dict, source: Items = (), /) -> None:
    if is_kind(source, "dict"):
        for key, value in source.items():
            table[key] = value
    else:
        at = 0
        for entry in source:
            pair = pair_of(entry, at)
            table[pair[0]] = pair[1]
            at = at + 1


@defines("_update_with_keywords")
def update_with_keywords(table: Dict, source: Items = (), /, *, named: Dict) -> None:
    table.update(source)
    table.update(named)


def pair_of(entry: Value, at: int) -> tuple[Value, ...]:
    if entry is None or is_kind(entry, "number"):
        raise TypeError(f"cannot convert dictionary update sequence element #{at} to a sequence")
    pair = tuple(entry)
    if len(pair) != 2:
        raise ValueError(
            f"dictionary update sequence element #{at} has length {len(pair)}; 2 is required"
        )
    return pair
