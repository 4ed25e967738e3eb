"""Expressions, compiled to closures that take a run and a frame."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import singledispatchmethod
from itertools import count
from typing import Any

from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.traces.limits import MAX_CALL_DEPTH, MAX_ITEMS, LimitReached
from dpcheck.traces.symbolic import noisy_builtins
from dpcheck.traces.symbolic.accidents import natively
from dpcheck.traces.symbolic.closures import (
    Store,
    branching,
    by_name,
    in_turn,
    short_circuit,
    sized,
    unpacking,
)
from dpcheck.traces.symbolic.draws import draw, drawn_from
from dpcheck.traces.symbolic.memo import free_variables, remembered
from dpcheck.traces.symbolic.noisy import Noisy, negate
from dpcheck.traces.symbolic.noisy_builtins import look_up
from dpcheck.traces.symbolic.run import Arm, Frame, Run, Site

_LAZY = ("len", "zip", "enumerate", "reversed")  # these do not run through a range


class Expressions:
    """Compiles the expressions of a program. `bodies` gets each function's code, by name."""

    def __init__(self, program: tree.Program, bodies: Mapping[str, Arm]) -> None:
        self._program, self._bodies, self._numbers = program, bodies, count()

    def site(self, node: tree.Node, pure_noise: bool = False) -> Site:
        return Site(next(self._numbers), node.span.line, pure_noise)

    @singledispatchmethod
    def compile(self, node: tree.Node) -> Arm:
        raise NotImplementedError(type(node).__name__)

    @compile.register
    def _constant(self, node: tree.Constant | tree.Global) -> Arm:
        is_literal = isinstance(node, tree.Constant)
        value = node.value if is_literal else self._program.constants[node.name]  # type: ignore[union-attr]
        return lambda run, frame: value

    @compile.register
    def _local(self, node: tree.Local) -> Arm:
        name = node.name

        def code(run: Run, frame: Frame) -> Any:
            try:
                return frame[name]
            except KeyError:
                if name in run.lost:
                    run.never_merge(run.lost[name])
                raise UnboundLocalError(f"{name} has no value yet") from None

        return code

    @compile.register
    def _display(self, node: tree.Display) -> Arm:
        build = list if node.kind == "list" else tuple
        if not any(isinstance(item, tree.Starred) for item in node.items):
            values = self._all(node.items)
            return values if build is tuple else lambda run, frame: list(values(run, frame))
        parts = [(isinstance(item, tree.Starred), self.compile(item)) for item in node.items]

        def code(run: Run, frame: Frame) -> Any:
            items = []
            for starred, part in parts:
                if starred:
                    items.extend(part(run, frame))
                else:
                    items.append(part(run, frame))
            return build(items)

        return code

    @compile.register
    def _starred(self, node: tree.Starred) -> Arm:
        return self.compile(node.value)

    @compile.register
    def _dict(self, node: tree.DictDisplay) -> Arm:
        items = [self.compile(item) for item in node.items]
        return lambda run, frame: dict([item(run, frame) for item in items])

    @compile.register
    def _unary(self, node: tree.Unary) -> Arm:
        apply = negate if node.op == "not" else operations.UNARY[node.op]
        operand = self.compile(node.operand)
        return lambda run, frame: apply(operand(run, frame))

    @compile.register
    def _binary(self, node: tree.Binary) -> Arm:
        apply = sized(node.op, operations.BINARY[node.op])
        left, right = self.compile(node.left), self.compile(node.right)
        return lambda run, frame: apply(left(run, frame), right(run, frame))

    @compile.register
    def _compare(self, node: tree.Compare) -> Arm:
        tests = [noisy_builtins.COMPARISONS[op] for op in node.ops]
        first, *rest = map(self.compile, node.operands)
        sites = [self.site(node) for _ in tests]
        if len(tests) == 1:
            test, second = tests[0], rest[0]
            return lambda run, frame: test(first(run, frame), second(run, frame))

        def chain(run: Run, frame: Frame, left: Any, place: int) -> Any:
            right = rest[place](run, frame)
            result = tests[place](left, right)
            if place + 1 == len(tests):
                return result
            if type(result) is Noisy:
                go_on: Arm = lambda run, frame: chain(run, frame, right, place + 1)  # noqa: E731
                return run.branch(result, sites[place], frame, go_on, lambda run, frame: False)
            return result and chain(run, frame, right, place + 1)

        return lambda run, frame: chain(run, frame, first(run, frame), 0)

    @compile.register
    def _logical(self, node: tree.Logical) -> Arm:
        code = self.compile(node.operands[-1])
        for operand in node.operands[-2::-1]:
            site = self.site(operand)
            code = short_circuit(self.compile(operand), code, node.op == "or", site)
        return code

    @compile.register
    def _conditional(self, node: tree.Conditional) -> Arm:
        test, then, otherwise = map(self.compile, (node.test, node.then, node.otherwise))
        return branching(test, self.site(node), then, otherwise)

    @compile.register
    def _index(self, node: tree.Index) -> Arm:
        container, index = self.compile(node.container), self.compile(node.index)

        def code(run: Run, frame: Frame) -> Any:
            items, key = container(run, frame), index(run, frame)
            return look_up(items, key) if type(key) is Noisy else items[key]

        return code

    @compile.register
    def _slice(self, node: tree.Slice) -> Arm:
        parts = [part and self.compile(part) for part in (node.start, node.stop, node.step)]
        return lambda run, frame: slice(*[part and part(run, frame) for part in parts])

    @compile.register
    def _comprehension(self, node: tree.Comprehension) -> Arm:
        items = self._clauses(node.clauses, self.compile(node.element))
        source = self.compile(node.clauses[0].iterable)
        collect: Any = {"list": list, "dict": dict, "generator": iter}[node.kind]
        return lambda run, frame: collect(items(run, frame, source(run, frame)))

    def _clauses(
        self, clauses: Sequence[tree.Clause], element: Arm
    ) -> Callable[[Run, Frame, Any], Iterator[Any]]:
        store = self.target(clauses[0].target)
        conditions = [self.compile(condition) for condition in clauses[0].conditions]
        inner = self._clauses(clauses[1:], element) if clauses[1:] else None
        source = self.compile(clauses[1].iterable) if clauses[1:] else element

        def items(run: Run, frame: Frame, values: Any) -> Iterator[Any]:
            outer = run.item
            for value in values:
                run.tick()
                run.item = value
                store(run, frame, value)
                for condition in conditions:
                    if not condition(run, frame):
                        break
                else:
                    if inner is None:
                        yield element(run, frame)
                    else:
                        yield from inner(run, frame, source(run, frame))
            run.item = outer

        return items

    @compile.register
    def _lambda(self, node: tree.Lambda) -> Arm:
        body, name = self.compile(node.body), node.parameter
        return lambda run, frame: lambda value: body(run, {**frame, name: value})

    def _all(self, nodes: Sequence[tree.Expr]) -> Arm:
        return in_turn([self.compile(node) for node in nodes])

    def _arguments(self, arguments: Sequence[tree.Argument]) -> Callable[[Run, Frame], Frame]:
        return by_name([(argument.name, self.compile(argument.value)) for argument in arguments])

    @compile.register
    def _call(self, node: tree.Call) -> Arm:
        defaults = self._program.defaults(self._program.functions[node.function])
        arguments, bodies, name = self._arguments(node.arguments), self._bodies, node.function
        names = [parameter.name for parameter in self._program.functions[name].parameters]
        body = remembered(lambda run, frame: bodies[name](run, frame), names)

        def code(run: Run, frame: Frame) -> Any:
            inner, line = defaults | arguments(run, frame), run.line
            run.tick()
            run.depth += 1
            if run.depth > MAX_CALL_DEPTH:
                raise LimitReached(f"the recursion at line {line} may never end")
            result = body(run, inner)
            run.depth, run.line = run.depth - 1, line
            return result

        return code

    @compile.register
    def _noise(self, node: tree.Noise) -> Arm:
        centres = [argument.value for argument in node.arguments if argument.name == "center"]
        is_pure = centres == [tree.Constant(node.span, 0, "0")]
        arguments, site = self._arguments(node.arguments), self.site(node, is_pure)
        family = drawn_from(node)
        keyword = family.keyword
        centre = next((each.name for each in node.arguments if each.name != keyword), "")

        def code(run: Run, frame: Frame) -> Any:
            given = arguments(run, frame)
            return draw(run, site, family, given.get(centre), given[keyword])

        return code

    @compile.register
    def _builtin(self, node: tree.Builtin) -> Arm:
        node = _filter_as_choice(node)
        function, runs_through = noisy_builtins.FUNCTIONS[node.name], node.name not in _LAZY
        positional = self._all(node.positional)
        keywords = self._arguments(node.keywords) if node.keywords else None

        def code(run: Run, frame: Frame) -> Any:
            values = positional(run, frame)
            if runs_through and values and type(values[0]) is range and values[0][MAX_ITEMS:]:
                raise LimitReached(f"line {run.line} runs through over {MAX_ITEMS:,} numbers")
            return function(*values, **keywords(run, frame)) if keywords else function(*values)

        if any(isinstance(part, tree.Comprehension) for part in node.positional):
            return remembered(code, free_variables(node))
        return code

    @compile.register
    def _method(self, node: tree.Method) -> Arm:
        receiver, name = self.compile(node.receiver), node.name
        positional, mutates = self._all(node.positional), name in operations.MUTATORS
        keywords = self._arguments(node.keywords) if node.keywords else None
        merging = noisy_builtins.SEQUENCE_METHODS.get(name)

        def code(run: Run, frame: Frame) -> Any:
            target = receiver(run, frame)
            method = natively(getattr, target, name)
            values, options = positional(run, frame), keywords(run, frame) if keywords else {}
            if mutates and run.merging:
                run.touch(target)
            if merging and isinstance(target, list | tuple):
                return merging(target, *values, **options)
            return method(*values, **options)

        return code

    def target(self, node: tree.Expr) -> Store:
        """The code that assigns to `node`."""
        if isinstance(node, tree.Local):
            name = node.name

            def assign(run: Run, frame: Frame, value: Any) -> None:
                frame[name] = value

            return assign
        if isinstance(node, tree.Starred):
            return self.target(node.value)
        if isinstance(node, tree.Display):
            stars = [i for i, item in enumerate(node.items) if isinstance(item, tree.Starred)]
            names = [item.name for item in node.items if isinstance(item, tree.Local)]
            return unpacking([self.target(item) for item in node.items], stars, names)
        assert isinstance(node, tree.Index)
        container, index = self.compile(node.container), self.compile(node.index)

        def store(run: Run, frame: Frame, value: Any) -> None:
            items = container(run, frame)
            run.touch(items)
            items[index(run, frame)] = value

        return store


def _filter_as_choice(node: tree.Builtin) -> tree.Builtin:
    """`sum(x for ... if c)` as `sum(x if c else 0 for ...)`, which merges. Likewise `len`."""
    items = node.positional[0] if len(node.positional) == 1 and not node.keywords else None
    if not isinstance(items, tree.Comprehension) or items.kind == "dict":
        return node
    element, last = items.element, items.clauses[-1]
    if node.name == "len" and items.kind == "list" and isinstance(element, tree.Local):
        element = tree.Constant(node.span, 1, "1")
    elif node.name != "sum":
        return node
    for test in reversed(last.conditions):
        element = tree.Conditional(test.span, test, element, tree.Constant(test.span, 0, "0"))
    clauses = (*items.clauses[:-1], replace(last, conditions=()))
    return replace(node, name="sum", positional=(replace(items, element=element, clauses=clauses),))
