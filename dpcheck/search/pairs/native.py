"""A mechanism as a Python function that tells an observer what it does. It runs at Python's speed.

Only the screen runs it, so a fault here can lose a pair but cannot make a verdict.
"""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.traces.symbolic.closures import sized
from dpcheck.traces.symbolic.draws import CENTRES, drawn_from

_ROUNDINGS = ("int", "round", "math.ceil", "math.floor")
_ORDERS = ("<", "<=", ">", ">=")
_RUNS_THROUGH = ("all", "any", "dict", "list", "max", "min", "sorted", "sum", "tuple")
_SEARCHES = ("copy", "count", "index", "remove", "sort")


class Refusal(Exception):
    """An `assert` failed or a `raise` ran. Its arguments are the line and the message."""


def as_function(program: tree.Program, observer: Any) -> Callable[..., Any] | None:
    """The mechanism, which takes its parameters in order; None if Python cannot compile it.

    It calls these of the observer, where `place` numbers a place in the source:
    `tick()` in each round of a loop; `bulk(items)` on what a builtin runs through; `weigh(place,
    op, left, right)` and `match(...)` for an order and any other comparison, and `again(place)` for
    the right operand of the last one there; `note(place, value)` on a rounded or tested value;
    `wrap(place, left, right)` for a remainder; and
    `draw(place, family, loose, centre, parameter)`, which is `loose` if the centre is a constant.
    """
    writer = _Writer(program)
    hooks = ("tick", "bulk", "weigh", "match", "again", "note", "wrap", "draw")
    try:
        text = "\n".join(map(writer.function, program.functions.values()))
        scope = {name: getattr(observer, name) for name in hooks} | writer.held
        exec(compile(text, "<screen>", "exec"), scope)
    except (SyntaxError, RecursionError, MemoryError):  # it is nested too deeply
        return None
    function: Callable[..., Any] = scope[writer.name("def", program.name)]
    return function


class _Writer:
    """Writes source in which every name is ours, and every value is one of `held`."""

    def __init__(self, program: tree.Program) -> None:
        self.held: dict[str, Any] = {}
        self._program, self._places = program, count()
        self._names: dict[tuple[str, str], str] = {}

    def name(self, kind: str, name: str) -> str:
        return self._names.setdefault((kind, name), f"n{len(self._names)}")

    def _hold(self, value: Any) -> str:
        name = f"k{len(self.held)}"
        self.held[name] = value
        return name

    def function(self, function: tree.Function) -> str:
        names = ", ".join(self.name("var", each.name) for each in function.parameters)
        return self._block(f"def {self.name('def', function.name)}({names})", function.body, True)

    def _block(self, head: str, body: tree.Block, ticks: bool = False) -> str:
        lines = "\n".join(["tick()" if ticks else "pass", *map(self._statement, body)])
        return f"{head}:\n " + lines.replace("\n", "\n ")

    def _statement(self, node: tree.Statement) -> str:
        match node:
            case tree.Assign():
                return " = ".join([*map(self._target, node.targets), self._value(node.value)])
            case tree.Update(op="*" | "**" | "<<"):
                apply = self._hold(sized(node.op, operations.IN_PLACE[node.op]))
                target = self._target(node.target)
                return f"{target} = {apply}({target}, {self._value(node.value)})"
            case tree.Update():
                return f"{self._target(node.target)} {node.op}= {self._value(node.value)}"
            case tree.Evaluate():
                return self._value(node.value)
            case tree.Jump():
                return node.kind
            case tree.Return():
                return f"return {self._value(node.value)}"
            case tree.Assert():
                return f"if not {self._test(node.test)}: raise {self._refusal(node)}"
            case tree.Raise():
                return f"raise {self._refusal(node)}"
            case tree.For():
                head = f"for {self._target(node.target)} in {self._items(node.iterable)}"
            case _:
                head = f"{'if' if isinstance(node, tree.If) else 'while'} {self._test(node.test)}"
        first = self._block(head, node.body, ticks=not isinstance(node, tree.If))
        return f"{first}\n{self._block('else', node.otherwise)}"

    def _refusal(self, node: tree.Assert | tree.Raise) -> str:
        return f"{self._hold(Refusal)}({node.span.line}, {self._value(node.message)})"

    def _target(self, node: tree.Expr) -> str:
        match node:
            case tree.Index():
                return f"{self._value(node.container)}[{self._value(node.index)}]"
            case tree.Display():
                return f"[{', '.join(map(self._target, node.items))}]"
            case tree.Starred():
                return f"*{self._target(node.value)}"
        return self._value(node)

    def _test(self, node: tree.Expr) -> str:
        noted = isinstance(node, tree.Compare | tree.Logical)
        return self._value(node) if noted else self._noted(self._value(node))

    def _noted(self, text: str) -> str:
        return f"note({next(self._places)}, {text})"

    def _items(self, node: tree.Expr) -> str:
        """What a loop runs through. Its rounds are counted, so a range need not be."""
        if isinstance(node, tree.Builtin) and node.name == "range":
            return f"range({self._listed(node.positional)})"
        return self._value(node)

    def _listed(self, nodes: Iterable[tree.Expr | None]) -> str:
        return "".join(f"{self._value(node)}, " for node in nodes)

    def _value(self, node: tree.Expr | None) -> str:
        match node:
            case None:
                return "None"
            case tree.Constant():
                return self._hold(node.value)
            case tree.Global():
                return self._hold(self._program.constants[node.name])
            case tree.Local():
                return self.name("var", node.name)
            case tree.Display():
                return ("[{}]" if node.kind == "list" else "({})").format(self._listed(node.items))
            case tree.Starred():
                return f"*{self._value(node.value)}"
            case tree.DictDisplay():
                return f"dict([{self._listed(node.items)}])"
            case tree.Slice():
                return f"slice({self._listed((node.start, node.stop, node.step))})"
            case tree.Index():
                text = self._target(node)
                return f"bulk({text})" if isinstance(node.index, tree.Slice) else text
            case tree.Lambda():
                return f"(lambda {self.name('var', node.parameter)}: {self._value(node.body)})"
            case tree.Comprehension():
                return self._comprehension(node)
            case tree.Call() | tree.Noise() | tree.Builtin() | tree.Method():
                return self._call(node)
        return self._operation(node)

    def _operation(self, node: tree.Expr) -> str:
        match node:
            case tree.Unary():
                return f"({node.op} {self._value(node.operand)})"
            case tree.Binary(op="*" | "**" | "<<"):
                apply = self._hold(sized(node.op, operations.BINARY[node.op]))
                return f"{apply}({self._listed((node.left, node.right))})"
            case tree.Binary(op="%"):
                return f"wrap({next(self._places)}, {self._listed((node.left, node.right))})"
            case tree.Binary():
                text = f"({self._value(node.left)} {node.op} {self._value(node.right)})"
                return self._noted(text) if node.op == "//" else text
            case tree.Logical():
                return "(" + f" {node.op} ".join(map(self._test, node.operands)) + ")"
            case tree.Conditional():
                then, otherwise = self._value(node.then), self._value(node.otherwise)
                return f"({then} if {self._test(node.test)} else {otherwise})"
        assert isinstance(node, tree.Compare)
        links, left = [], self._value(node.operands[0])
        for op, operand in zip(node.ops, node.operands[1:], strict=True):
            place, apply = next(self._places), self._hold(operations.COMPARISONS[op])
            right = f"bulk({self._value(operand)})" if "in" in op else self._value(operand)
            links.append(
                f"{'weigh' if op in _ORDERS else 'match'}({place}, {apply}, {left}, {right})"
            )
            left = f"again({place})"
        return f"({' and '.join(links)})"

    def _comprehension(self, node: tree.Comprehension) -> str:
        text = self._value(node.element)
        for clause in node.clauses:
            text += (
                f" for {self._target(clause.target)} in {self._items(clause.iterable)} if tick()"
            )
            text += "".join(f" if {self._test(test)}" for test in clause.conditions)
        return {"list": "[{}]", "dict": "dict({})", "generator": "({})"}[node.kind].format(text)

    def _call(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> str:
        if isinstance(node, tree.Call):
            function = self._program.functions[node.function]
            given = {each.name: each.value for each in node.arguments}
            values = (given.get(each.name, each.default) for each in function.parameters)
            return f"{self.name('def', function.name)}({self._listed(values)})"
        if isinstance(node, tree.Noise):
            family, given = drawn_from(node), {each.name: each.value for each in node.arguments}
            centre = next((given[name] for name in CENTRES if name in given), None)
            loose = centre and not any(isinstance(part, tree.Local) for part in tree.walk(centre))
            arguments = self._listed((centre, given[family.keyword]))
            return f"draw({next(self._places)}, {self._hold(family)}, {loose}, {arguments})"
        arguments = self._listed(node.positional)
        if isinstance(node, tree.Method):
            receiver = self._value(node.receiver)
            callee = f"{'bulk' if node.name in _SEARCHES else ''}({receiver}).{node.name}"
        elif node.name == "pow" and len(node.positional) == 2:
            callee = self._hold(sized("**", pow))
        else:
            callee = self._hold(operations.FUNCTIONS[node.name])
            if node.name in _RUNS_THROUGH and len(node.positional) == 1:
                arguments = f"bulk({arguments}), "
        named = ", ".join(f"{each.name}={self._value(each.value)}" for each in node.keywords)
        text = f"{callee}({arguments}{named})"
        if node.name == "range":
            return f"bulk({text})"
        return self._noted(text) if node.name in _ROUNDINGS else text
