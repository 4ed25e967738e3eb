"""Finds float arithmetic that brings private values and continuous noise together after the draw.

`laplace(x, s)` rounds once, whatever `x` is. `x + laplace(0, s)` is the same over the reals, but
lands on floats that depend on `x`. The search follows where each value comes from, through
branches, loops and helpers. It does not follow a list under a second name, so it proves nothing.
"""

import sys
from collections.abc import Iterable

from dpcheck.lang import tree
from dpcheck.lang.plain import DEEP_RECURSION_LIMIT

CONTINUOUS = ("laplace", "gaussian", "exponential")
_WHOLE = ("all", "any", "bool", "count", "index", "int", "len", "math.ceil", "math.floor")
_COMBINING = ("divmod", "math.pow", "pow")
_STORING = ("append", "extend", "insert", "setdefault", "update")


# What may have gone into a value: these marks, and the places of late arithmetic.
_From = frozenset[str | tree.Span]
_DATA: _From = frozenset({"data"})  # the private input in any way: through noise, or by its length
_RAW: _From = frozenset({"raw"})  # its values, through no noise
_NOISE: _From = frozenset({"noise"})  # the low bits of continuous noise
_LOOSE: _From = frozenset({"loose"})  # those of noise about a public centre
_PUBLIC: _From = frozenset()
_PRIVATE, _BITS = _DATA | _RAW, _NOISE | _LOOSE
_Variables = dict[str, _From]


def late_arithmetic(program: tree.Program) -> list[tree.Span]:
    """The places, in order, where a float operation meets both the data and drawn noise.

    One whose result is only the centre of further continuous noise is left out.
    """
    search, limit = _Search(program), sys.getrecursionlimit()
    given = {parameter.name: _PRIVATE for parameter in program.main.parameters[:1]}
    sys.setrecursionlimit(max(limit, DEEP_RECURSION_LIMIT))
    try:
        while True:  # again, for as long as a recursive call's result grows
            before, search.visited = dict(search.results), set()
            result = search.call(program.main, given)
            if search.results == before:
                break
    finally:
        sys.setrecursionlimit(limit)
    places = [each for each in result if isinstance(each, tree.Span)]
    return sorted(places, key=lambda span: (span.line, span.column))


def _union(parts: Iterable[_From]) -> _From:
    return _PUBLIC.union(*parts)


class _Search:
    def __init__(self, program: tree.Program) -> None:
        self.program = program
        self.results: dict[object, _From] = {}
        self.visited: set[object] = set()

    def call(self, function: tree.Function, given: _Variables) -> _From:
        """A function is followed once for each set of marks. Places pass straight through it."""
        marks = {name: source & (_PRIVATE | _BITS) for name, source in given.items()}
        key = function.name, frozenset(marks.items())
        if key not in self.visited:
            self.visited.add(key)
            frame = _Frame(self, function, marks)
            frame.block(function.body)
            self.results[key] = self.results.get(key, _PUBLIC) | frame.result
        return self.results.get(key, _PUBLIC) | (_union(given.values()) - _PRIVATE - _BITS)


class _Frame:
    """One call. `control` is what went into the tests and loops around the present statement."""

    def __init__(self, search: _Search, function: tree.Function, variables: _Variables) -> None:
        self._search, self._variables = search, variables
        self._parameters = {parameter.name for parameter in function.parameters}
        self._control = self.result = _PUBLIC
        self._at_loop: dict[int, _Variables] = {}

    def block(self, statements: tree.Block) -> None:
        for node in statements:
            match node:
                case tree.Assign():
                    for target in node.targets:
                        self._bind(target, node.value)
                case tree.Update():
                    operands = self._value(node.target), self._value(node.value)
                    self._store(node.target, self._combined(node, *operands))
                case tree.Return(value=value) if value:
                    self.result |= self._controlled(self._value(value))
                case tree.If() | tree.For() | tree.While():
                    self._nested(node)
                case tree.Evaluate():
                    self._value(node.value)

    def _nested(self, node: tree.If | tree.For | tree.While) -> None:
        outer, before = self._control, dict(self._variables)
        if isinstance(node, tree.If):
            self._control |= self._value(node.test) - _BITS
            self.block(node.body)
            before, self._variables = self._variables, before
        else:
            before = self._loop(node)
        self.block(node.otherwise)
        self._merge(before)
        self._control = outer

    def _loop(self, node: tree.For | tree.While) -> _Variables:
        """Go round until nothing grows. Starting from the last visit keeps nested loops quick."""
        self._merge(self._at_loop.get(id(node), {}))
        while self._at_loop.get(id(node)) != self._variables:
            before = self._at_loop[id(node)] = dict(self._variables)
            if isinstance(node, tree.For):
                self._control |= self._value(node.iterable) & _DATA
                self._bind_items(node.target, node.iterable)
            else:
                self._control |= self._value(node.test) - _BITS
            self.block(node.body)
            self._merge(before)
        return dict(self._variables)

    def _merge(self, other: _Variables) -> None:
        for name, source in other.items():
            self._variables[name] = self._variables.get(name, _PUBLIC) | source

    def _controlled(self, source: _From) -> _From:
        """A count that is kept under a private test is private too."""
        return source | (self._control - _PRIVATE if source & _NOISE else self._control)

    def _bind(self, target: tree.Expr, value: tree.Expr) -> None:
        match target, value:
            case tree.Display(items=names), tree.Display(items=parts) if len(names) == len(parts):
                for name, source in zip(names, [*map(self._value, parts)], strict=True):
                    self._store(name, source)
            case _:
                self._store(target, self._value(value))

    def _bind_items(self, target: tree.Expr, iterable: tree.Expr) -> None:
        match target, iterable:
            case tree.Display(items=(at, item)), tree.Builtin(
                name="enumerate", positional=(xs, *_)
            ):
                self._store(at, _PUBLIC)
                self._bind_items(item, xs)
            case tree.Display(items=names), tree.Builtin(name="zip", positional=parts):
                for name, part in zip(names, parts, strict=False):
                    self._bind_items(name, part)
            case _:
                self._store(target, self._value(iterable))

    def _store(self, target: tree.Expr, source: _From, *, adding: bool = False) -> None:
        match target:
            case tree.Local(name=name):
                kept = self._variables.get(name, _PUBLIC) if adding else _PUBLIC
                self._variables[name] = kept | self._controlled(source)
            case tree.Index():
                self._store(target.container, source | self._value(target.index), adding=True)
            case tree.Display() | tree.Starred():
                for part in tree.children(target):
                    assert isinstance(part, tree.Expr)
                    self._store(part, source)

    def _combined(self, node: tree.Node, left: _From, right: _From) -> _From:
        for one, other in ((left, right), (right, left)):
            if (one & _RAW and other & _NOISE) or (one & _DATA and other & _LOOSE):
                return (left | right | {node.span}) - _RAW - _LOOSE  # so it is said only once
        return left | right

    def _value(self, node: tree.Node) -> _From:
        match node:
            case tree.Local():
                return self._variables.get(node.name, _PUBLIC)
            case tree.Binary():
                return self._combined(node, self._value(node.left), self._value(node.right))
            case tree.Compare() | tree.Unary(op="not"):
                return self._parts(node) - _BITS
            case tree.Noise():
                return self._noise(node)
            case tree.Call():
                given = {each.name: self._value(each.value) for each in node.arguments}
                return self._search.call(self._search.program.functions[node.function], given)
            case tree.Comprehension():
                return self._comprehension(node)
            case tree.Builtin() | tree.Method():
                return self._library(node)
        return self._parts(node)

    def _parts(self, node: tree.Node) -> _From:
        return _union(map(self._value, tree.children(node)))

    def _noise(self, node: tree.Noise) -> _From:
        given = {each.name: self._value(each.value) for each in node.arguments}
        if "center" not in given:
            return _union(given.values()) & _DATA
        centre = given["center"] - _RAW
        if node.distribution not in CONTINUOUS:
            return centre
        return _DATA | _NOISE if centre & _DATA else _BITS

    def _comprehension(self, node: tree.Comprehension) -> _From:
        control = _PUBLIC
        for clause in node.clauses:
            self._bind_items(clause.target, clause.iterable)
            control |= self._value(clause.iterable) & _DATA
            control |= _union(map(self._value, clause.conditions)) - _BITS
        source = self._value(node.element)
        return source if source & _NOISE else source | control

    def _library(self, node: tree.Builtin | tree.Method) -> _From:
        parts = [self._value(part) for part in tree.children(node)]
        source = _union(parts)
        if isinstance(node, tree.Method) and node.name in _STORING:
            self._store(node.receiver, source, adding=True)
        match node.positional:
            case (tree.Local(name=name),) if node.name == "len" and name in self._parameters:
                return source & _DATA
        if node.name in _WHOLE or (node.name == "round" and len(parts) == 1):
            return source - _BITS
        if node.name == "sum":
            return self._combined(node, source, source)
        if node.name in _COMBINING and len(parts) > 1:
            return self._combined(node, parts[0], parts[1])
        return source
