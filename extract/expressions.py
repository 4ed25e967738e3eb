"""Prints expressions and values as Python 3.6."""

import math
from collections.abc import Iterable, Set
from fractions import Fraction
from typing import Any

from dpcheck.lang import tree
from dpcheck.lang.library import F_STRING, FORMAT_CALL
from dpcheck.lang.mutation import may_change_something
from extract.names import RNG, Names
from extract.text import COMMA, SOFT_SPACE, quoted

_LEVELS = ("lambda", "if", "or", "and", "not", "==", "|", "^", "&", "<< >>", "+ -", "* / // %")
_RANK = {sign: rank for rank, signs in enumerate(_LEVELS) for sign in signs.split()}
_SIGN, _POWER, _ATOM = range(len(_LEVELS), len(_LEVELS) + 3)
_PASS_RNG = f"{RNG}={RNG}"


class ExpressionPrinter:
    """Prints the expressions of the function `within`. Calls of `drawing` functions pass `rng`."""

    def __init__(self, names: Names, drawing: Set[str], within: str | None) -> None:
        self._names, self._drawing, self._within = names, drawing, within

    def ours(self, name: str) -> str:
        """The spelling of `len`, `math.exp`, `geometric` and the like."""
        head, dot, rest = name.partition(".")
        return self._names.ours(head, self._within) + dot + rest

    def show(self, node: tree.Expr, at_least: int = 0) -> str:
        """`node`, in parentheses if it binds less tightly than `at_least`."""
        text, rank = self._ranked(node)
        return text if rank >= at_least else f"({text})"

    def bare(self, node: tree.Expr) -> str:
        """`node` where a tuple needs no parentheses."""
        if isinstance(node, tree.Display) and node.kind == "tuple" and len(node.items) > 1:
            return ", ".join(self.show(item) for item in node.items)
        return self.show(node)

    def literal(self, value: Any) -> str:
        """An expression whose value is the constant `value`."""
        match value:
            case str():
                return quoted(value)
            case float() if not math.isfinite(value):
                return f'{self.ours("float")}("{value}")'
            case Fraction():
                return f"{self.ours('Fraction')}({value.numerator}, {value.denominator})"
            case range():
                return self.ours("range") + repr(value).removeprefix("range")
            case list() | tuple():
                return _bracketed(map(self.literal, value), as_list=isinstance(value, list))
            case dict():
                pairs = (f"{self.literal(k)}: {self.literal(v)}" for k, v in value.items())
                return f"{{{COMMA.join(pairs)}}}"
        return repr(value)

    def _ranked(self, node: tree.Expr) -> tuple[str, int]:
        show = self.show
        match node:
            case tree.Unary(op="not"):
                return f"not {show(node.operand, _RANK['not'])}", _RANK["not"]
            case tree.Unary():
                return node.op + show(node.operand, _SIGN), _SIGN
            case tree.Binary(op="**"):
                return f"{show(node.left, _ATOM)} ** {show(node.right, _SIGN)}", _POWER
            case tree.Binary():
                rank = _RANK[node.op]
                return f"{show(node.left, rank)} {node.op} {show(node.right, rank + 1)}", rank
            case tree.Compare():
                first, *rest = [show(operand, _RANK["=="] + 1) for operand in node.operands]
                tail = "".join(f" {op} {x}" for op, x in zip(node.ops, rest, strict=True))
                return first + tail, _RANK["=="]
            case tree.Logical():
                rank = _RANK[node.op]
                return f" {node.op} ".join([show(x, rank + 1) for x in node.operands]), rank
            case tree.Conditional():
                then, test = show(node.then, _RANK["or"]), show(node.test, _RANK["or"])
                return f"{then} if {test} else {show(node.otherwise, _RANK['if'])}", _RANK["if"]
            case tree.Lambda():
                return self._key(node), _RANK["lambda"]
            case tree.Call() | tree.Noise() | tree.Builtin() | tree.Method():
                return self._call(node), _ATOM
        return self._atom(node), _ATOM

    def _atom(self, node: tree.Expr) -> str:
        match node:
            case tree.Constant(text=text) if text.startswith("math."):
                return self.ours(text)
            case tree.Constant(text=text):
                return text if text[0] in ".0123456789" else self.literal(node.value)
            case tree.Local() | tree.Global():
                return self._names.authors(node.name)
            case tree.Starred():
                return "*" + self.show(node.value, _RANK["|"])
            case tree.Display():
                return _bracketed([self.show(x) for x in node.items], as_list=node.kind == "list")
            case tree.DictDisplay():
                return f"{{{COMMA.join([self._pair(item) for item in node.items])}}}"
            case tree.Index():
                return f"{self.show(node.container, _ATOM)}[{self.show(node.index)}]"
            case tree.Slice():
                parts = [node.start, node.stop, *([node.step] if node.step else [])]
                return ":".join([self.show(part) if part else "" for part in parts])
        assert isinstance(node, tree.Comprehension)
        return self._comprehension(node)

    def _pair(self, node: tree.Display) -> str:
        return ": ".join([self.show(item) for item in node.items])

    def _comprehension(self, node: tree.Comprehension) -> str:
        clauses = ""
        for clause in node.clauses:
            iterable = self.show(clause.iterable, _RANK["or"])
            clauses += f"{SOFT_SPACE}for {self.bare(clause.target)} in {iterable}"
            for condition in clause.conditions:
                clauses += f"{SOFT_SPACE}if {self.show(condition, _RANK['or'])}"
        if node.kind != "dict":
            inside = self.show(node.element) + clauses
            return f"[{inside}]" if node.kind == "list" else f"({inside})"
        assert isinstance(node.element, tree.Display)
        if isinstance(node.element.items[0], tree.Local | tree.Constant):
            return f"{{{self._pair(node.element)}{clauses}}}"
        # Before Python 3.8, a dict comprehension works its value out before its key.
        return f"{self.ours('dict')}({self.show(node.element)}{clauses})"

    def _key(self, node: tree.Lambda) -> str:
        if node.span == node.body.span:  # the author named a function
            match node.body:
                case tree.Builtin() | tree.Method():
                    return self._callee(node.body)
                case tree.Call(function=function) if function not in self._drawing:
                    return self._callee(node.body)
        return f"lambda {self._names.authors(node.parameter)}: {self.show(node.body)}"

    def _callee(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> str:
        match node:
            case tree.Call():
                return self._names.authors(node.function)
            case tree.Noise():
                return self.ours(node.distribution)
            case tree.Builtin():
                return self.ours(
                    "checked_zip" if node.name == "zip" and node.keywords else node.name
                )
        literal = isinstance(node.receiver, tree.Constant)
        return f"{self.show(node.receiver, _ATOM + literal)}.{node.name}"

    def _call(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> str:
        if isinstance(node, tree.Call | tree.Noise):
            parts = [self._argument(argument, node) for argument in node.arguments]
            draws = isinstance(node, tree.Noise) or node.function in self._drawing
            return f"{self._callee(node)}({COMMA.join([*parts, *[_PASS_RNG] * draws])})"
        if node.name in (F_STRING, FORMAT_CALL):
            return self._f_string(node.positional, node.name == FORMAT_CALL)
        parts = [self.show(value) for value in node.positional]
        match node.name, node.positional, node.keywords:
            case _, (tree.Comprehension(kind="generator"),), ():
                return self._callee(node) + parts[0]
            case "reversed", (tree.Method(name="items" | "keys" | "values"),), ():
                parts = [f"{self.ours('list')}({parts[0]})"]  # views reverse only from Python 3.8
            case "sum", (_,), (start,):
                parts.append(self.show(start.value))  # by keyword only from Python 3.8
            case _:
                parts += [f"{keyword.name}={self.show(keyword.value)}" for keyword in node.keywords]
        return f"{self._callee(node)}({COMMA.join(parts)})"

    def _argument(self, argument: tree.Argument, call: tree.Call | tree.Noise) -> str:
        name = self._names.authors(argument.name) if isinstance(call, tree.Call) else argument.name
        return (f"{name}=" if argument.by_keyword else "") + self.show(argument.value)

    def _f_string(self, parts: tuple[tree.Expr, ...], was_a_call: bool) -> str:
        """An f-string if Python 3.6 allows its fields; otherwise a call of `format`.

        The two differ where a field changes what another shows, and there a call stays one.
        """
        fields = [part.items[0] for part in parts if isinstance(part, tree.Display)]
        order = tree.in_source_order(fields) if was_a_call else list(range(len(fields)))
        in_turn = order == sorted(order)
        inline, template, values = "", "", []
        for part in parts:
            match part:
                case tree.Constant(value=str(text)):
                    text = text.replace("{", "{{").replace("}", "}}")
                    inline, template = inline + text, template + text
                case tree.Display(items=(value, tree.Constant() as how, tree.Constant() as form)):
                    values.append(self.show(value))
                    rest = (f"!{how.value}" if how.value else "") + (
                        f":{form.value}" if form.value else ""
                    )
                    inline += f"{{{values[-1].replace(SOFT_SPACE, ' ')}{rest}}}"
                    template += f"{{{'' if in_turn else order.index(len(values) - 1)}{rest}}}"
        if was_a_call and (not in_turn or any(map(may_change_something, fields))):
            return f"{quoted(template)}.format({COMMA.join(values[at] for at in order)})"
        if any(not value.isascii() or set(value) & set("'\"\\{:") for value in values):
            return f"{quoted(template)}.format({COMMA.join(values)})"
        return "f" + quoted(inline)


def _bracketed(items: Iterable[str], *, as_list: bool) -> str:
    parts = list(items)
    inside = COMMA.join(parts)
    return f"[{inside}]" if as_list else f"({inside}{',' * (len(parts) == 1)})"
