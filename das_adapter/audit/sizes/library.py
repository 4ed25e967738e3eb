"""The language's functions and samplers, where Python's own would not do for stand-ins."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import z3

from das_adapter.audit.forms import Form, Opaque, Parameter, accepts, sampler_of
from das_adapter.audit.sizes import iterators
from das_adapter.audit.sizes.budgets import Amount, Taped
from das_adapter.audit.sizes.containers import Dict, List, adopt
from das_adapter.audit.sizes.iterators import STOP, Box, Range
from das_adapter.audit.sizes.loops import Exit, Loop
from das_adapter.audit.sizes.numbers import Int, Public, Ratio, Whole, term_of
from das_adapter.audit.sizes.paths import Impossible
from das_adapter.audit.sizes.sequences import Item, Sequence, Sequences
from dpcheck.core import operations
from dpcheck.core.spans import Span

# A loop over so few known values is unrolled, so that they need have nothing in common.
SHORT = 16


class Library:
    """`sites` has, for each sampler's parameter that was met, a line that gives it."""

    def __init__(self, sequences: Sequences) -> None:
        self._sequences, self._paths = sequences, sequences.paths
        self._drawn = Box(self._paths, 0)
        self.sites: dict[Parameter, Span] = {}
        self._functions: dict[str, Callable[..., Any]] = {
            **operations.FUNCTIONS,
            **{each.__name__: partial(_converted, each) for each in (int, float, round)},
            "len": _length,
            "range": _range,
            "enumerate": partial(iterators.numbered, sequences),
            "reversed": partial(iterators.backwards, sequences),
            "zip": partial(iterators.zipped, sequences),
            "list": self._list,
            "sum": self._sum,
        }

    def call(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        amounts = [argument for argument in arguments if isinstance(argument, Amount)]
        if amounts and not keywords and name not in ("min", "max", "range"):
            result = amounts[0].tape.apply(operations.FUNCTIONS[name], *arguments)
            if result is not NotImplemented:
                return result
        return adopt(self._sequences, self._functions[name](*arguments, **keywords))

    def method(self, receiver: Any, name: str, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(receiver, List) and name == "extend":
            return self.extend(receiver, *arguments)
        if name in ("items", "keys", "values") and isinstance(receiver, dict):  # a constant
            return iterators.iterate(self._sequences, tuple(getattr(receiver, name)()))
        return adopt(self._sequences, getattr(receiver, name)(*arguments, **keywords))

    def each(self, values: Any, body: Callable[[Any], Exit | None]) -> Exit | None:
        """A `for` loop. Returns the `break` or `return` that ended it."""
        cursor, span = iterators.iterate(self._sequences, values), self._paths.span
        current: list[Any] = []

        def test() -> bool:
            self._paths.step(span)
            current[:] = [cursor.advance()]
            return current[0] is not STOP

        known = values.content if isinstance(values, List) else values
        short = isinstance(known, list | tuple | range) and not known[SHORT:]
        return Loop(self._sequences, test, lambda: body(current[0]), short).run()

    def extend(self, target: List, values: Any) -> None:
        if isinstance(values, List | list | tuple):
            target += values
        else:
            self.each(values, target.append)

    def _list(self, values: Any = ()) -> List:
        made = List(self._sequences, [])
        if isinstance(values, Range):
            number = values.start + values.step * Whole(self._paths, self._sequences.position)
            return List(self._sequences, Sequence(values.size(), self._sequences.encode(number)))
        self.extend(made, values)
        return made

    def _sum(self, values: Any, /, start: Any = 0) -> Any:
        if isinstance(values, List) and values.written_out:  # Python 3.12 sums floats its own way
            return sum(values.content, start)
        total = Box(self._paths, start)

        def add(value: Any) -> None:
            total.add(Public(self._paths) if isinstance(value, float | Amount) else value)

        self.each(values, add)
        return total.value

    def noise(self, distribution: str, arguments: dict[str, Any]) -> Any:
        """The centre, with a new draw added to each number in it."""
        center = arguments.pop("center", None)
        if any(isinstance(value, Public | Whole) for value in arguments.values()):
            raise Opaque("its noise depends on the size of the table, or on the place in it")
        plain = {name: x.value if isinstance(x, Amount) else x for name, x in arguments.items()}
        _, name, value = sampler_of(distribution, plain)
        if isinstance(amount := arguments[name], Amount):
            amount.tape.apply(accepts, name == "alpha", amount)
            value = Taped(amount.place)
        parameter = distribution, name, value
        self.sites.setdefault(parameter, self._paths.span)
        self._paths.state.looks += 1
        return self._around(center, parameter)

    def _around(self, center: Any, parameter: Parameter) -> Any:
        if isinstance(center, List) and not center.written_out:
            return List(self._sequences, self._around_each(center.content, parameter))
        if isinstance(center, List | list | tuple):
            return List(self._sequences, [self._around(value, parameter) for value in center])
        return self._plus_draw(center, parameter, self._drawn.add(1))

    def _plus_draw(self, center: Any, parameter: Parameter, number: Int) -> Form:
        center = operator.index(center) if isinstance(center, Whole) else center
        return self._sequences.draw(parameter, term_of(self._paths, number)).about(center)

    def _around_each(self, centers: Sequence, parameter: Parameter) -> Sequence:
        paths, sequences = self._paths, self._sequences
        number = self._drawn.add(centers.length) + Whole(paths, sequences.position)
        known = len(paths.state.facts) + 1

        def at_any_place() -> Item:
            paths.assume(sequences.inside(0, centers.length))
            if not paths.possible():
                raise Impossible
            center = sequences.decode(centers.item)
            return sequences.encode(self._plus_draw(center, parameter, number))

        cases = paths.choose(lambda: [paths.explore(paths.state, at_any_place)])
        item = cases[0][0] if cases else sequences.unknown
        for other, state in cases[1:]:
            item = sequences.either(z3.And(state.facts[known:]), other, item)
        return Sequence(centers.length, item, centers.rows)


def _length(values: Any) -> Int:
    return values.size() if isinstance(values, List | Dict | Range) else len(values)


def _range(*bounds: Any) -> range | Range:
    return Range(*bounds) if any(isinstance(bound, Whole) for bound in bounds) else range(*bounds)


def _converted(conversion: Any, *arguments: Any, **keywords: Any) -> Any:
    match arguments:
        case [Form() as form] if form.is_whole and not keywords:
            return form
        case [Whole() | Public() as number] if conversion is float:
            return Public(number.paths)
        case [Whole() | Ratio() as number] if conversion is int and not keywords:
            return math.trunc(number)
    return conversion(*arguments, **keywords)
