"""The functions and methods of the language that take the items of something."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from dpcheck.core.operations import FUNCTIONS
from dpcheck.proof.logic.terms import FALSE, TRUE, Term, greatest, least, lift, some
from dpcheck.proof.running import arithmetic, containers, sequences
from dpcheck.proof.running.arithmetic import greater, truth
from dpcheck.proof.running.loops import for_each
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.scalars import Kind, Scalar, as_scalar, scalar
from dpcheck.proof.running.sequences import field
from dpcheck.proof.running.values import Seq, Unsupported, Value, is_concrete, merge, seq_of

# Hands each item to a function. A generator is fused with what takes its items.
Feed: TypeAlias = Callable[[Callable[[Value], Any]], None]
Key: TypeAlias = Callable[[Value], Value] | None


def feed_of(m: Machine, seq: Seq) -> Feed:
    return lambda body: for_each(m, lambda: seq, body)


def operate(m: Machine, op: str, a: Value, b: Value) -> Value:
    """A binary operator, on any values."""

    def modelled(x: Value, y: Value) -> Value:
        first, second = m.peek(x), m.peek(y)
        if type(first) is not Seq and type(second) is not Seq:
            return arithmetic.binary(m, op, x, y)
        seq, other = (first, second) if type(first) is Seq else (second, first)
        if seq.kind in ("list", "tuple") and op == "*":
            return m.allocate(sequences.repeated(seq, arithmetic.whole(other)))
        if seq.kind in ("list", "tuple") and op == "+" and getattr(other, "kind", None) == seq.kind:
            return m.allocate(sequences.concatenated(first, second))
        raise Unsupported(f"uses {op} on a container")

    def one(x: Value, y: Value) -> Value:
        return m.or_unknown(lambda: modelled(x, y), op, x, y)

    return m.each(m.peek(a), lambda x: m.each(m.peek(b), lambda y: one(x, y)))


def fold(m: Machine, feed: Feed, start: Value, step: Callable[[Value, Value], Value]) -> Value:
    name = f"fold {m.number('fold')}"
    m.set(name, start)
    feed(lambda item: m.set(name, step(m.get(name), item)))
    result = m.get(name)
    del m.state.store[name]
    return result


def collect(m: Machine, feed: Feed, kind: str = "list") -> Value:
    """A new list of the items, or a dict of them."""
    target = m.allocate(Seq(kind))

    def add(item: Value) -> None:
        if kind == "list":
            containers.change(m, target, "append", item)
        else:
            containers.set_item(m, target, *unpacked(m, item, 2))

    feed(add)
    return target


def unpacked(m: Machine, value: Value, wanted: int) -> list[Value]:
    seq = containers.elements(m, value)
    size = sequences.length(seq)
    m.fail(
        ~arithmetic.equal(m, scalar(size, Kind.INT), wanted), "ValueError", scalar(size, Kind.INT)
    )
    return [sequences.item(seq, lift(k)) for k in range(wanted)]


def size(m: Machine, value: Value) -> Value:
    seq = containers.content(m, value)
    if seq.kind != "dict" and seq.stretch and seq.stretch.present:
        return fold(m, feed_of(m, seq), 0, lambda total, _: operate(m, "+", total, 1))
    return scalar(sequences.length(seq), Kind.INT)


def quantified(m: Machine, feed: Feed, name: str) -> Value:
    """`any` or `all`, which here look at every item."""

    def step(so_far: Value, item: Value) -> Value:
        a, b = truth(m, so_far), truth(m, item)
        return scalar(a | b if name == "any" else a & b, Kind.BOOL)

    with m.lazily():
        return fold(m, feed, name == "all", step)


def contains(m: Machine, container: Value, wanted: Value) -> Term:
    seq = containers.content(m, container)
    if seq.kind == "dict":
        return containers.look_up(m, seq, wanted)[0]
    if seq.kind == "str":
        raise Unsupported("searches a string")
    if not seq.stretch:
        return some(guard & arithmetic.equal(m, each, wanted) for guard, each in seq.slots)

    def step(found: Value, item: Value) -> Value:
        return scalar(truth(m, found) | arithmetic.equal(m, item, wanted), Kind.BOOL)

    return truth(m, fold(m, feed_of(m, seq), False, step))


def extreme(m: Machine, feed: Feed, name: str, key: Key, default: list[Value]) -> Value:
    """`max` or `min`. Of equals, the first wins."""

    def step(best: Value, item: Value) -> Value:
        rank = key(item) if key else item
        new = seq_of("tuple", (rank, item) if key else (item,))

        def against(old: Value) -> Value:
            if old is None:
                return new
            pair = (rank, field(old, 0)) if name == "max" else (field(old, 0), rank)
            best = merge(greater(m, *pair, strict=True), new, old)
            return best if key else seq_of("tuple", [_exact_extreme(name, field(best, 0), *pair)])

        return m.each(best, against)

    def result(best: Value) -> Value:
        if best is None and not default:
            m.fail(TRUE, "ValueError", name)
        return default[0] if best is None else best.items[-1]

    return m.each(fold(m, feed, None, step), result)


def _exact_extreme(name: str, chosen: Value, a: Value, b: Value) -> Value:
    """Rounding may choose the other of two numbers, but the exact extreme is that of their exact
    values. It then moves no further than they do."""
    x, y = as_scalar(a), as_scalar(b)
    if type(chosen) is not Scalar or chosen.compared is chosen.term or not (x and y):
        return chosen
    ends = arithmetic.number(x).term, arithmetic.number(y).term
    return replace(chosen, term=greatest(*ends) if name == "max" else least(*ends))


def extreme_with_place(m: Machine, seq: Seq, name: str) -> Value:
    """`max` or `min` of a list, whose place a later `index` may ask for."""
    numbered = feed_of(m, sequences.enumerated(seq, lift(0)))
    best = extreme(m, numbered, name, lambda entry: field(entry, 1), [])
    m.extremes[seq, field(best, 1)] = field(best, 0)
    return field(best, 1)


def in_order(m: Machine, seq: Seq, key: Key, reverse: Value) -> Value:
    """The items of `sorted`, by insertion, which keeps equals in their order."""
    keys = (
        m.peek(collect(m, lambda add: for_each(m, lambda: seq, lambda x: add(key(x)))))
        if key
        else seq
    )
    if seq.stretch or keys.stretch or not is_concrete(reverse):
        return containers.elements(m, m.unknown("sorted", seq, keys, reverse))
    seq, keys = sequences.packed(seq), sequences.packed(keys)
    rows = [seq_of("tuple", pair) for pair in zip(keys.items, seq.items, strict=True)]
    for last, (guard, _) in enumerate(seq.slots):
        for k in range(last, 0, -1):
            m.spend()
            a, b = rows[k - 1], rows[k]
            pair = (field(b, 0), field(a, 0)) if reverse else (field(a, 0), field(b, 0))

            def above(pair: tuple[Value, Value] = pair) -> Value:
                return scalar(greater(m, *pair, strict=True), Kind.BOOL)

            swap = truth(m, m.branch(guard, above, lambda: False))
            if swap is FALSE:
                break
            rows[k - 1], rows[k] = merge(swap, b, a), merge(swap, a, b)
    return Seq(
        "list", tuple((g, field(row, 1)) for (g, _), row in zip(seq.slots, rows, strict=True))
    )


def read_method(m: Machine, receiver: Value, name: str, args: list[Value]) -> Value:
    """A method that changes nothing."""
    seq = containers.content(m, receiver)
    match seq.kind, name, args:
        case "list" | "dict", "copy", []:
            return m.allocate(seq)
        case "dict", "get", [key, *default] if len(default) < 2:
            found, value = containers.look_up(m, seq, key)
            return merge(found, value, default[0] if default else None)
        case "list" | "tuple", "index", [value]:
            return scalar(containers.first_index(m, seq, value), Kind.INT)
        case "list" | "tuple", "count", [value]:

            def step(total: Value, item: Value) -> Value:
                return operate(m, "+", total, scalar(arithmetic.equal(m, item, value), Kind.BOOL))

            return fold(m, feed_of(m, seq), 0, step)
    raise Unsupported(f"calls {name} in a way that has no model")


def plain_function(m: Machine, name: str, args: list[Value], most_slots: int) -> Value:
    """A function that takes no items one by one, on values that are not choices."""
    match name, args:
        case "len", [value]:
            return size(m, value)
        case "bool", [value]:
            return scalar(truth(m, value), Kind.BOOL)
        case "range", [_] | [_, _] | [_, _, int()] if args[2:] != [0]:
            ends = [arithmetic.whole(each) for each in ([0, *args] if len(args) == 1 else args[:2])]
            return sequences.whole_range(ends[0], ends[1], int((args[2:] or [1])[0]), most_slots)
        case "divmod", [a, b]:
            return seq_of("tuple", (operate(m, "//", a, b), operate(m, "%", a, b)))
        case "pow", [a, b]:
            return operate(m, "**", a, b)
    if all(map(is_concrete, args)):
        return arithmetic.natively(m, FUNCTIONS[name], *args)
    if name == "Fraction" and len(args) == 2:
        top, bottom = (Scalar(arithmetic.whole(x), Kind.FLOAT, is_fraction=TRUE) for x in args)
        return arithmetic.binary(m, "/", top, bottom)
    if not 0 < len(args) <= 2 or args[1:] == [None]:
        raise Unsupported(f"calls {name} in a way that has no model")
    return arithmetic.function(m, name, *args)
