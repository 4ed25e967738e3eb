"""Lowers statements. `break`, `continue` and `return` become jumps out of labelled blocks."""

from abc import abstractmethod
from dataclasses import dataclass, field

from dpcheck.core import forms
from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op
from dpcheck.core.spans import Span
from dpcheck.lang import tree
from dpcheck.lang.lowering.context import Steps, effect, in_turn, nothing
from dpcheck.lang.lowering.expressions import Expressions


@dataclass
class Statements(Expressions):
    """`labels` has the label of the block that each kind of jump leaves, once there is a jump."""

    labels: dict[str, str] = field(default_factory=dict)

    @abstractmethod
    def at_least(self, span: Span, items: Form, wanted: int) -> Form: ...

    def body(self, function: tree.Function) -> forms.Block:
        """A function's body. It has a step for each statement, whose last may give the value."""
        steps = [self._statement(each) for each in function.body[:-1]]
        for last in function.body[-1:]:
            if isinstance(last, tree.Return):
                span = self.span(last)
                steps.append(_at(span, self.optional(last.value, span)))
            else:
                steps.append(self._statement(last))
        return forms.Block(self.span(function), tuple(steps), self.labels.get("return"))

    def _block(self, span: Span, statements: tree.Block) -> Form:
        return in_turn(span, [self._statement(each) for each in statements])

    def _statement(self, node: tree.Statement) -> Form:
        span = self.span(node)
        match node:
            case tree.Assign(targets=(target,)):
                return self.assign(target, self.value(node.value), span)
            case tree.Assign():
                steps = Steps(self.frame, span)
                value = steps.held(self.value(node.value))
                return steps.then(*(self.assign(each, value, span) for each in node.targets))
            case tree.Update():
                return self._update(node)
            case tree.Evaluate():
                return forms.Assign(span, (), self.value(node.value))
            case tree.If(body=body, otherwise=otherwise):
                return self.branch(
                    span,
                    self.test(node.test),
                    lambda: self._block(span, body),
                    lambda: self._block(span, otherwise),
                )
            case tree.For() | tree.While():
                return self._loop(node)
            case tree.Jump(kind="pass"):
                return nothing(span)
            case tree.Jump():
                return forms.Jump(span, self._label(node.kind), forms.Constant(span, None))
            case tree.Return():
                return forms.Jump(span, self._label("return"), self.optional(node.value, span))
            case tree.Assert(message=message):
                return self.branch(
                    span,
                    self.test(node.test),
                    lambda: nothing(span),
                    lambda: self._raise(span, AssertionError, message),
                )
            case tree.Raise():
                return self._raise(span, node.exception, node.message)

    def _label(self, kind: str) -> str:
        if kind not in self.labels:
            self.labels[kind] = self.frame.new_name(kind)
        return self.labels[kind]

    def _raise(self, span: Span, exception: type[Exception], message: tree.Expr | None) -> Form:
        said = None if message is None else self.value(message)
        return forms.Raise(span, exception, said, deliberate=self.place is None)

    def _loop(self, node: tree.For | tree.While) -> Form:
        span = self.span(node)
        outer = {kind: self.labels.pop(kind) for kind in _OF_A_LOOP if kind in self.labels}

        def body() -> Form:
            block = self._block(span, node.body)
            return in_turn(span, (block,), self.labels.pop("continue", None))

        if isinstance(node, tree.For):
            loop = self.each(span, node.target, node.iterable, body)
        else:
            test = self.test(node.test)
            with self.frame.perhaps():
                loop = forms.While(span, test, body())
        label = self.labels.pop("break", None)
        self.labels |= outer  # a jump in the `else` belongs to the loop around this one
        if label is None and not node.otherwise:
            return loop
        with self.frame.perhaps():
            return in_turn(span, (loop, self._block(span, node.otherwise)), label)

    def assign(self, target: tree.Expr, value: Form, span: Span | None = None) -> Form:
        """Work out `value`, and then assign it."""
        span = span or self.span(target)
        if isinstance(target, tree.Local):
            self.frame.bound.add(name := self.variable(target.name))
            return forms.Assign(span, (name,), value)
        if isinstance(target, tree.Index):
            place = self.values((target.container, target.index))
            return forms.Primitive(span, Op.SET, (value, *place))
        assert isinstance(target, tree.Display)
        if any(isinstance(item, tree.Starred) for item in target.items):
            return self._around_a_star(span, target, value)
        return self._unpacking(span, target.items, value)

    def _unpacking(self, span: Span, targets: tuple[tree.Expr, ...], value: Form) -> Form:
        if not _is_tuple_of(value, len(targets)):
            value = forms.Primitive(span, Op.UNPACK, (value,), str(len(targets)))
        if len(targets) == 1:
            only = forms.Primitive(span, Op.GET, (value, forms.Constant(span, 0)))
            return self.assign(targets[0], only, span)
        names = [self.variable(each.name) for each in targets if isinstance(each, tree.Local)]
        if len(names) == len(targets):
            self.frame.bound.update(names)
            return forms.Assign(span, tuple(names), value)
        steps = Steps(self.frame, span)
        parts = [steps.new_variable() for _ in targets]
        steps.add(forms.Assign(span, tuple(each.name for each in parts), value))
        return steps.then(*(self.assign(*pair, span) for pair in zip(targets, parts, strict=True)))

    def _around_a_star(self, span: Span, target: tree.Display, value: Form) -> Form:
        steps, count = Steps(self.frame, span), len(target.items)
        items = steps.held(self.at_least(span, value, count - 1))
        star = next(at for at, each in enumerate(target.items) if isinstance(each, tree.Starred))
        for at, each in enumerate(target.items):
            index: Form = forms.Constant(span, at if at < star else at - count)
            if isinstance(each, tree.Starred):
                ends = star, (star + 1 - count) or None, None
                index = forms.Primitive(
                    span, Op.SLICE, tuple(forms.Constant(span, x) for x in ends)
                )
                each = each.value
            steps.add(self.assign(each, forms.Primitive(span, Op.GET, (items, index)), span))
        return steps.then()

    def _update(self, node: tree.Update) -> Form:
        span, target = self.span(node), node.target

        def updated(old: Form) -> Form:
            return forms.Primitive(span, Op.IN_PLACE, (old, self.value(node.value)), node.op)

        if isinstance(target, tree.Local):
            new = updated(self.value(target))
            return effect(new) if target.name in self.given else self.assign(target, new, span)
        steps = Steps(self.frame, span)
        place = steps.kept(self.value(target.container)), steps.kept(self.value(target.index))
        old = forms.Primitive(span, Op.GET, place)
        return steps.then(forms.Primitive(span, Op.SET, (updated(old), *place)))


_OF_A_LOOP = ("break", "continue")


def _is_tuple_of(form: Form, count: int) -> bool:
    return isinstance(form, forms.Primitive) and (form.op, len(form.operands)) == (Op.TUPLE, count)


def _at(span: Span, form: Form) -> Form:
    return form if form.span.line == span.line else forms.Block(span, (form,))
