"""Post-processing: the statements after a mechanism's last draw need no model.

What they return or raise is a function of the variables that they read. So if those are equal in
two runs, so are the outputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from dpcheck.core import analysis, forms
from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.primitives import size
from dpcheck.proof.running.values import (
    Absent,
    Ref,
    Seq,
    Unsupported,
    Value,
    inner_slots,
    seq_of,
)


@dataclass(frozen=True)
class Tail:
    """The statements from `start` on read the variables `whole`, and the lengths of `measured`.

    If they may change a list or dict in place, it matters which variables share one.
    """

    start: int
    whole: tuple[str, ...]
    measured: tuple[str, ...]
    may_change: bool

    def inputs(self, m: Machine) -> Value:
        values = [m.state.store.get(name, Absent.UNBOUND) for name in self.whole]
        everything = [*values, *map(m.get, self.measured)]
        addresses = list(_addresses(m, seq_of("tuple", everything)))
        known = [each for each in addresses if each is not None or self.may_change]
        if m.sealed or len(known) != len(set(known)):
            raise Unsupported("may keep one list under two names")
        return seq_of("tail", [*values, *(size(m, m.get(name)) for name in self.measured)])


def _addresses(m: Machine, value: Value, *, repeated: bool = False) -> Iterator[int | None]:
    """Each list and dict in `value`, more than once if it may stand in more than one place.

    Those that the caller made have no address, so any two of them may be one.
    """
    if type(value) is Ref:
        yield from [value.address] * (1 + repeated)
        value = m.peek(value)
    elif type(value) is Seq and value.kind in ("list", "dict"):
        yield from [None] * (1 + repeated)
    stretched = type(value) is Seq and value.stretch is not None
    for _, part in inner_slots(value):
        yield from _addresses(m, part, repeated=repeated or stretched)


def tail_of(program: forms.Program) -> Tail | None:
    """The statements after the last that may draw, if they compute anything."""
    body = program.main.body
    drawing = [at for at, step in enumerate(body.steps) if _may_draw(program, step)]
    if not drawing:
        return None
    start = drawing[-1] + 1
    rest = forms.Block(body.span, body.steps[start:])
    if all(map(_only_hands_on, analysis.walk(rest))):
        return None
    whole: dict[str, None] = {}
    measured: dict[str, None] = {}
    _note_reads(rest, set(), whole, measured)
    only_measured = tuple(name for name in measured if name not in whole)
    return Tail(start, tuple(whole), only_measured, analysis.changes_in_place(program, rest))


def _may_draw(program: forms.Program, form: Form) -> bool:
    return any(isinstance(part, forms.Draw) for part in analysis.reached(program, form))


def _only_hands_on(form: Form) -> bool:
    if isinstance(form, forms.Primitive):
        return form.op in (Op.LIST, Op.TUPLE)
    return isinstance(form, forms.Block | forms.Jump | forms.Variable)


def _note_reads(
    form: Form, bound: set[str], whole: dict[str, None], measured: dict[str, None]
) -> None:
    """Note the variables that `form` may read before it sets them; `bound` gets those it sets."""
    match form:
        case forms.Primitive(op=Op.LENGTH, operands=(forms.Variable(name=name),)):
            if name not in bound and not analysis.is_temporary(name):
                measured[name] = None
        case forms.Variable(name=name):
            if name not in bound and not analysis.is_temporary(name):
                whole[name] = None
        case forms.Assign():
            _note_reads(form.value, bound, whole, measured)
            bound.update(form.names)
        case forms.Block():
            surely = set(bound) if form.label else bound  # a jump may skip any step
            for step in form.steps:
                _note_reads(step, surely, whole, measured)
        case forms.Each():
            _note_reads(form.items, bound, whole, measured)
            _note_reads(form.body, bound | {form.name}, whole, measured)
        case _:
            for child in analysis.children(form):
                _note_reads(child, set(bound), whole, measured)
