"""Reading and changing lists and dicts."""

from dataclasses import replace

from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Term,
    ite,
    le,
    lift,
    lt,
    some,
)
from dpcheck.proof.running import sequences
from dpcheck.proof.running.arithmetic import equal, is_unknown, whole
from dpcheck.proof.running.items import LENGTH, items_of
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.scalars import Kind, scalar
from dpcheck.proof.running.sequences import field
from dpcheck.proof.running.values import (
    Absent,
    Ref,
    Seq,
    Unsupported,
    Value,
    merge,
    options,
    overwritten,
    seq_of,
)


def content(m: Machine, value: Value) -> Seq:
    """The list, tuple, range or dict that a value must be."""
    value = m.peek(value)
    if type(value) is str:
        return seq_of("str", value)
    seqs = [option for _, option in options(value) if type(option) is Seq]
    if len(seqs) != 1:
        raise Unsupported("takes items from something that may not be a list")
    others = (guard for guard, option in options(value) if option is not seqs[0])
    m.exclude(some(others), "takes items from something that may not be a list")
    return seqs[0]


def require_dict(m: Machine, value: Value) -> None:
    if (kind := content(m, value).kind) != "dict":
        raise Unsupported(f"takes a {kind} for a dict")


def elements(m: Machine, value: Value) -> Seq:
    """What a loop over `value` gives."""
    if is_unknown(value):
        label = m.unknown("iteration", value).term
        return Seq("list", (), items_of(label, Kind.UNKNOWN, LENGTH(label)))
    seq = content(m, value)
    return view(seq, "keys") if seq.kind == "dict" else seq


def view(seq: Seq, name: str) -> Seq:
    """The keys, values or items of a dict."""
    if seq.kind != "dict" or (seq.stretch and (seq.slots or not seq.stretch.keyed)):
        raise Unsupported(f"takes the {name} of a dict that grows with the input")
    if name == "items":
        return replace(seq, kind="list")
    return sequences.mapped(seq, lambda entry: field(entry, int(name == "values")))


def _hashed(m: Machine, key: Value) -> None:
    for _, option in options(key):
        if type(option) is Seq and option.kind == "tuple" and option.is_plain:
            for part in option.items:
                _hashed(m, part)
        elif type(option) in (Ref, Seq) or is_unknown(option):
            raise Unsupported("uses a key that may have no hash")


def _matches(m: Machine, seq: Seq, key: Value) -> list[Term]:
    _hashed(m, key)
    return [guard & equal(m, field(entry, 0), key) for guard, entry in seq.slots]


def look_up(m: Machine, seq: Seq, key: Value) -> tuple[Term, Value]:
    """Whether a dict has the key, and its value."""
    if seq.stretch:
        for place in (*m.rounds, *m.pace.rounds) if seq.stretch.keyed and not seq.slots else ():
            if field(entry := seq.stretch.at(place), 0) == key:
                inside = le(0, place) & lt(place, seq.stretch.count)
                m.exclude(~inside, "looks up a key of unknown origin")
                return TRUE, field(entry, 1)
        raise Unsupported("looks up a key in a dict of any size")
    matches = _matches(m, seq, key)
    value: Value = Absent.NOTHING
    for match, entry in zip(matches, seq.items, strict=True):
        value = value if match is FALSE else merge(match, field(entry, 1), value)
    return some(matches), value


def _place(m: Machine, seq: Seq, index: Value) -> Term:
    at, size = whole(index), sequences.length(seq)
    m.fail(lt(at, -size) | le(size, at), "IndexError", seq.kind, scalar(le(size, 0), Kind.BOOL))
    return ite(lt(at, 0), at + size, at)


def get_item(m: Machine, container: Value, index: Value) -> Value:
    seq = content(m, container)
    if seq.kind != "dict":
        return m.each(index, lambda at: sequences.item(seq, _place(m, seq, at)))
    found, value = look_up(m, seq, index)
    m.fail(~found, "KeyError", index)
    return value


def set_item(m: Machine, target: Value, index: Value, value: Value) -> None:
    seq = content(m, target)
    if seq.kind == "dict":
        m.store(target, _with_entry(m, seq, index, value, may_grow=_may_grow(m, target, seq)))
        return
    place = _place(m, seq, index)
    m.store(target, sequences.with_item(seq, place, value))
    assert type(target) is Ref  # or it could not have been stored to
    m.written[target.address] = whole(index), place


def _may_grow(m: Machine, target: Value, seq: Seq) -> bool:
    """A dict that has its keys before a loop is followed key by key, so it must keep them."""
    return type(target) is not Ref or target.address > m.older or not seq.slots


def _with_entry(m: Machine, seq: Seq, key: Value, value: Value, *, may_grow: bool) -> Seq:
    entry = seq_of("tuple", (key, value))
    if seq.stretch:
        _hashed(m, key)
        return replace(seq, slots=(*seq.slots, (TRUE, entry)))
    matches = _matches(m, seq, key)
    slots = [*overwritten(seq.slots, matches, lambda old: seq_of("tuple", (field(old, 0), value)))]
    if not may_grow:
        m.exclude(~some(matches), "may add a key to a dict, in a loop over the input")
    elif (new := ~some(matches)) is not FALSE:
        slots.append((new, entry))
    return Seq("dict", tuple(slots))


def extend(m: Machine, target: Value, more: Seq) -> None:
    seq = content(m, target)
    if seq.kind != "list":
        raise Unsupported(f"takes a {seq.kind} for a list")
    m.store(target, sequences.concatenated(seq, more))


def pop(m: Machine, target: Value, *args: Value) -> Value:
    seq = content(m, target)
    match seq.kind, args:
        case "list", [] | [_]:
            place = _place(m, seq, args[0] if args else -1)
            result, seq = sequences.item(seq, place), spliced(seq, place, place + 1, Seq("list"))
        case "dict", [key, *default] if not seq.stretch and len(default) < 2:
            found, result = look_up(m, seq, key)
            if default:
                result = merge(found, result, default[0])
            else:
                m.fail(~found, "KeyError", key)
            rows = zip(_matches(m, seq, key), seq.slots, strict=True)
            seq = Seq("dict", tuple((guard & ~match, entry) for match, (guard, entry) in rows))
        case _:
            raise Unsupported("calls pop in a way that has no model")
    m.store(target, seq)
    return result


def spliced(seq: Seq, start: Term | None, stop: Term | None, middle: Seq) -> Seq:
    """`seq` with `middle` in place of a slice, which must not end before it starts."""
    before = sequences.sliced(seq, None, lift(0) if start is None else start, 1)
    after = Seq("list") if stop is None else sequences.sliced(seq, stop, None, 1)
    return sequences.concatenated(sequences.concatenated(before, middle), after)


def first_index(m: Machine, seq: Seq, value: Value) -> Term:
    if seq.stretch:
        return whole(m.extremes[seq, value])
    numbered = sequences.enumerated(seq, lift(0))
    matches = [guard & equal(m, each, value) for guard, each in seq.slots]
    m.fail(~some(matches), "ValueError", value)
    place = lift(0)
    for match, entry in zip(matches[::-1], numbered.items[::-1], strict=True):
        place = ite(match, whole(field(entry, 0)), place)
    return place
