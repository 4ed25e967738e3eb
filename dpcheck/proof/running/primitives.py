"""The prover's rule for each primitive. Each takes the machine, the option and the operands."""

from dataclasses import replace
from fractions import Fraction

from dpcheck.core import primitives
from dpcheck.core.primitives import Op, meaning
from dpcheck.core.rules import Rules
from dpcheck.proof.logic.terms import FALSE, TRUE, Term, lift, lt, some
from dpcheck.proof.running import arithmetic, containers, iterators, sequences
from dpcheck.proof.running.arithmetic import is_unknown, truth
from dpcheck.proof.running.iterators import Lazy, Operand
from dpcheck.proof.running.loops import fold
from dpcheck.proof.running.machine import TRUTH, Machine
from dpcheck.proof.running.scalars import Kind, Scalar, scalar
from dpcheck.proof.running.sequences import field
from dpcheck.proof.running.values import (
    Ref,
    Seq,
    Unsupported,
    Value,
    family,
    is_concrete,
    merge,
    options,
    parts_of,
    seq_of,
)

PRIMITIVES = Rules[Op, Operand]()
TAKES_LAZY = (Op.IN_PLACE, Op.CONTAINS, Op.LENGTH, Op.UNPACK)  # besides those that make one

_CONTAINERS: dict[str, type] = {"list": list, "tuple": tuple, "dict": dict, "range": range}


@PRIMITIVES.of(Op.ARITHMETIC)
def operate(m: Machine, op: str, a: Value, b: Value) -> Value:
    def modelled(x: Value, y: Value) -> Value:
        first, second = m.peek(x), m.peek(y)
        if type(first) is not Seq and type(second) is not Seq:
            return arithmetic.binary(m, op, x, y)
        for seq, other in ((first, second), (second, first)):
            if type(seq) is Seq and seq.kind in ("list", "tuple"):
                if op == "*":
                    return m.allocate(sequences.repeated(seq, arithmetic.whole(other)))
                if op == "+" and type(other) is Seq and other.kind == seq.kind:
                    return m.allocate(sequences.concatenated(seq, other))
        raise Unsupported(f"uses {op} on a container")

    def one(x: Value, y: Value) -> Value:
        return m.or_unknown(lambda: modelled(x, y), op, x, y)

    return m.each(m.peek(a), lambda x: m.each(m.peek(b), lambda y: one(x, y)))


@PRIMITIVES.of(Op.IN_PLACE)
def _in_place(m: Machine, op: str, old: Operand, more: Operand) -> Value:
    def one(value: Value) -> Value:
        if type(value) is Ref and op == "+":
            containers.extend(m, value, iterators.source_of(m, more)())
            return value
        content = m.peek(value)
        in_place = type(content) is Seq and content.kind in ("list", "dict")
        numeric = op in ("-", "/") or (op == "+" and family(_kept(more)) is Kind.REAL)
        if in_place or (is_unknown(value) and not numeric):
            raise Unsupported(f"may change a list or dict in place with {op}=")
        return operate(m, op, value, _kept(more))

    return m.each(_kept(old), one)


def _kept(value: Operand) -> Value:
    if isinstance(value, Lazy):
        raise Unsupported("keeps an iterator for later")
    return value


@PRIMITIVES.of(Op.SIGN)
def _sign(m: Machine, sign: str, value: Value) -> Value:
    def one(x: Value) -> Value:
        if is_concrete(x):
            return arithmetic.natively(m, meaning(Op.SIGN, sign), x)
        return m.or_unknown(lambda: arithmetic.binary(m, sign, 0, x), f"sign {sign}", x)

    return m.each(value, one)


@PRIMITIVES.of(Op.NUMBER)
def _number(m: Machine, name: str, *arguments: Value) -> Value:
    def modelled(*args: Value) -> Value:
        if name == "pow" and len(args) == 2:
            return operate(m, "**", *args)
        if all(map(is_concrete, args)):
            return arithmetic.natively(m, meaning(Op.NUMBER, name), *args)
        if name == "Fraction" and len(args) == 2 and args[1] is not None:
            top, bottom = (Scalar(arithmetic.whole(x), Kind.FLOAT, is_fraction=TRUE) for x in args)
            return arithmetic.binary(m, "/", top, bottom)
        if len(args) > 2 or args[1:] == (None,):
            raise Unsupported(f"calls {name} in a way that has no model")
        return arithmetic.function(m, name, *args)

    return m.each_of(arguments, lambda *args: m.or_unknown(lambda: modelled(*args), name, *args))


@PRIMITIVES.of(Op.ROUNDING_ERROR)
def _rounding_error(_m: Machine, _: str, total: Value, addend: Value) -> Value:
    """Only the real runs can show that it matters for numbers that are not known."""
    return primitives.rounding_error(total, addend)


@PRIMITIVES.of(Op.TRUTH)
def _truth(m: Machine, _: str, value: Value) -> Value:
    return m.or_unknown(lambda: scalar(truth(m, value), Kind.BOOL), Op.TRUTH, value)


@PRIMITIVES.of(Op.NOT)
def _not(m: Machine, _: str, value: Value) -> Value:
    return scalar(~truth(m, value), Kind.BOOL)


@PRIMITIVES.of(Op.COMPARE)
def _compare(m: Machine, op: str, a: Value, b: Value) -> Value:
    def holds() -> Term:
        if op in ("==", "!="):
            return arithmetic.equal(m, a, b) if op == "==" else ~arithmetic.equal(m, a, b)
        larger, smaller = (a, b) if ">" in op else (b, a)
        return arithmetic.greater(m, larger, smaller, strict="=" not in op)

    found = m.or_unknown(lambda: scalar(holds(), Kind.BOOL), op, a, b)
    return scalar(truth(m, found), Kind.BOOL)


@PRIMITIVES.of(Op.IDENTICAL)
def _identical(m: Machine, _: str, a: Value, b: Value) -> Value:
    return scalar(arithmetic.identical(m, a, b), Kind.BOOL)


@PRIMITIVES.of(Op.CONTAINS)
def _contains(m: Machine, _: str, item: Operand, items: Operand) -> Value:
    wanted, container = _kept(item), _searched(m, items)

    def holds() -> Term:
        seq = containers.content(m, container)
        if seq.kind == "dict":
            return containers.look_up(m, seq, wanted)[0]
        if seq.kind == "str":
            raise Unsupported("searches a string")
        if not seq.stretch:
            return some(guard & arithmetic.equal(m, each, wanted) for guard, each in seq.slots)

        def step(found: Value, item: Value) -> Value:
            return scalar(truth(m, found) | arithmetic.equal(m, item, wanted), Kind.BOOL)

        return truth(m, fold(m, seq, False, step))

    found = m.or_unknown(lambda: scalar(holds(), Kind.BOOL), Op.CONTAINS, wanted, container)
    return scalar(truth(m, found), Kind.BOOL)


def _searched(m: Machine, items: Operand) -> Value:
    """What `in` looks through. A dict holds what its keys do."""
    if not isinstance(items, Lazy) or items.view is None:
        return _kept(items)
    if items.view == "keys":
        containers.require_dict(m, items.viewed)
        return items.viewed
    return items.source()


@PRIMITIVES.of(Op.IS_KIND)
def _is_kind(m: Machine, kind: str, value: Value) -> Value:
    def holds(option: Value) -> Term:
        if is_unknown(option):
            return TRUTH(m.unknown(f"is_kind {kind}", option, safe=True).term)
        if type(option) is Seq:
            return lift(option.kind == kind)
        if type(option) is not Scalar:
            return lift(primitives.is_kind(option, kind))
        if option.kind is Kind.WORD:
            return lift(kind == "str")
        return option.is_fraction if kind == "Fraction" else lift(kind == "number")

    tests = [(guard, holds(option)) for guard, option in options(m.peek(value))]
    if all(test is tests[0][1] for _, test in tests):
        return scalar(tests[0][1], Kind.BOOL)
    return scalar(some(guard & test for guard, test in tests), Kind.BOOL)


@PRIMITIVES.of(Op.WITH_METHOD)
def _with_method(m: Machine, name: str, value: Value) -> Value:
    lacking = some(guard for guard, option in options(m.peek(value)) if _lacks(option, name))
    why = f"calls {name} on a value that has no such method"
    if lacking is TRUE:
        raise Unsupported(why)
    m.exclude(lacking, why)
    if is_unknown(value):
        m.unknown(f"with_method {name}", value)
    return value


def _lacks(value: Value, method: str) -> bool:
    if type(value) is Seq:
        return not hasattr(_CONTAINERS.get(value.kind, str), method)
    if family(value) is Kind.WORD:
        return not hasattr(str, method)
    return not is_unknown(value)


@PRIMITIVES.of(Op.LIST)
def _list(m: Machine, _: str, *items: Value) -> Value:
    return m.allocate(seq_of("list", items))


@PRIMITIVES.of(Op.TUPLE)
def _tuple(_m: Machine, _: str, *items: Value) -> Value:
    return seq_of("tuple", items)


@PRIMITIVES.of(Op.DICT)
def _dict(m: Machine, _: str, *parts: Value) -> Value:
    table = m.new("dict")
    for key, value in zip(parts[::2], parts[1::2], strict=True):
        containers.set_item(m, table, key, value)
    return table


@PRIMITIVES.of(Op.SLICE)
def _slice(_m: Machine, _: str, *ends: Value) -> Value:
    return seq_of("slice", ends)


def _is_slice(index: Value) -> bool:
    return type(index) is Seq and index.kind == "slice"


@PRIMITIVES.of(Op.RANGE)
def _range(m: Machine, _: str, *arguments: Value) -> Value:
    def modelled(*args: Value) -> Value:
        start, stop, step = args if len(args) == 3 else (0, *args, 1)
        if not isinstance(step, int) or step == 0:
            raise Unsupported("calls range in a way that has no model")
        ends = arithmetic.whole(start), arithmetic.whole(stop)
        return sequences.whole_range(*ends, int(step), m.size or 0)

    return m.each_of(
        arguments, lambda *args: m.or_unknown(lambda: modelled(*args), Op.RANGE, *args)
    )


@PRIMITIVES.of(Op.LENGTH)
def _length(m: Machine, _: str, value: Operand) -> Value:
    if isinstance(value, Lazy) and value.view:
        return size(m, value.source())
    return m.each_of([_kept(value)], lambda x: m.or_unknown(lambda: size(m, x), Op.LENGTH, x))


def size(m: Machine, value: Value) -> Value:
    seq = containers.content(m, value)
    if seq.kind != "dict" and seq.stretch and seq.stretch.present:
        return fold(m, seq, 0, lambda total, _: operate(m, "+", total, 1))
    return scalar(sequences.length(seq), Kind.INT)


@PRIMITIVES.of(Op.GET)
def _get(m: Machine, _: str, container: Value, index: Value) -> Value:
    def modelled() -> Value:
        if not _is_slice(index):
            return containers.get_item(m, container, index)
        seq, (*ends, step) = containers.content(m, container), parts_of(index)
        if seq.kind in ("dict", "str") or not (step is None or (type(step) is int and step)):
            raise Unsupported("takes a slice that has no model")
        start, stop = (None if end is None else arithmetic.whole(end) for end in ends)
        return m.allocate(sequences.sliced(seq, start, stop, step or 1))

    return m.or_unknown(modelled, Op.GET, container, index)


@PRIMITIVES.of(Op.SET)
def write(m: Machine, _: str, value: Value, container: Value, index: Value) -> None:
    def into(target: Value) -> None:
        if not _is_slice(index):
            containers.set_item(m, target, index, value)
            return
        seq, (*ends, step) = containers.content(m, target), parts_of(index)
        start, stop = (None if end is None else arithmetic.whole(end) for end in ends)
        if step is not None or seq.kind != "list":
            raise Unsupported("assigns to a slice with a step")
        if start is not stop:
            odd = (lt(end, 0) for end in (start, stop) if end)
            crossed = lt(stop, start) if start and stop else FALSE
            m.exclude(some(odd) | crossed, "assigns to a slice that counts from the end")
        m.store(target, containers.spliced(seq, start, stop, containers.elements(m, value)))

    m.each(container, into)


@PRIMITIVES.of(Op.APPEND)
def _append(m: Machine, _: str, items: Value, item: Value) -> None:
    m.each(items, lambda target: containers.extend(m, target, seq_of("list", [item])))


@PRIMITIVES.of(Op.POP)
def _pop(m: Machine, _: str, container: Value, *arguments: Value) -> Value:
    return m.each(container, lambda target: containers.pop(m, target, *arguments))


@PRIMITIVES.of(Op.UNPACK)
def unpack(m: Machine, count: str, value: Operand) -> Seq:
    seq = value.source() if isinstance(value, Lazy) else containers.elements(m, value)
    found = scalar(sequences.length(seq), Kind.INT)
    m.fail(~arithmetic.equal(m, found, int(count)), "ValueError", found)
    return seq_of("tuple", (sequences.item(seq, lift(k)) for k in range(int(count))))


@PRIMITIVES.of(Op.AS_TUPLE)
def _as_tuple(m: Machine, _: str, items: Value) -> Value:
    return replace(containers.content(m, items), kind="tuple")


@PRIMITIVES.of(Op.SORT)
def _sort(m: Machine, _: str, items: Value, ranks: Value, reverse: Value) -> Value:
    """By insertion, which keeps equals in their order."""
    seq, keys = containers.content(m, items), containers.content(m, ranks)
    if seq.stretch or keys.stretch or not isinstance(reverse, int):
        return m.allocate(containers.elements(m, m.unknown(Op.SORT, seq, keys, reverse)))
    seq, keys = sequences.packed(seq), sequences.packed(keys)
    rows: list[Value] = [seq_of("tuple", pair) for pair in zip(keys.items, seq.items, strict=True)]
    for last, (guard, _item) in enumerate(seq.slots):
        for k in range(last, 0, -1):
            m.spend()
            a, b = rows[k - 1], rows[k]
            pair = (field(b, 0), field(a, 0)) if reverse else (field(a, 0), field(b, 0))

            def above(pair: tuple[Value, Value] = pair) -> Value:
                return scalar(arithmetic.greater(m, *pair, strict=True), Kind.BOOL)

            swap = truth(m, m.branch(guard, above, lambda: False))
            if swap is FALSE:
                break
            rows[k - 1], rows[k] = merge(swap, b, a), merge(swap, a, b)
    slots = ((guard, field(row, 1)) for (guard, _item), row in zip(seq.slots, rows, strict=True))
    return m.allocate(Seq("list", tuple(slots)))


@PRIMITIVES.of(Op.VIEW)
def _view(m: Machine, name: str, table: Operand) -> Lazy:
    return iterators.view(m, name, _kept(table))


@PRIMITIVES.of(Op.ENUMERATE)
def _enumerate(m: Machine, _: str, items: Operand, start: Operand) -> Lazy:
    return iterators.enumerated(m, items, _kept(start))


@PRIMITIVES.of(Op.ZIP)
def _zip(m: Machine, _: str, *operands: Operand) -> Lazy:
    return iterators.zipped(m, list(operands[:-1]), _kept(operands[-1]))


@PRIMITIVES.of(Op.REVERSED)
def _reversed(m: Machine, _: str, items: Operand) -> Lazy:
    return iterators.backwards(m, items)


@PRIMITIVES.of(Op.SEARCH_TEXT)
def _search_text(m: Machine, method: str, *operands: Value) -> Value:
    return m.unknown(f"search_text {method}", *operands)


@PRIMITIVES.of(Op.FORMAT)
def _format(m: Machine, _: str, *parts: Value) -> Value:
    return m.unknown(Op.FORMAT, *parts)


def check_format(m: Machine, part: Value) -> None:
    """Raise where a field of a message has a format that does not suit the type of its value."""
    if type(part) is not Seq or not parts_of(part)[2]:
        return
    value, conversion, form = parts_of(part)
    for guard, option in options(m.peek(value)):
        if is_unknown(option):
            m.exclude(guard, "formats a value whose type is not known")
            continue
        for test, sample in _one_of_each_type(option):
            try:
                meaning(Op.FORMAT)((sample, conversion, form))
            except (TypeError, ValueError) as error:
                m.fail(guard & test, type(error).__name__, str(error))


def _one_of_each_type(value: Value) -> list[tuple[Term, object]]:
    """A value of each type that this one may have, with when it does."""
    if type(value) is Seq:
        return [(TRUE, "" if value.kind == "str" else ())]
    if type(value) is not Scalar:
        return [(TRUE, value)]
    if value.kind in (Kind.BOOL, Kind.WORD):
        return [(TRUE, True if value.kind is Kind.BOOL else "")]
    is_int = ~value.is_float & ~value.is_fraction
    return [(is_int, 1), (value.is_float, 1.0), (value.is_fraction, Fraction(1))]
