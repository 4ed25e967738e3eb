"""What the frames of a guarded run share, and its operations on lists and dicts.

A list or dict is *partial* once it has an entry that is there for some noise only. Python would
count such an entry as present, so no partial container is ever left to Python's own operations.
"""

import operator
from collections.abc import ItemsView, Iterable, Iterator, Mapping, ValuesView
from contextlib import suppress
from typing import Any

from dpcheck.constants import Neutral
from dpcheck.core import operations
from dpcheck.traces.kernel.guarded_values import (
    Formula,
    Guard,
    Inspected,
    Maybe,
    Opaque,
    Spread,
    Unfit,
    choice,
    combined,
    containers,
    exceeding,
    is_numeric,
    unmet,
)
from dpcheck.traces.limits import MAX_STEPS, check_deadline
from dpcheck.traces.symbolic.noisy_builtins import check_size

_STEPS_BETWEEN_CHECKS: Neutral[int] = 512
_ORDERS = (">", ">=", "<", "<=")
# These never raise on numbers: with one argument, and with two.
_SAFE = (
    {"+", "-", "not", "abs", "bool", "float", "int", "round", "math.ceil", "math.floor"},
    {"+", "-", "*", "==", "!=", *_ORDERS, "max", "min"},
)
_VIEWS = ("items", "keys", "values")
_LAZY = (*_VIEWS, "enumerate", "reversed", "zip")  # whose results go on reading their arguments
_SHALLOW = ("len", "get", "item", "bool")  # which do not look into the items of a container


class State:
    """`guard` is what noise must meet to be here. `risks` are the formulas that may raise.

    `tests` are those of one draw, each under its guard. Some are `fixed`, by their place among
    those, to go one way. `assumed` has each of them that the run has met, with that way.
    """

    def __init__(self, fixed: Mapping[int, bool], deadline: float | None) -> None:
        self.tests: list[Maybe] = []
        self.assumed: list[tuple[Formula, bool]] = []
        self._fixed = fixed
        self.guard: Guard = ()
        self.risks: list[Maybe] = []
        self.partial: dict[int, Any] = {}  # each of these tables keeps its containers, by id
        self._frozen: dict[int, Any] = {}  # a formula holds them, so they must not change
        self._watched: dict[int, Any] = {}  # Python may be reading them, so they must stay whole
        self._deadline, self._steps = deadline, 0

    def tick(self) -> None:
        self._steps += 1
        if not self._steps % _STEPS_BETWEEN_CHECKS:
            check_deadline(self._deadline)
        if self._steps > MAX_STEPS:
            raise Unfit

    def tested(self, test: Formula) -> Any:
        """A test of one draw, or the way that it is fixed to go."""
        side = self._fixed.get(len(self.tests))
        self.tests.append(Maybe(self.guard, test))
        if side is None:
            return test
        self.assumed.append((test, side))
        return side

    def freeze(self, values: Iterable[Any]) -> None:
        for value in values:
            if hasattr(value, "__next__"):  # of which Python may have used up a part
                raise Unfit
            self._frozen.update((id(each), each) for each in containers(value))

    def noted(self, container: Any) -> Any:
        """A new list or dict, which may be partial."""
        if Maybe in map(type, container.values() if type(container) is dict else container):
            self.partial[id(container)] = container
        return container

    def require_whole(self, value: Any) -> Any:
        """`value`, for Python to run through."""
        if id(value) in self.partial or isinstance(value, Opaque):
            raise Unfit
        self._watched[id(value)] = value
        return value

    def has_entries(self, value: Any) -> bool:
        """Whether `entries` can run through `value`."""
        spread = id(value) in self.partial and Spread in map(type, value)
        return not (spread or isinstance(value, Opaque))

    def entries(self, value: Any) -> Iterator[tuple[Guard, Any]]:
        """Each item that a loop over `value` may meet, with what that asks beyond the guard."""
        if not self.has_entries(value):
            raise Unfit
        if id(value) not in self.partial:
            return (((), item) for item in self.require_whole(value))
        self._frozen[id(value)] = value
        items = _view(value, "keys") if type(value) is dict else value
        guarded = ((unmet(guard, self.guard), item) for guard, item in map(_opened, items))
        return ((guard, item) for guard, item in guarded if guard is not None)

    def as_dict(self, pairs: list[Any]) -> dict[Any, Any]:
        made: dict[Any, Any] = {}
        for guard, pair in map(_opened, pairs):
            key, value = self.require_whole(pair)
            if key in made and (guard or type(made[key]) is Maybe):
                raise Unfit
            made[key] = Maybe(guard, value) if guard else value
        return self.noted(made)  # type: ignore[no-any-return]

    def formula(self, line: int, op: Any, args: tuple[Any, ...]) -> Formula:
        """`op` of `args`, whatever it means."""
        self.freeze(args)
        safe = 0 < len(args) <= len(_SAFE) and op in _SAFE[len(args) - 1]
        digits = len(args) == 2 and op == "round" and type(args[1]) is int
        if (safe or digits) and all(map(is_numeric, args)):
            return Formula(op, args, numeric=True)
        found = Formula((op, line), args, numeric=op in ("len", "bool", "/", "float", "int"))
        self.risks.append(Maybe(self.guard, found))
        return found

    def apply(self, line: int, op: str, native: Any, *args: Any, **named: Any) -> Any:
        """An operator or a function that changes nothing."""
        values = (*args, *named.values())
        if any(isinstance(value, Opaque) for value in values):
            if len(args) == 2 and op in _ORDERS:
                if (test := self._threshold_test(op, *args)) is not None:
                    return test
            elif len(args) == 2 and (affine := combined(op, *args)) is not None:
                return affine
        elif not self._holds_partial(values, op in _SHALLOW):
            if len(args) == 2:
                check_size(op, *args)
            for value in values if op in _LAZY else ():
                self.require_whole(value)
            with suppress(Inspected):
                return native(*map(self._screened, args), **named)
        elif op in ("list", "dict") and len(values) == len(args) == 1 and self.has_entries(args[0]):
            if op == "list":
                return self.noted([_closed(*entry) for entry in self.entries(args[0])])
            return self.as_dict(_view(args[0], "items") if type(args[0]) is dict else args[0])
        elif op == "tuple" and len(values) == 1 and type(values[0]) is list:
            self.freeze(values)
            return Formula("reordered", (*values, op))
        return self.formula(line, (op, *named) if named else op, values)

    def _threshold_test(self, op: str, left: Any, right: Any) -> Any:
        """A comparison of one draw with a constant, if it is one."""
        high, low = (left, right) if op in (">", ">=") else (right, left)
        if (test := exceeding(high, low, strict=op in ("<", ">"))) is not None:
            return self.tested(test)
        if (opposite := exceeding(low, high, strict=op in ("<=", ">="))) is not None:
            return self.apply(0, "not", operator.not_, self.tested(opposite))
        return None

    def _holds_partial(self, values: tuple[Any, ...], shallow: bool) -> bool:
        found = values if shallow or not self.partial else containers(values)
        return any(id(each) in self.partial for each in found)

    def _screened(self, value: Any) -> Any:
        """`value`, such that Python meets no partial container as it runs through it."""

        def whole(item: Any) -> Any:
            if self._holds_partial((item,), shallow=False):
                raise Unfit
            return item

        if hasattr(value, "__next__"):
            return map(whole, value)
        if self.partial and isinstance(value, ValuesView | ItemsView):
            whole(list(value))
        return value

    def item(self, line: int, container: Any, index: Any) -> Any:
        if type(container) is dict and id(container) in self.partial:
            with suppress(Inspected, KeyError):
                guard, value = _opened(container[index])
                if unmet(guard, self.guard) is not None and not unmet(guard, self.guard):
                    return value
        return self.apply(line, "item", operator.getitem, container, index)

    def _changing(self, container: Any, guard: Guard = ()) -> None:
        """Raise unless `container` may change, and may get an entry with this `guard`."""
        if id(container) in self._frozen or not isinstance(container, list | dict):
            raise Unfit
        if guard:
            if id(container) in self._watched:
                raise Unfit
            self.partial[id(container)] = container

    def store(self, container: Any, index: Any, value: Any) -> None:
        is_new = isinstance(container, dict) and index not in container
        self._changing(container, self.guard if is_new else ())
        if is_new:
            container[index] = _closed(self.guard, value)
        elif id(container) in self.partial or type(index) is slice:
            raise Unfit
        elif self.guard:
            self.freeze((value, container[index]))
            container[index] = choice(self.guard, value, container[index])
        else:
            container[index] = value

    def method(self, line: int, receiver: Any, name: str, *args: Any, **named: Any) -> Any:
        is_partial = id(receiver) in self.partial
        if name in _VIEWS and is_partial:
            self._frozen[id(receiver)] = receiver
            return self.noted(_view(receiver, name))
        if name == "get" and type(receiver) is dict and not is_partial:
            with suppress(Inspected):  # its default may be anything
                return receiver.get(*args, **named)
        if name not in operations.MUTATORS:
            return self.apply(
                line, name, getattr(type(receiver), name, None), receiver, *args, **named
            )
        if name in ("append", "extend") and self.has_entries(receiver):
            (given,) = args
            for guard, item in self.entries(given) if name == "extend" else [((), given)]:
                self.tick()
                self._changing(receiver, self.guard + guard)
                receiver.append(_closed(self.guard + guard, item))
            return None
        self._changing(receiver)
        if self.guard or self._holds_partial((receiver, *args), False):
            raise Unfit
        return getattr(receiver, name)(*map(self._screened, args), **named)

    def ranked(self, line: int, name: str, args: list[Any], options: dict[str, Any]) -> Any:
        """`sorted` or `sort`; or `max` or `min` with a key."""
        source, key = args[0] if len(args) == 1 else args, options.pop("key", None)
        if name == "sorted" and not key and not self.has_entries(source):
            return self.formula(line, (name, *options), (source, *options.values()))
        if name == "sort":
            self._changing(source)
            if self.guard or not self.has_entries(source):
                raise Unfit
            source, target = self.noted(list(source)), source
        before, items, keys = self.guard, [], []
        for guard, item in self.entries(source):
            self.guard = before + guard
            items.append(_closed(guard, item))
            keys.append(_closed(guard, key(item) if key else item))
        self.guard = before
        result = self._ranked(line, name, self.noted(items), self.noted(keys), options)
        if name != "sort":
            return result
        target[:] = [Spread(result)] if type(result) is Formula else result
        if type(result) is Formula:
            self.partial[id(target)] = target
        return None

    def _ranked(
        self, line: int, name: str, items: list[Any], keys: list[Any], options: dict[str, Any]
    ) -> Any:
        """Where no comparison looks at noise, those that are present keep the order of all."""
        plain_keys = [_opened(each)[1] for each in keys]
        with suppress(Inspected):
            if not self._holds_partial(tuple(plain_keys), False) and not _is_odd(plain_keys):
                places, rank = range(len(items)), plain_keys.__getitem__
                if name in ("sorted", "sort"):
                    return self.noted([items[at] for at in sorted(places, key=rank, **options)])
                if items and id(items) not in self.partial:
                    return items[operations.FUNCTIONS[name](places, key=rank)]
        if name in ("sorted", "sort") and options.keys() <= {"reverse"} and _compare(plain_keys):
            self.freeze((items, keys))
            return Formula("reordered", (items, keys, bool(options.get("reverse"))))
        return self.formula(line, (name, *options), (items, keys, *options.values()))


def _opened(item: Any) -> tuple[Guard, Any]:
    return (item.guard, item.value) if type(item) is Maybe else ((), item)


def _closed(guard: Guard, item: Any) -> Any:
    return Maybe(guard, item) if guard else item


def _view(entries: dict[Any, Any], name: str) -> list[Any]:
    opened = ((key, *_opened(value)) for key, value in entries.items())
    return [
        _closed(guard, key if name == "keys" else value if name == "values" else (key, value))
        for key, guard, value in opened
    ]


def _compare(keys: Any) -> bool:
    """Whether any two of these can be compared, without an exception."""
    if all(type(key) is tuple for key in keys):
        return all(map(_compare, zip(*keys, strict=False))) and len({*map(len, keys)}) <= 1
    return all(map(is_numeric, keys)) or all(type(key) is str for key in keys)


def _is_odd(keys: list[Any]) -> bool:
    """Whether keys have no order; or there is one, which Python would not see to be noisy."""
    first = keys[0] if len(keys) == 1 else None
    return _has_nan(keys) or isinstance(
        first[0] if type(first) is tuple and first else first, Opaque
    )


def _has_nan(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_nan, value))
    return type(value) is float and value != value
