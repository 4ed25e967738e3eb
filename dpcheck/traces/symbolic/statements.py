"""The symbolic interpreter: statements, compiled to closures that take a run and a frame.

A block's closure returns how it ended: None, or a pair of a signal and a value. Pairs merge like
any other value, so two arms that both return, or both go on, become one state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatchmethod
from typing import Any

from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.traces.symbolic.closures import branching, sized
from dpcheck.traces.symbolic.expressions import Expressions
from dpcheck.traces.symbolic.run import PIN, Arm, Deliberate, Frame, Pin, Run
from dpcheck.traces.symbolic.vocabulary import APART, Apart

# Objects, so that different signals never merge.
_RETURN, _BREAK, _CONTINUE = object(), object(), object()


def compile_program(program: tree.Program) -> Arm:
    """The code of the mechanism, which takes its arguments as the frame."""
    bodies: dict[str, Arm] = {}
    statements = _Statements(Expressions(program, bodies))
    for name, function in program.functions.items():
        bodies[name] = _returning(statements.block(function.body, _signalling(_RETURN)))
    return bodies[program.name]


@dataclass(frozen=True)
class Marked:
    """A private input, on which one coin is fixed, or some draws are numbered apart."""

    private: Any
    mark: Pin | Apart


def frame_for(program: tree.Program, private: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The mechanism's parameters, by name; and the marks, if the input has any."""
    if isinstance(private, Marked):
        name = PIN if isinstance(private.mark, Pin) else APART
        return {**frame_for(program, private.private, arguments), name: private.mark}
    main = program.main
    return {**program.defaults(main), **arguments, main.parameters[0].name: private}


def _returning(body: Arm) -> Arm:
    return lambda run, frame: body(run, frame)[1]


def _signalling(signal: object) -> Arm:
    return lambda run, frame: (signal, None)


def _jumps(node: tree.Node) -> bool:
    return any(isinstance(part, tree.Return | tree.Jump) for part in tree.walk(node))


class _Statements:
    def __init__(self, expressions: Expressions) -> None:
        self._value, self._target = expressions.compile, expressions.target
        self._site = expressions.site

    def block(self, statements: Sequence[tree.Statement], then: Arm | None = None) -> Arm:
        """The code of `statements` followed by `then`.

        An `if` that may jump takes the rest of the block into both its arms. Only so can an
        early `return` merge with a later one.
        """
        steps: list[tuple[int, Arm]] = []
        for place, statement in enumerate(statements):
            if isinstance(statement, tree.If) and _jumps(statement):
                code = self._if(statement, self.block(statements[place + 1 :], then))
                steps.append((statement.span.line, code))
                then = None
                break
            steps.append((statement.span.line, self._statement(statement)))

        def block(run: Run, frame: Frame) -> Any:
            for run.line, step in steps:
                ending = step(run, frame)
                if ending is not None:
                    return ending
            return then and then(run, frame)

        return block

    @singledispatchmethod
    def _statement(self, node: tree.Node) -> Arm:
        raise NotImplementedError(type(node).__name__)

    @_statement.register
    def _if(self, node: tree.If, then: Arm | None = None) -> Arm:
        arms = self.block(node.body, then), self.block(node.otherwise, then)
        return branching(self._value(node.test), self._site(node), *arms)

    @_statement.register
    def _assign(self, node: tree.Assign) -> Arm:
        value, stores = self._value(node.value), [self._target(part) for part in node.targets]
        name = node.targets[0].name if isinstance(node.targets[0], tree.Local) else ""

        def to_variable(run: Run, frame: Frame) -> None:
            frame[name] = value(run, frame)

        def code(run: Run, frame: Frame) -> None:
            result = value(run, frame)
            for store in stores:
                store(run, frame, result)

        return to_variable if name and len(stores) == 1 else code

    @_statement.register
    def _update(self, node: tree.Update) -> Arm:
        apply, value = sized(node.op, operations.IN_PLACE[node.op]), self._value(node.value)

        def updated(run: Run, frame: Frame, old: Any) -> Any:
            operand = value(run, frame)
            run.touch(old)
            return apply(old, operand)

        if isinstance(node.target, tree.Local):
            read, store = self._value(node.target), self._target(node.target)
            return lambda run, frame: store(run, frame, updated(run, frame, read(run, frame)))
        container, index = self._value(node.target.container), self._value(node.target.index)

        def code(run: Run, frame: Frame) -> None:
            items, key = container(run, frame), index(run, frame)
            result = updated(run, frame, items[key])
            run.touch(items)
            items[key] = result

        return code

    @_statement.register
    def _evaluate(self, node: tree.Evaluate) -> Arm:
        value = self._value(node.value)

        def code(run: Run, frame: Frame) -> None:
            value(run, frame)

        return code

    @_statement.register
    def _for(self, node: tree.For) -> Arm:
        items, store = self._value(node.iterable), self._target(node.target)
        body, otherwise = self.block(node.body, _signalling(_CONTINUE)), self.block(node.otherwise)

        def code(run: Run, frame: Frame) -> Any:
            outer = run.item
            for item in items(run, frame):
                run.tick()
                run.item = item
                store(run, frame, item)
                ending = body(run, frame)
                run.item = outer
                if ending[0] is not _CONTINUE:
                    return ending if ending[0] is _RETURN else None
            return otherwise(run, frame)

        return code

    @_statement.register
    def _while(self, node: tree.While) -> Arm:
        test = self._value(node.test)
        body, otherwise = self.block(node.body, _signalling(_CONTINUE)), self.block(node.otherwise)

        def code(run: Run, frame: Frame) -> Any:
            while test(run, frame):
                ending = body(run, frame)
                if ending[0] is not _CONTINUE:
                    return ending if ending[0] is _RETURN else None
                run.line = node.span.line
                run.tick()
            return otherwise(run, frame)

        return code

    @_statement.register
    def _jump(self, node: tree.Jump) -> Arm:
        if node.kind == "pass":
            return lambda run, frame: None
        return _signalling(_BREAK if node.kind == "break" else _CONTINUE)

    @_statement.register
    def _return(self, node: tree.Return) -> Arm:
        value = node.value and self._value(node.value)
        return lambda run, frame: (_RETURN, value and value(run, frame))

    @_statement.register
    def _assert(self, node: tree.Assert) -> Arm:
        test, fail = self._value(node.test), self._raising(node, "AssertionError")
        return lambda run, frame: None if test(run, frame) else fail(run, frame)

    @_statement.register
    def _raise(self, node: tree.Raise) -> Arm:
        return self._raising(node, node.exception.__name__)

    def _raising(self, node: tree.Assert | tree.Raise, kind: str) -> Arm:
        message = node.message and self._value(node.message)

        def code(run: Run, frame: Frame) -> None:
            raise Deliberate(kind, message(run, frame) if message else "", node.span.line)

        return code
