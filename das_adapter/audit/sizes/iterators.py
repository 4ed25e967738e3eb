"""Python's iterators, with their places kept in the store, where a loop's invariant covers them."""

from collections.abc import Callable, ItemsView, Iterator, KeysView, ValuesView

import z3

from das_adapter.audit.forms import Hidden, Opaque
from das_adapter.audit.sizes.containers import List, integer, steps
from das_adapter.audit.sizes.numbers import Int, Whole, term_of
from das_adapter.audit.sizes.paths import Paths
from das_adapter.audit.sizes.sequences import Sequences
from dpcheck.core.operations import Value

STOP = object()


class Box:
    """A variable that has no name in the program."""

    def __init__(self, paths: Paths, value: Value) -> None:
        self._paths, self._key = paths, ("box", paths.key())
        self.value = value

    @property
    def value(self) -> Value:
        return self._paths.state.store[self._key]

    @value.setter
    def value(self, value: Value) -> None:
        self._paths.state.store[self._key] = value

    def add(self, amount: Value) -> Value:
        """Returns the value that it had."""
        old = self.value
        self.value = old + amount
        return old


class Range(Hidden):
    """A range whose bounds depend on the size."""

    refusal = List.refusal

    def __init__(self, *bounds: Value) -> None:
        full = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1) if len(bounds) == 2 else bounds
        self.start, self.stop, self.step = map(integer, full)
        if self.step == 0:
            raise ValueError("range() arg 3 must not be zero")

    def size(self) -> Int:
        return steps(self.start, self.stop, self.step)

    def __bool__(self) -> bool:
        return bool(self.size())


class Cursor(Hidden):
    """An iterator. `advance` gives its next value, or STOP."""

    refusal = List.refusal

    def __init__(self, paths: Paths, advance: Callable[[], Value]) -> None:
        self._paths, self._advance, self._open = paths, advance, Box(paths, 1)

    def advance(self) -> Value:
        """An iterator that has stopped stays so, even if its list grows."""
        value = self._advance() if self._open.value else STOP
        if value is STOP:
            self._open.value = 0
        return value

    def __iter__(self) -> Iterator[Value]:
        looks = self._paths.state.looks
        while (value := self.advance()) is not STOP:
            self._paths.step(self._paths.span)
            if self._paths.state.looks != looks:
                raise Opaque(self.refusal)
            yield value


def iterate(sequences: Sequences, values: Value) -> Cursor:
    """`iter(values)`."""
    paths = sequences.paths
    if isinstance(values, Cursor):
        return values
    if isinstance(values, range | Range):
        return _counting(paths, values.start, values.stop, values.step)
    values = _as_list(sequences, values)
    if not values.written_out and values.content.rows is not None:
        return _by_rows(values)
    place = Box(paths, 0)
    return Cursor(paths, lambda: values[place.add(1)] if place.value < values.size() else STOP)


def backwards(sequences: Sequences, values: Value) -> Cursor:
    """`reversed(values)`."""
    paths = sequences.paths
    if isinstance(values, range | Range):
        last = values.start + (steps(values.start, values.stop, values.step) - 1) * values.step
        return _counting(paths, last, values.start - values.step, -values.step)
    values = _as_list(sequences, values)
    place = Box(paths, values.size() - 1)
    return Cursor(
        paths, lambda: values[place.add(-1)] if 0 <= place.value < values.size() else STOP
    )


def numbered(sequences: Sequences, iterable: Value, start: Value = 0) -> Cursor:
    """`enumerate(iterable, start)`."""
    inner, number = iterate(sequences, iterable), Box(sequences.paths, integer(start) + 0)

    def advance() -> Value:
        value = inner.advance()
        return STOP if value is STOP else (number.add(1), value)

    return Cursor(sequences.paths, advance)


def zipped(sequences: Sequences, *iterables: Value, strict: Value = False) -> Cursor:
    """`zip(*iterables, strict=strict)`."""
    inner, checked = [iterate(sequences, values) for values in iterables], bool(strict)

    def advance() -> Value:
        row: list[Value] = []
        for cursor in inner:
            if (value := cursor.advance()) is STOP:
                if checked and (row or any(other.advance() is not STOP for other in inner)):
                    raise ValueError("the arguments of zip() differ in length")
                return STOP
            row.append(value)
        return tuple(row) or STOP

    return Cursor(sequences.paths, advance)


def _as_list(sequences: Sequences, values: Value) -> List:
    if isinstance(values, List):
        return values
    # These are constants, or cannot change.
    if not isinstance(values, list | tuple | str | dict | KeysView | ValuesView | ItemsView):
        raise Opaque("it loops over something that cannot be followed")
    return List(sequences, [*values])


def _counting(paths: Paths, start: Int, stop: Int, step: Int) -> Cursor:
    number, end, rising = Box(paths, start + 0), Box(paths, stop), step > 0

    def advance() -> Value:
        more = number.value < end.value if rising else number.value > end.value
        return number.add(step) if more else STOP

    return Cursor(paths, advance)


def _by_rows(rows: List) -> Cursor:
    """A row may be of any length, but the last one ends where they all do."""
    paths, sequences = rows.paths, rows.sequences
    done, offset = Box(paths, 0), Box(paths, 0)

    def advance() -> Value:
        if not done.value < rows.size():
            return STOP
        width, flat = Whole(paths, paths.symbol()), rows.content
        left = term_of(paths, flat.length - offset.value)
        last = term_of(paths, rows.size() - done.add(1)) == 1
        paths.assume(width.term >= 0, width.term <= left, z3.Implies(last, width.term == left))
        row = List(sequences, sequences.take(flat, offset.add(width), width))
        paths.state.frozen |= {row.key}
        return row

    return Cursor(paths, advance)
