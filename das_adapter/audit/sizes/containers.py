"""The program's lists and dicts. Each is a key of the path's store, so aliases stay aliases."""

import operator
from collections.abc import ItemsView, Iterable, Iterator, ValuesView
from dataclasses import replace

import z3

from das_adapter.audit.forms import Hidden, Opaque
from das_adapter.audit.sizes.numbers import Int, Whole, is_whole, same, term_of
from das_adapter.audit.sizes.sequences import Sequence, Sequences
from dpcheck.core.operations import Value

# A longer list of one repeated item is held as a Sequence, and one of more items is never made one.
MAX_WRITTEN_OUT = 64
_CANNOT = "it uses a list as long as the table in a way that cannot be followed"


class Lost(Hidden):
    """What a loop left in a variable or a list, where no rule for it was found."""

    refusal = "a loop carries a value from one turn to the next that cannot be followed"


LOST = Lost()


def steps(start: Int, stop: Int, step: Int) -> Int:
    """The length of `range(start, stop, step)`."""
    if step < 0:
        start, stop, step = stop, start, -step
    if stop <= start:
        return 0
    return stop - start if same(step, 1) else (stop - start + step - 1) // step


def integer(value: Value) -> Int:
    return value if is_whole(value) else operator.index(value)


def adopt(sequences: Sequences, value: Value) -> Value:
    """A list or a dict that Python has just made, as the program's. Anything else is as it is."""
    if type(value) is dict:
        return Dict(sequences, value)
    return List(sequences, value) if type(value) is list else value


class Container(Hidden):
    """Python's own operations are sound on its items, since each stand-in guards its own uses."""

    refusal = _CANNOT
    shared = "it changes a list that a loop has shared with another"

    def __init__(self, sequences: Sequences, content: Value) -> None:
        self.sequences, self.paths = sequences, sequences.paths
        self.key = self.paths.key()
        self.paths.state.store[self.key] = content

    @property
    def content(self) -> Value:
        content = self.paths.state.store[self.key]
        if content is LOST:
            raise Opaque(Lost.refusal)
        return content

    def _changing(self) -> Value:
        if self.key in self.paths.state.frozen:
            raise Opaque(self.shared)
        return self.content


class Dict(Container):
    """A dict whose keys do not depend on the size."""

    shared = "it changes a dict after it has taken its keys, values or items"

    def size(self) -> int:
        return len(self.content)

    def __bool__(self) -> bool:
        return bool(self.content)

    def __contains__(self, key: Value) -> bool:
        return key in self.content

    def __iter__(self) -> Iterator[Value]:
        return iter([*self.content])

    def __getitem__(self, key: Value) -> Value:
        return self.content[key]

    def __setitem__(self, key: Value, value: Value) -> None:
        self._changing()[key] = value

    def copy(self) -> "Dict":
        return Dict(self.sequences, dict(self.content))


class List(Container):
    """Its content is a Python list for as long as every place is known, and then a Sequence."""

    @property
    def written_out(self) -> bool:
        return type(self.content) is list

    def size(self) -> Int:
        if self.written_out:
            return len(self.content)
        return self.content.length if self.content.rows is None else self.content.rows

    def sequence(self) -> Sequence:
        return as_sequence(self.sequences, self.content)

    def flat(self) -> Sequence:
        if (sequence := self.sequence()).rows is not None:
            raise Opaque(_CANNOT)
        return sequence

    def _set(self, content: Sequence) -> None:
        self._changing()
        self.paths.state.store[self.key] = content

    def _splice(self, start: Int, stop: Int, new: Sequence) -> None:
        self._set(self.sequences.splice(self.flat(), start, stop, new))

    def _list(self, other: Value) -> "List":
        if not isinstance(other, List | list | tuple):
            raise Opaque(_CANNOT)
        return other if isinstance(other, List) else List(self.sequences, [*other])

    def _known(self, index: Value) -> bool:
        parts = (index.start, index.stop, index.step) if isinstance(index, slice) else (index,)
        return self.written_out and not any(isinstance(part, Whole) for part in parts)

    def _place(self, index: Value) -> Int:
        index, size = integer(index), self.size()
        place = index + size if index < 0 else index
        if not 0 <= place < size:
            raise IndexError("list index out of range")
        return place

    def _stretch(self, index: slice) -> tuple[Int, Int, int]:
        """A slice's first place, its length and its step."""
        step, size = 1 if index.step is None else operator.index(index.step), self.size()
        if step == 0:
            raise ValueError("slice step cannot be zero")
        low, high = (0, size) if step > 0 else (-1, size - 1)

        def clamped(bound: Value, default: Int) -> Int:
            if bound is None:
                return default
            return max(bound + size, low) if integer(bound) < 0 else min(bound, high)

        first, last = (low, high) if step > 0 else (high, low)
        start = clamped(index.start, first)
        return start, steps(start, clamped(index.stop, last), step), step

    def __bool__(self) -> bool:
        return bool(self.size())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, List | list):
            raise Opaque(_CANNOT)
        return bool(self.size() == self._list(other).size() and [*self] == [*other])

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __iter__(self) -> Iterator[Value]:
        if isinstance(self.size(), Whole) and len(self._sizes()) > 1:
            raise Opaque(_CANNOT)
        size = operator.index(self.size())
        for place in range(size):
            self.paths.step(self.paths.span)
            yield self[place]
            if self.size() != size:
                raise Opaque(_CANNOT)

    def _sizes(self) -> list[int]:
        return self.paths.choose(lambda: [self.paths.values(self.size().term, 2)])

    def __getitem__(self, index: Value) -> Value:
        if self._known(index):
            return adopt(self.sequences, self.content[index])
        if isinstance(index, slice):
            return List(self.sequences, self.sequences.take(self.flat(), *self._stretch(index)))
        place = term_of(self.paths, self._place(index))
        return self.sequences.decode(self.sequences.at(self.flat().item, place))

    def __setitem__(self, index: Value, value: Value) -> None:
        if not isinstance(index, slice):
            if self._known(index):
                self._changing()[index] = value
            else:
                place = self._place(index)
                self._splice(place, place + 1, Sequence(1, self.sequences.encode(value)))
        elif self._known(index) and self._list(value).written_out:
            self._changing()[index] = [*value]
        else:
            self._assign(*self._stretch(index), self._list(value).flat())

    def _assign(self, start: Int, length: Int, step: int, new: Sequence) -> None:
        if step == 1:
            return self._splice(start, start + length, new)
        if new.length != length:
            raise ValueError("the slice and the list that is assigned to it differ in length")
        sequences, old = self.sequences, self.flat()
        offset = (sequences.position - term_of(self.paths, start)) * (1 if step > 0 else -1)
        turn = offset / abs(step)
        hit = z3.And(offset >= 0, offset % abs(step) == 0, turn < term_of(self.paths, length))
        item = sequences.either(hit, sequences.at(new.item, turn), old.item)
        return self._set(Sequence(old.length, item))

    def __add__(self, other: Value) -> "List":
        if not isinstance(other, List | list):
            return NotImplemented
        return self.copy().__iadd__(other)

    def __radd__(self, other: Value) -> "List":
        return self._list(other) + self if isinstance(other, list) else NotImplemented

    def __iadd__(self, other: Value) -> "List":
        other = self._list(other)
        if self.written_out and other.written_out:
            self._changing().extend(other.content)
            return self
        old, new = self.sequence(), other.sequence()
        joined = self.sequences.splice(old, old.length, old.length, new)
        if old.rows is not None or new.rows is not None:
            joined = replace(joined, rows=row_count(old) + row_count(new))
        self._set(joined)
        return self

    def __mul__(self, times: Value) -> "List":
        times = max(integer(times), 0)
        if same(self.size(), 1) and not (type(times) is int and times <= MAX_WRITTEN_OUT):
            return List(self.sequences, Sequence(times, self.sequences.encode(self[0])))
        if self._known(times) and times <= MAX_WRITTEN_OUT:
            return List(self.sequences, self.content * times)
        old = self.flat()
        if (period := operator.index(old.length)) == 0:
            return self.copy()
        item = self.sequences.at(old.item, self.sequences.position % period)
        return List(self.sequences, Sequence(period * times, item))

    __rmul__ = __mul__

    def __imul__(self, times: Value) -> "List":
        self[:] = self * times
        return self

    def copy(self) -> "List":
        return List(self.sequences, [*self.content] if self.written_out else self.content)

    def append(self, value: Value) -> None:
        if self.written_out:
            self._changing().append(value)
        else:
            self.__iadd__([value])

    def pop(self, index: Value = -1) -> Value:
        if self._known(index):
            return self._changing().pop(index)
        place = self._place(index)
        value = self[place]
        self._splice(place, place + 1, self.sequences.empty)
        return value


def snapshot(value: Value) -> Value:
    """A copy of all that can be read through `value`, for `same` to compare with a later one."""
    if isinstance(value, Container):
        return value.key, snapshot(value.paths.state.store[value.key])
    if type(value) is dict:
        return snapshot([*value.items()])
    if type(value) in (list, tuple) or isinstance(value, ValuesView | ItemsView):
        return tuple(snapshot(item) for item in value)
    if isinstance(value, Iterable) and isinstance(value, Hidden):  # an iterator, which gets used up
        raise Opaque("it shares an iterator with a generator, which cannot be followed")
    return value


def row_count(sequence: Sequence) -> Int:
    """How many lists it holds. Raises Opaque if it may hold anything else."""
    if sequence.rows is None and not same(sequence.length, 0):
        raise Opaque(_CANNOT)
    return 0 if sequence.rows is None else sequence.rows


def as_sequence(sequences: Sequences, content: Value) -> Sequence:
    """A list's content as a Sequence. Lists in it are copied, and so have to be frozen."""
    if isinstance(content, Sequence):
        return content
    if type(content) is not list:
        raise Opaque(Lost.refusal)
    if content and all(isinstance(value, List) for value in content):
        sequences.paths.state.frozen |= {row.key for row in content}
        parts, rows = [row.flat() for row in content], len(content)
    else:
        starts = [at for at, v in enumerate(content) if not (at and same(v, content[at - 1]))]
        runs = zip(starts[: MAX_WRITTEN_OUT + 1], [*starts[1:], len(content)], strict=False)
        parts, rows = [Sequence(b - a, sequences.encode(content[a])) for a, b in runs], None
    if len(parts) > MAX_WRITTEN_OUT:
        raise Opaque(_CANNOT)
    joined = sequences.empty
    for part in parts:
        joined = sequences.join(joined, part)
    return replace(joined, rows=rows, writes=())
