"""What stands in for a definition of the prelude, where a proof needs more than it shows.

Each takes the machine and the arguments. With `Declined`, it leaves the call to the prelude.
"""

from dataclasses import replace
from functools import partial

from dpcheck.core.rules import Rules
from dpcheck.proof.logic.terms import TRUE, greatest, least, lift
from dpcheck.proof.running import arithmetic, containers, sequences
from dpcheck.proof.running.arithmetic import greater
from dpcheck.proof.running.loops import fold, for_each
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.primitives import unpack, write
from dpcheck.proof.running.scalars import Kind, Scalar, as_scalar, scalar
from dpcheck.proof.running.sequences import field
from dpcheck.proof.running.values import Seq, Value, merge


class Declined:
    """The definition serves for these arguments."""


OVERRIDES = Rules[str, Value | Declined]()


def _better(largest: bool, m: Machine, best: Value, rival: Value) -> Value:
    """Rounding may choose the other of two numbers, but the exact extreme is that of their exact
    values. It then moves no further than they do."""
    pair = (rival, best) if largest else (best, rival)
    chosen = merge(greater(m, *pair, strict=True), rival, best)
    x, y = as_scalar(pair[0]), as_scalar(pair[1])
    if type(chosen) is not Scalar or chosen.compared is chosen.term or not (x and y):
        return chosen
    ends = arithmetic.number(x).term, arithmetic.number(y).term
    return replace(chosen, term=greatest(*ends) if largest else least(*ends))


def _extreme_with_place(largest: bool, m: Machine, items: Value) -> Value | Declined:
    """The extreme of a list of any length, whose place a later `index` may ask for."""
    seq = _of_kind(m, items, "list", "tuple")
    if not (m.seeks_places and seq and seq.stretch) or seq.stretch.present:
        return Declined()

    def step(best: Value, entry: Value) -> Value:
        def against(old: Value) -> Value:
            if old is None:
                return entry
            rival, held = field(entry, 1), field(old, 1)
            pair = (rival, held) if largest else (held, rival)
            return merge(greater(m, *pair, strict=True), entry, old)

        return m.each(best, against)

    def found(best: Value) -> Value:
        if best is None:
            m.fail(TRUE, "ValueError", largest)
        return best

    best = m.each(fold(m, sequences.enumerated(seq, lift(0)), None, step), found)
    m.extremes[seq, field(best, 1)] = field(best, 0)
    return field(best, 1)


for _name, _largest in (("max", True), ("min", False)):
    OVERRIDES[f"{_name}(first, second)"] = partial(_better, _largest)
    OVERRIDES[f"{_name}(items)"] = partial(_extreme_with_place, _largest)


@OVERRIDES.of(".index(items, wanted)")
def _index(m: Machine, items: Value, wanted: Value) -> Value:
    """A loop that is left early would have other rounds in the two runs."""
    seq = _of_kind(m, items, "list", "tuple")
    if seq is None or (seq.stretch and (seq, wanted) not in m.extremes):
        return m.unknown(".index", items, wanted)
    return scalar(containers.first_index(m, seq, wanted), Kind.INT)


@OVERRIDES.of(".get(table, key, default)")
def _get(m: Machine, table: Value, key: Value, default: Value) -> Value:
    """One look, where the definition takes two."""

    def modelled() -> Value:
        containers.require_dict(m, table)
        found, value = containers.look_up(m, containers.content(m, table), key)
        return merge(found, value, default)

    return m.or_unknown(modelled, ".get", table, key, default)


@OVERRIDES.of(".copy(container)")
def _copy(m: Machine, container: Value) -> Value | Declined:
    """A copy of a dict of any size is still known to have each key once."""
    seq = _of_kind(m, container, "dict")
    return Declined() if seq is None else m.allocate(seq)


@OVERRIDES.of(".update(table, source)")
def _update(m: Machine, table: Value, source: Value) -> Value | Declined:
    """A dict that grows with the input is kept as its writes, and these may be made again."""
    seq = _of_kind(m, source, "dict")
    if seq is None:
        return Declined()

    def enter(entry: Value) -> None:
        key, value = unpack(m, "2", entry).items
        write(m, "", value, table, key)

    entries = replace(seq, kind="list")
    for_each(m, lambda: entries, enter)
    return None


def _of_kind(m: Machine, value: Value, *kinds: str) -> Seq | None:
    seq = m.peek(value)
    return seq if type(seq) is Seq and seq.kind in kinds else None
