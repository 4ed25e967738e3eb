"""What is known while one function is lowered, and the plain ways to put forms together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from dpcheck.core import analysis, forms
from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op
from dpcheck.core.spans import Span


@dataclass
class Frame:
    """The variables of one function of the core, with those of all that is inlined in it.

    `bound` has the variables that surely have a value at the point that is being lowered.
    """

    bound: set[str]
    numbers: Iterator[int] = field(default_factory=lambda: count(1))

    def new_name(self, stem: str) -> str:
        """A temporary or a label. Those of the author's comprehensions have no `#`."""
        return f"{stem}@#{next(self.numbers)}"

    @contextmanager
    def perhaps(self) -> Iterator[None]:
        """Around code that may not run."""
        before = set(self.bound)
        yield
        self.bound = before

    def is_inert(self, form: Form) -> bool:
        """Whether it may be worked out later, or twice: no expression can set a variable."""
        if isinstance(form, forms.Variable):
            return form.name in self.bound
        return isinstance(form, forms.Constant)


class Steps:
    """A block that is being put together, with the temporaries that it needs."""

    def __init__(self, frame: Frame, span: Span) -> None:
        self._frame, self._span = frame, span
        self._steps: list[Form] = []
        self._temporaries: list[str] = []

    def add(self, step: Form) -> None:
        self._steps.append(step)

    def new_variable(self, stem: str = "value") -> forms.Variable:
        self._temporaries.append(name := self._frame.new_name(stem))
        self._frame.bound.add(name)
        return forms.Variable(self._span, name)

    def held(self, form: Form, stem: str = "value") -> forms.Variable:
        """Work `form` out now, into a temporary."""
        variable = self.new_variable(stem)
        self.add(forms.Assign(self._span, (variable.name,), form))
        return variable

    def kept(self, form: Form) -> Form:
        """Work `form` out now, unless it is inert."""
        return form if self._frame.is_inert(form) else self.held(form)

    def then(self, *last: Form) -> Form:
        """The finished block."""
        return in_turn(self._span, (*self._steps, *last), None, self._temporaries)


def in_turn(
    span: Span, steps: Sequence[Form], label: str | None = None, temporaries: Sequence[str] = ()
) -> Form:
    """A block, with the steps of inner ones in place of those; or its one step, on the same line.

    Only the last step has a value, so an empty block may be left out anywhere.
    """
    flat: list[Form] = []
    temporaries = list(temporaries)
    for step in steps:
        if isinstance(step, forms.Block) and step.label is None and _is_on_line(step):
            flat += step.steps
            temporaries += step.temporaries
        else:
            flat.append(step)
    if len(flat) == 1 and not (label or temporaries) and flat[0].span.line == span.line:
        return flat[0]
    return forms.Block(span, tuple(flat), label, tuple(temporaries))


def _is_on_line(block: forms.Block) -> bool:
    """Whether its first step stands for it, where an engine notes the line of each step."""
    return all(first.span.line == block.span.line for first in block.steps[:1])


def expression_block(span: Span, steps: Sequence[Form], label: str | None = None) -> Form:
    """A block that stands for an expression, so that each variable which it sets is its own.

    Those that a deferred loop reads must outlive it.
    """
    block = forms.Block(span, tuple(steps))
    deferred = (part for part in analysis.walk(block) if isinstance(part, forms.Deferred))
    others = analysis.own_variables(block).union(*map(_read_later, deferred))
    own = [name for name in analysis.assigned(block) if name not in others]
    return in_turn(span, steps, label, own)


def _read_later(form: forms.Deferred) -> list[str]:
    return analysis.free_variables(form.body)


def nothing(span: Span) -> Form:
    return forms.Block(span, ())


def effect(form: Form) -> Form:
    """`form` as a statement."""
    return forms.Assign(form.span, (), form)


def truth(form: Form) -> Form:
    return form if analysis.is_bool(form) else forms.Primitive(form.span, Op.TRUTH, (form,))
