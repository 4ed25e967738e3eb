"""Statements and calls, and a whole run."""

from collections.abc import Mapping
from typing import Any

from dpcheck.constants import Patience
from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.proof.logic.terms import TRUE, lift
from dpcheck.proof.running import containers, events, library, sequences
from dpcheck.proof.running.arithmetic import is_unknown
from dpcheck.proof.running.expressions import Expressions
from dpcheck.proof.running.fusion import fused
from dpcheck.proof.running.loops import for_each, nothing, while_true
from dpcheck.proof.running.machine import Machine, State
from dpcheck.proof.running.scalars import Kind
from dpcheck.proof.running.tails import Tail
from dpcheck.proof.running.values import Ref, Seq, Unsupported, Value, constant, family

_DEEPEST_CALL: Patience[int] = 40
_RETURNED = "the value returned"


def run(
    program: tree.Program,
    m: Machine,
    private: Value,
    arguments: Mapping[str, Any],
    size: int | None,
    tail: Tail | None,
) -> list[events.Event]:
    """The events of a run. With a `tail`, the output is all that the tail could read."""
    main, interpreter = program.main, Statements(program, m, size)

    def body() -> None:
        interpreter.block(main.body[: tail.start if tail else None])
        m.set(_RETURNED, tail and tail.inputs(m))

    def whole() -> None:
        given = {name: constant(value) for name, value in arguments.items()}
        own = m.allocate(private) if type(private) is Seq else private
        value = interpreter.enter({**given, main.parameters[0].name: own}, body)
        m.emit(events.Output, m.freeze(value), tail is not None)

    m.line = main.span.line
    m.attempt(m.state, whole)
    return fused(m.events)


class Statements(Expressions):
    def call(self, node: tree.Call) -> Value:
        function = self.program.functions[node.function]
        given = {each.name: self.value(each.value) for each in node.arguments}
        left_out = (p for p in function.parameters if p.name not in given and p.default)
        given |= {p.name: self.value(p.default) for p in left_out if p.default}
        if len(self.calls) > _DEEPEST_CALL:
            raise Unsupported("recurses to no known depth")

        def body() -> None:
            self.block(function.body)
            self.m.set(_RETURNED, None)

        outer, self.calls, line = self.calls, (*self.calls, id(node)), self.m.line
        try:
            result = self.enter(given, body)
        finally:
            self.calls = outer
        self.m.line = line
        return result

    def enter(self, variables: dict[str, Value], body: Any) -> Value:
        m = self.m
        caller, since = m.state, len(m.jumps)
        ends = m.attempt(State(caller.guard, _part(caller, int) | variables), body)
        ends += m.landing("return", since)
        ends = [
            State(end.guard, _part(end, int) | {_RETURNED: end.store[_RETURNED]}) for end in ends
        ]
        m.meet(ends, caller.guard, since)
        result = m.state.store.pop(_RETURNED)
        m.state.store |= _part(caller, str)
        return result

    def block(self, statements: tree.Block) -> None:
        for statement in statements:
            self.m.line = statement.span.line
            self._execute(statement)

    def _execute(self, node: tree.Statement) -> None:
        m = self.m
        match node:
            case tree.Assign():
                value = self.value(node.value)
                for target in node.targets:
                    self.assign(target, value)
            case tree.Update():
                self._update(node)
            case tree.Evaluate():
                self.value(node.value)
            case tree.If():
                test = self.test(node.test)
                m.branch(test, lambda: self.block(node.body), lambda: self.block(node.otherwise))
            case tree.For() | tree.While():
                self._loop(node)
            case tree.Jump() if node.kind != "pass":
                m.jump(node.kind)
            case tree.Return():
                m.set(_RETURNED, node.value and self.value(node.value))
                m.jump("return")
            case tree.Assert():
                m.branch(self.test(node.test), nothing, lambda: self._raise("AssertionError", node))
            case tree.Raise():
                self._raise(node.exception.__name__, node)

    def _raise(self, kind: str, node: tree.Assert | tree.Raise) -> None:
        message = node.message
        formats = isinstance(message, tree.Builtin) and message.name == operations.F_STRING
        parts = message.positional if formats else [message] if message else []  # type: ignore[union-attr]
        self.m.fail(TRUE, kind, *map(self.value, parts), deliberate=True)

    def _loop(self, node: tree.For | tree.While) -> None:
        otherwise = (lambda: self.block(node.otherwise)) if node.otherwise else nothing
        if isinstance(node, tree.While):
            most_open = 0 if self.size is None else self.size + 2
            while_true(
                self.m,
                lambda: self.test(node.test),
                lambda: self.block(node.body),
                otherwise,
                most_open,
            )
            return

        def body(item: Value) -> None:
            self.assign(node.target, item)
            self.block(node.body)

        for_each(self.m, self.source(node.iterable), body, otherwise)

    def assign(self, target: tree.Expr, value: Value) -> None:
        m = self.m
        if isinstance(target, tree.Local):
            m.set(target.name, value)
        elif isinstance(target, tree.Index):
            self.write(self.value(target.container), self.index(target.index), value)
        elif isinstance(target, tree.Display):
            for inner, item in zip(target.items, self._unpacked(target, value), strict=True):
                self.assign(inner.value if isinstance(inner, tree.Starred) else inner, item)

    def _unpacked(self, target: tree.Display, value: Value) -> list[Value]:
        m, wanted = self.m, len(target.items)
        stars = [at for at, each in enumerate(target.items) if isinstance(each, tree.Starred)]
        if not stars:
            return library.unpacked(m, value, wanted)
        seq, after = containers.elements(m, value), wanted - stars[0] - 1
        end = sequences.length(seq) - after
        head = library.unpacked(m, sequences.sliced(seq, None, lift(wanted - 1), 1), wanted - 1)
        middle = sequences.sliced(seq, lift(stars[0]), end if after else None, 1)
        rest = m.allocate(sequences.concatenated(Seq("list"), middle))
        return [*head[: stars[0]], rest, *(sequences.item(seq, end + k) for k in range(after))]

    def _update(self, node: tree.Update) -> None:
        m, target = self.m, node.target
        if isinstance(target, tree.Local):
            m.set(target.name, self._updated(m.get(target.name), node))
        else:
            container, index = self.value(target.container), self.index(target.index)
            self.write(container, index, self._updated(self.read(container, index), node))

    def _updated(self, old: Value, node: tree.Update) -> Value:
        m, more = self.m, self.value(node.value)

        def one(value: Value) -> Value:
            if type(value) is Ref and node.op == "+":
                containers.change(m, value, "extend", containers.elements(m, more))
                return value
            content = m.peek(value)
            in_place = type(content) is Seq and content.kind in ("list", "dict")
            numeric = node.op in ("-", "/") or (node.op == "+" and family(more) is Kind.REAL)
            if in_place or (is_unknown(value) and not numeric):
                raise Unsupported(f"may change a list or dict in place with {node.op}=")
            return library.operate(m, node.op, value, more)

        return m.each(old, one)


def _part(state: State, kind: type) -> dict[Any, Value]:
    """The variables of a state (str), or its lists and dicts (int)."""
    return {key: value for key, value in state.store.items() if type(key) is kind}
