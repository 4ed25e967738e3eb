"""Lists and tuples, whose length and whose indexes may be unknown."""

from collections.abc import Callable
from dataclasses import replace

from dpcheck.constants import Patience
from dpcheck.proof.logic.terms import (
    FALSE,
    Term,
    eq,
    floor,
    greatest,
    ite,
    le,
    least,
    lift,
    lt,
)
from dpcheck.proof.running.scalars import Kind, scalar
from dpcheck.proof.running.values import (
    Absent,
    Seq,
    Stretch,
    Unsupported,
    Value,
    as_stretch,
    count_of,
    is_present,
    merge,
    overwritten,
    ranks,
    seq_of,
)

MOST_SLOTS: Patience[int] = 400  # a longer list of known length is a stretch too
_MOST_OPEN_SLOTS: Patience[int] = 12  # likewise, if only a bound on its length is known


def gapless(seq: Seq) -> Stretch:
    """`seq` by index."""
    if seq.stretch and seq.stretch.present:
        raise Unsupported("needs the place of an item in a filtered list")
    return as_stretch(seq)


def length(seq: Seq) -> Term:
    if seq.stretch is None:
        return count_of(guard for guard, _ in seq.slots)
    if seq.kind == "dict" and (seq.slots or not seq.stretch.keyed):
        raise Unsupported("needs the size of a dict that grows with the input")
    return gapless(seq).count


def item(seq: Seq, index: Term) -> Value:
    if index.op == "const" and seq.is_plain and 0 <= index.data < len(seq.slots):
        return seq.slots[int(index.data)][1]
    return gapless(seq).at(index)


def with_item(seq: Seq, index: Term, value: Value) -> Seq:
    if seq.stretch is None:
        rows = zip(seq.slots, ranks(seq.slots), strict=False)
        tests = [guard & eq(index, rank) for (guard, _), rank in rows]
        return Seq(seq.kind, overwritten(seq.slots, tests, lambda _: value))
    old = gapless(seq)
    return Seq(seq.kind, (), Stretch(old.count, lambda j: merge(eq(j, index), value, old.at(j))))


def spelled_out(kind: str, stretch: Stretch, most: int = _MOST_OPEN_SLOTS) -> Seq:
    """A stretch without gaps, as slots if it is short."""
    count = stretch.count
    if count.high > (max(most, MOST_SLOTS) if count.op == "const" else most):
        return Seq(kind, (), stretch)
    return Seq(kind, tuple((lt(k, count), stretch.at(lift(k))) for k in range(int(count.high))))


def packed(seq: Seq) -> Seq:
    """`seq` with its absent slots last."""
    if seq.is_plain or seq.stretch:
        return seq
    return spelled_out(seq.kind, as_stretch(seq), len(seq.slots))


def mapped(seq: Seq, function: Callable[[Value], Value]) -> Seq:
    """`function`, which only takes apart or puts together, on each item."""
    old = seq.stretch
    stretch = old and replace(old, at=lambda j: function(old.at(j)), keyed=False)
    return Seq("list", tuple((guard, function(value)) for guard, value in seq.slots), stretch)


def concatenated(first: Seq, second: Seq) -> Seq:
    if second.stretch is None:
        return replace(first, slots=first.slots + second.slots)
    if first.stretch is None and not first.slots:
        return replace(second, kind=first.kind)
    a, b = as_stretch(first), as_stretch(second)

    def present(j: Term) -> Term:
        return ite(lt(j, a.count), is_present(a, j), is_present(b, j - a.count))

    stretch = Stretch(
        a.count + b.count,
        lambda j: merge(lt(j, a.count), a.at(j), b.at(j - a.count)),
        present if a.present or b.present else None,
    )
    return Seq(first.kind, (), stretch)


def repeated(seq: Seq, times: Term) -> Seq:
    times, whole, size = greatest(times, 0), gapless(seq), length(seq)
    if size.op != "const":
        raise Unsupported("repeats a list of unknown length")
    if not size.data:
        return seq
    stretch = Stretch(times * size, lambda j: whole.at(j - floor(j / size) * size))
    return spelled_out(seq.kind, stretch)


def backwards(seq: Seq) -> Seq:
    if seq.stretch is None:
        return Seq(seq.kind, seq.slots[::-1])
    old = as_stretch(seq)
    present = old.present and (lambda j: is_present(old, old.count - 1 - j))
    return Seq(seq.kind, (), Stretch(old.count, lambda j: old.at(old.count - 1 - j), present))


def steps(start: Term, stop: Term, step: int) -> Term:
    """The length of a range."""
    span = stop - start if step > 0 else start - stop
    return greatest(floor((span + abs(step) - 1) / abs(step)), 0)


def whole_range(start: Term, stop: Term, step: int, most: int) -> Seq:
    stretch = Stretch(steps(start, stop, step), lambda j: scalar(start + j * step, Kind.INT))
    return spelled_out("range", stretch, most)


def sliced(seq: Seq, start: Term | None, stop: Term | None, step: int) -> Seq:
    if seq.is_plain and all(end is None or end.op == "const" for end in (start, stop)):
        begin, end = (None if each is None else each.data for each in (start, stop))
        return Seq(seq.kind, seq.slots[begin:end:step])
    if start is None and stop is None and step < 0:
        return sliced(backwards(seq), None, None, -step)
    if start is None and stop is None and step == 1:
        return seq
    if step < 0:
        raise Unsupported("slices backwards")
    size = length(seq)

    def clamped(end: Term) -> Term:
        return ite(lt(end, 0), greatest(end + size, 0), least(end, size))

    first = lift(0) if start is None else start if start.low >= 0 else clamped(start)
    last = size if stop is None else clamped(stop)
    if seq.stretch is None:
        slots = []
        for (guard, value), rank in zip(seq.slots, ranks(seq.slots), strict=False):
            on_step = eq(floor((rank - first) / step) * step, rank - first)
            slots.append((guard & le(first, rank) & lt(rank, last) & on_step, value))
        return Seq(seq.kind, tuple(slot for slot in slots if slot[0] is not FALSE))
    whole = gapless(seq)
    stretch = Stretch(steps(first, last, step), lambda j: whole.at(first + j * step))
    return spelled_out(seq.kind, stretch)


def enumerated(seq: Seq, start: Term) -> Seq:
    def pair(index: Term, value: Value) -> Value:
        return seq_of("tuple", (scalar(start + index, Kind.INT), value))

    if seq.stretch is None:
        rows = zip(seq.slots, ranks(seq.slots), strict=False)
        return Seq("list", tuple((guard, pair(rank, value)) for (guard, value), rank in rows))
    whole = gapless(seq)
    return Seq("list", (), Stretch(whole.count, lambda j: pair(j, whole.at(j))))


def zipped(seqs: list[Seq]) -> Seq:
    if not seqs:
        return Seq("list")
    wholes = [gapless(seq) for seq in seqs]
    count = wholes[0].count
    for whole in wholes[1:]:
        count = least(count, whole.count)
    stretch = Stretch(count, lambda j: seq_of("tuple", (item(seq, j) for seq in seqs)))
    most = min((len(seq.slots) for seq in seqs if not seq.stretch), default=None)
    if most is None:
        return Seq("list", (), stretch)
    return Seq("list", tuple((lt(k, count), stretch.at(lift(k))) for k in range(most)))


def field(record: Value, index: int) -> Value:
    """A part of one of our own tuples."""
    if record is Absent.NOTHING:
        return record
    assert type(record) is Seq
    return record.slots[index][1]
