"""What stands in for a definition of the prelude, in a symbolic run. It is only ever for speed."""

from collections.abc import Iterable, Mapping
from functools import partial, reduce

from dpcheck.core import forms
from dpcheck.core.operations import Operation, Value
from dpcheck.core.prelude import DEFINITIONS
from dpcheck.traces.limits import MAX_ITEMS, LimitReached
from dpcheck.traces.symbolic.accidents import natively
from dpcheck.traces.symbolic.noisy import (
    NUMBERS,
    Noisy,
    Unmergeable,
    choose,
    settled,
    truth,
    usable,
)
from dpcheck.traces.symbolic.primitives import less

_SCALARS = frozenset((*NUMBERS, str, type(None)))
_PLAIN = frozenset((int, float))


def is_noise_free(values: Iterable[Value]) -> bool:
    """Whether there surely is no noisy value among them, however deep."""
    if _SCALARS.issuperset(map(type, values)):
        return True
    for value in values:
        if isinstance(value, dict):
            value = list(value.items())
        if isinstance(value, list | tuple):
            if not is_noise_free(value):
                return False
        elif type(value) not in _SCALARS and type(value) is not range:
            return False
    return True


def for_noise_free(function: forms.Function) -> Operation | None:
    """Python's own function, if a call of this one may go to it where there is no noise."""
    if not function.in_prelude or function.changes_receiver:
        return None
    return _real(function.name) if DEFINITIONS[function.name].real else None


def _real(name: str) -> Operation:
    real = DEFINITIONS[name].real
    assert real

    def bounded(*values: Value) -> Value:
        for value in values:
            if type(value) is range and value[MAX_ITEMS:]:
                raise LimitReached(f"one call runs through over {MAX_ITEMS:,} numbers")
        return natively(real, *values)

    return bounded


def _better(largest: bool, best: Value, rival: Value) -> Value:
    if type(best) in _PLAIN and type(rival) in _PLAIN:
        return max(best, rival) if largest else min(best, rival)
    wins = less(best, rival) if largest else less(rival, best)
    if type(wins) is Noisy and wins.run.merges:
        try:
            return choose(wins, rival, best)
        except Unmergeable:
            pass
    return rival if wins else best


def _extreme(largest: bool, values: Value) -> Value:
    items = _LIST(values)
    if _PLAIN.issuperset(map(type, items)):
        return natively(max if largest else min, items)
    return reduce(partial(_better, largest), items)


def _index(items: Value, wanted: Value) -> Value:
    merges = type(settled(wanted)) is Noisy and wanted.run.merges
    if not (merges and isinstance(items, list | tuple)):
        return natively(items.index, usable(wanted))
    found: Value = False
    place: Value = len(items) - 1
    for i in reversed(range(len(items))):
        same = truth(items[i] == wanted)
        found, place = choose(same, True, found), choose(same, i, place)
    return place if found else natively([].index, wanted)


def _count(items: Value, wanted: Value) -> Value:
    if not isinstance(items, list | tuple):
        return natively(items.count, usable(wanted))
    return sum(item is wanted or item == wanted for item in items)


_LIST = _real("list(items)")
# Python's own serves for these, as they ask no more of a noisy value than `Noisy` can answer.
_AS_IN_PYTHON = (
    *("all(items)", "any(items)", "divmod(top, bottom)", "sum(items, start)"),
    *("dict(source)", "list(items)", "tuple(items)", ".copy(container)"),
    *(".extend(items, more)", ".insert(items, at, item)", ".remove(items, wanted)"),
    *(".get(table, key, default)", ".setdefault(table, key, default)", ".update(table, source)"),
)
OVERRIDES: Mapping[str, Operation] = {
    **{name: _real(name) for name in _AS_IN_PYTHON},
    "max(first, second)": partial(_better, True),
    "min(first, second)": partial(_better, False),
    "max(items)": partial(_extreme, True),
    "min(items)": partial(_extreme, False),
    ".index(items, wanted)": _index,
    ".count(items, wanted)": _count,
}
