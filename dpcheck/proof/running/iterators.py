"""What a loop takes its items from: lists, views and iterators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from dpcheck.proof.logic.terms import eq, some
from dpcheck.proof.running import arithmetic, containers, sequences
from dpcheck.proof.running.arithmetic import is_unknown, truth
from dpcheck.proof.running.loops import RESIZED, Source
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.values import Seq, Unsupported, Value, family


@dataclass(frozen=True)
class Lazy:
    """An iterator, or a view of the dict `viewed`. It is never kept in a variable."""

    source: Source
    viewed: Value = None
    view: str | None = None


Operand: TypeAlias = Value | Lazy


def source_of(m: Machine, value: Operand) -> Source:
    """The items of a value that is looped over."""
    if isinstance(value, Lazy):
        return value.source
    if is_unknown(value) or not _is_listed(m, value):
        seq = containers.elements(m, m.unknown("iteration", m.seal(value)))
        return lambda: seq
    items = _live([lambda: containers.content(m, value)], lambda seq: containers.elements(m, seq))
    return _of_fixed_length(m, items) if family(m.peek(value)) == ("dict", None) else items


def view(m: Machine, name: str, table: Value) -> Lazy:
    if not _is_listed(m, table):
        return Lazy(_on_demand(lambda: source_of(m, _unknown_view(m, name, table))), table, name)
    items = _live([lambda: containers.content(m, table)], lambda seq: containers.view(seq, name))
    return Lazy(_of_fixed_length(m, items), table, name)


def _unknown_view(m: Machine, name: str, table: Value) -> Value:
    return m.unknown(f"view {name}", m.seal(table))


def _on_demand(make: Callable[[], Source]) -> Source:
    made: list[Source] = []

    def source() -> Seq:
        if not made:
            made.append(make())
        return made[0]()

    return source


def enumerated(m: Machine, items: Operand, start: Value) -> Lazy:
    source, first = source_of(m, items), arithmetic.whole(start)
    return Lazy(_live([source], lambda seq: sequences.enumerated(seq, first)))


def backwards(m: Machine, items: Operand) -> Lazy:
    if type(items) is Lazy and items.view is None:
        raise Unsupported("reverses an iterator")
    return Lazy(_live([_of_fixed_length(m, source_of(m, items))], sequences.backwards))


def zipped(m: Machine, collections: list[Operand], strict: Value) -> Lazy:
    sources = [source_of(m, each) for each in collections]
    rows = _live(sources, lambda *seqs: sequences.zipped(list(seqs)))
    if strict is False:
        return Lazy(rows)
    checks = truth(m, strict)

    def checked() -> Seq:
        sizes = [sequences.length(source()) for source in sources]
        uneven = checks & some(~eq(size, sizes[0]) for size in sizes)
        m.exclude(uneven, "zips lists whose lengths may differ")
        return rows()

    return Lazy(checked)


def _is_listed(m: Machine, value: Value) -> bool:
    """Whether its items are known: not so for a dict that is kept as a list of writes."""
    seq = m.peek(value)
    if type(seq) is Seq and seq.kind == "dict" and seq.stretch:
        return seq.stretch.keyed and not seq.slots
    return not is_unknown(seq)


def _of_fixed_length(m: Machine, items: Source) -> Source:
    """An iterator over a dict, or a reversed one, notes the length as soon as it is made."""
    first = items()

    def source() -> Seq:
        if (now := items()) is not first:
            m.exclude(~eq(sequences.length(now), sequences.length(first)), RESIZED)
        return now

    return source


def _live(sources: list[Source], build: Callable[..., Seq]) -> Source:
    """`build` on the sources as they stand. While they stay the same, so does the result."""
    last: list[tuple[list[Seq], Seq]] = []

    def source() -> Seq:
        seqs = [each() for each in sources]
        if not last or seqs != last[0][0]:
            last[:] = [(seqs, build(*seqs))]
        return last[0][1]

    return source
