"""Lowers expressions. A comprehension becomes loops, and so does a generator that a loop takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from dpcheck.core import forms
from dpcheck.core.analysis import is_bool
from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op, meaning
from dpcheck.core.spans import Span
from dpcheck.lang import tree
from dpcheck.lang.lowering.context import (
    Frame,
    Steps,
    expression_block,
    in_turn,
    nothing,
    truth,
)

Later = Callable[[], Form]  # lowers a part, once its place in the order of work is reached

_LONGEST_CHAIN = 8  # of tests in a row; a longer one is lowered so that it does not nest as deep


@dataclass(frozen=True)
class Postponed:
    """An argument of an inlined function that is lowered where it is used, in the caller's scope.

    It is a generator, an iterator, a view or a `key=`.
    """

    node: tree.Expr
    caller: "Expressions"


@dataclass
class Expressions(ABC):
    """Lowers the body of one function of `program`, into `frame`.

    Code of the prelude has a `place`, which stands for all its spans. If it is inlined, its
    variables end in `suffix`, and `given` has the parameters that need no variable.
    """

    program: tree.Program
    frame: Frame
    place: Span | None = None
    suffix: str = ""
    given: dict[str, Form | Postponed] = field(default_factory=dict)

    @abstractmethod
    def call(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> Form: ...

    @abstractmethod
    def assign(self, target: tree.Expr, value: Form) -> Form: ...

    def span(self, node: tree.Node) -> Span:
        return self.place or node.span

    def variable(self, name: str) -> str:
        return name + self.suffix

    def postponed(self, node: tree.Expr) -> Postponed:
        """`node` with its scope; for a parameter that was postponed, its argument."""
        found = self.given.get(node.name) if isinstance(node, tree.Local) else None
        return found if isinstance(found, Postponed) else Postponed(node, self)

    def value(self, node: tree.Expr) -> Form:
        span = self.span(node)
        match node:
            case tree.Constant():
                return forms.Constant(span, node.value)
            case tree.Global():
                return forms.Constant(span, self.program.constants[node.name])
            case tree.Local():
                return self._local(node)
            case tree.Unary(op="not"):
                return self.negation(span, self.test(node.operand))
            case tree.Unary():
                return forms.Primitive(span, Op.SIGN, (self.value(node.operand),), node.op)
            case tree.Binary():
                operands = self.values((node.left, node.right))
                return forms.Primitive(span, Op.ARITHMETIC, operands, node.op)
            case tree.Compare(ops=ops) if len(ops) > _LONGEST_CHAIN:
                return self._long_chain(node)
            case tree.Compare():
                return self._chain(node, 0, self.value(node.operands[0]))
            case tree.Logical():
                return self._logical(node.op, node.operands, self.value)
            case tree.Conditional():
                then, otherwise = node.then, node.otherwise
                test = self.test(node.test)
                return self.branch(span, test, self.later(then), self.later(otherwise))
            case tree.Index():
                return forms.Primitive(span, Op.GET, self.values((node.container, node.index)))
            case tree.Slice():
                ends = node.start, node.stop, node.step
                return forms.Primitive(span, Op.SLICE, tuple(self.optional(x, span) for x in ends))
            case tree.Display():
                return self._display(node)
            case tree.DictDisplay():
                parts = [part for pair in node.items for part in pair.items]
                return forms.Primitive(span, Op.DICT, self.values(parts))
            case tree.Comprehension(kind="generator"):
                return self._deferred(node, 0)
            case tree.Comprehension():
                return self._collected(node)
            case tree.Call() | tree.Noise() | tree.Builtin() | tree.Method():
                return self.call(node)
        raise AssertionError(f"a {type(node).__name__} has no value of its own")

    def values(self, nodes: Sequence[tree.Expr]) -> tuple[Form, ...]:
        return tuple(self.value(node) for node in nodes)

    def optional(self, node: tree.Expr | None, span: Span) -> Form:
        return forms.Constant(span, None) if node is None else self.value(node)

    def later(self, node: tree.Expr) -> Later:
        return lambda: self.value(node)

    def test(self, node: tree.Expr) -> Form:
        """An expression of which only the truth matters."""
        if isinstance(node, tree.Logical):
            return self._logical(node.op, node.operands, lambda each: truth(self.test(each)))
        return self.value(node)

    def branch(self, span: Span, test: Form, then: Later, otherwise: Later) -> Form:
        if self.place and isinstance(test, forms.Constant):
            return then() if test.value else otherwise()
        arms = []
        for arm in (then, otherwise):
            with self.frame.perhaps():
                arms.append(arm())
        return forms.If(span, test, *arms)

    def negation(self, span: Span, test: Form) -> Form:
        if self.place and isinstance(test, forms.Constant):
            return forms.Constant(span, not test.value)
        return forms.Primitive(span, Op.NOT, (test,))

    def _local(self, node: tree.Local) -> Form:
        found = self.given.get(node.name)
        if isinstance(found, Postponed):
            return found.caller.value(found.node)
        return found or forms.Variable(self.span(node), self.variable(node.name))

    def _chain(self, node: tree.Compare, at: int, left: Form) -> Form:
        span, op, right = self.span(node), node.ops[at], self.value(node.operands[at + 1])
        if at + 1 == len(node.ops):
            return self._comparison(span, op, left, right)
        steps = Steps(self.frame, span)
        first, second = steps.kept(left), steps.kept(right)
        return steps.then(
            self.branch(
                span,
                self._comparison(span, op, first, second),
                lambda: self._chain(node, at + 1, second),
                lambda: forms.Constant(span, False),
            )
        )

    def _long_chain(self, node: tree.Compare) -> Form:
        """One step for each link, which does nothing once a link has failed."""
        span, steps = self.span(node), Steps(self.frame, self.span(node))
        last = steps.held(self.value(node.operands[0]))
        holds, operand = steps.held(forms.Constant(span, True)), steps.new_variable()
        for op, right in zip(node.ops, node.operands[1:], strict=True):
            link = (
                forms.Assign(span, (operand.name,), self.value(right)),
                forms.Assign(span, (holds.name,), self._comparison(span, op, last, operand)),
                forms.Assign(span, (last.name,), operand),
            )
            steps.add(forms.If(span, holds, in_turn(span, link), nothing(span)))
        return steps.then(holds)

    def _comparison(self, span: Span, op: str, left: Form, right: Form) -> Form:
        if op in ("is not", "not in"):
            positive = "is" if op == "is not" else "in"
            return self.negation(span, self._comparison(span, positive, left, right))
        if op == "is":
            return forms.Primitive(span, Op.IDENTICAL, (left, right))
        if op == "in":
            return forms.Primitive(span, Op.CONTAINS, (left, right))
        return forms.Primitive(span, Op.COMPARE, (left, right), op)

    def _logical(
        self, op: str, operands: Sequence[tree.Expr], lower: Callable[[tree.Expr], Form]
    ) -> Form:
        """The first operand that decides, or else the last."""
        if len(operands) == 1:
            return lower(operands[0])
        cut = 1 if len(operands) <= _LONGEST_CHAIN else len(operands) // 2
        span = self.span(operands[0])
        steps, first = Steps(self.frame, span), self._logical(op, operands[:cut], lower)
        if is_bool(first):
            decided: Form = forms.Constant(span, op == "or")
        else:
            first = decided = steps.kept(first)

        def stop() -> Form:
            return decided

        def go_on() -> Form:
            return self._logical(op, operands[cut:], lower)

        if op == "or":
            return steps.then(self.branch(span, first, stop, go_on))
        return steps.then(self.branch(span, first, go_on, stop))

    def _display(self, node: tree.Display) -> Form:
        span = self.span(node)
        if not any(isinstance(item, tree.Starred) for item in node.items):
            return forms.Primitive(span, Op(node.kind), self.values(node.items))
        steps = Steps(self.frame, span)
        made = steps.held(forms.Primitive(span, Op.LIST, ()), "new_list")
        for item in node.items:
            if isinstance(item, tree.Starred):
                longer = forms.Primitive(span, Op.IN_PLACE, (made, self.value(item.value)), "+")
                steps.add(forms.Assign(span, (made.name,), longer))
            else:
                steps.add(forms.Primitive(span, Op.APPEND, (made, self.value(item))))
        if node.kind == "list":
            return steps.then(made)
        return steps.then(forms.Primitive(span, Op.AS_TUPLE, (made,)))

    def each(self, span: Span, target: tree.Expr, iterable: tree.Expr, body: Later) -> Form:
        """A loop. One over a generator is the generator's own loops, with `body` innermost."""
        source = self.postponed(iterable)
        node, caller = source.node, source.caller
        if isinstance(node, tree.Comprehension) and node.kind == "generator":

            def take() -> Form:
                give = self.bind if self.place else self.assign
                return in_turn(span, (give(target, caller.value(node.element)), body()))

            return caller._clauses(node.clauses, take)
        items = caller.value(node)
        with self.frame.perhaps():
            name, first = self._item_variable(span, target)
            inner = body()
        return forms.Each(span, name, items, in_turn(span, (*first, inner)))

    def bind(self, target: tree.Expr, value: Form) -> Form:
        """Assign to the parameter of a key, or the variable of a loop of the prelude.

        Nothing else sets such a variable, so an inert value may simply stand for it.
        """
        if isinstance(target, tree.Local):
            self.given.pop(target.name, None)
            if self.frame.is_inert(value):
                self.given[target.name] = value
                return nothing(self.span(target))
        return self.assign(target, value)

    def _item_variable(self, span: Span, target: tree.Expr) -> tuple[str, tuple[Form, ...]]:
        """The variable of a loop, and what assigns it to a `target` that is not just that."""
        if isinstance(target, tree.Local):
            self.given.pop(target.name, None)
            self.frame.bound.add(name := self.variable(target.name))
            return name, ()
        self.frame.bound.add(name := self.frame.new_name("item"))
        return name, (self.assign(target, forms.Variable(span, name)),)

    def _clauses(self, clauses: Sequence[tree.Clause], innermost: Later) -> Form:
        if not clauses:
            return innermost()
        clause, span = clauses[0], self.span(clauses[0])

        def body() -> Form:
            return self._filtered(
                clause.conditions,
                lambda: self._clauses(clauses[1:], innermost),
                lambda: nothing(span),
            )

        return self.each(span, clause.target, clause.iterable, body)

    def _filtered(self, conditions: Sequence[tree.Expr], then: Later, otherwise: Later) -> Form:
        if not conditions:
            return then()
        if len(conditions) > _LONGEST_CHAIN:
            conditions = (tree.Logical(conditions[0].span, "and", tuple(conditions)),)
        span, test = self.span(conditions[0]), self.test(conditions[0])
        return self.branch(
            span, test, lambda: self._filtered(conditions[1:], then, otherwise), otherwise
        )

    def _collected(self, node: tree.Comprehension) -> Form:
        span = self.span(node)
        made = forms.Variable(span, self.frame.new_name(f"new_{node.kind}"))

        def add() -> Form:
            if node.kind == "list":
                return forms.Primitive(span, Op.APPEND, (made, self.value(node.element)))
            assert isinstance(node.element, tree.Display)
            steps = Steps(self.frame, span)
            key = steps.kept(self.value(node.element.items[0]))
            value = self.value(node.element.items[1])
            return steps.then(forms.Primitive(span, Op.SET, (value, made, key)))

        start = forms.Assign(span, (made.name,), forms.Primitive(span, Op(node.kind), ()))
        return expression_block(span, (start, self._clauses(node.clauses, add), made))

    def _deferred(self, node: tree.Comprehension, at: int) -> Form:
        span = self.span(node)
        if at == len(node.clauses):
            return forms.Primitive(span, Op.LIST, (self.value(node.element),))
        clause = node.clauses[at]
        items = self.value(clause.iterable)
        with self.frame.perhaps():
            name, first = self._item_variable(span, clause.target)
            body = self._filtered(
                clause.conditions,
                lambda: self._deferred(node, at + 1),
                lambda: forms.Primitive(span, Op.LIST, ()),
            )
        return forms.Deferred(span, name, items, in_turn(span, (*first, body)))


def folded(form: Form) -> Form:
    """A primitive on constants as a constant, if that is a number or a bool and does not raise."""
    if not isinstance(form, forms.Primitive) or form.op not in (Op.SIGN, Op.NUMBER, Op.IS_KIND):
        return form
    operands = [each.value for each in map(folded, form.operands) if type(each) is forms.Constant]
    if len(operands) < len(form.operands) or form.option == "pow":  # which may take for ever
        return form
    try:
        value = meaning(form.op, form.option)(*operands)
    except (ArithmeticError, TypeError, ValueError):
        return form
    return forms.Constant(form.span, value) if value == value else form  # each NaN is a new one
