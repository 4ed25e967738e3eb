"""Slips of the hand in a mechanism: a scale, a bound, a comparison, a dropped `break`."""

import ast
import copy
import inspect
import sys

from dpcheck import mechanisms

SWAPS = {ast.GtE: ast.Lt, ast.Gt: ast.LtE, ast.Lt: ast.GtE, ast.Eq: ast.NotEq}
NOISES = ("laplace", "geometric", "discrete_gaussian")


def _parsed(text):
    return ast.parse(text, mode="eval").body


def _changes(node):
    """Functions that each alter a copy of `node`."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in NOISES and node.args[1:]:
        scale = ast.unparse(node.args[1])
        yield "scale", lambda n: n.args.__setitem__(1, _parsed(f"({scale}) * 9 / 10"))
        yield "no noise", lambda n: setattr(n, "func", _parsed("first"))
    if isinstance(node, ast.Compare):
        yield "comparison", lambda n: n.ops.__setitem__(0, SWAPS.get(type(n.ops[0]), ast.Eq)())
        bound = _parsed(f"({ast.unparse(node.comparators[0])}) + 1")
        yield "bound", lambda n: n.comparators.__setitem__(0, bound)
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("min", "max"):
        yield "bound", lambda n: n.args.__setitem__(0, _parsed(f"2 * ({ast.unparse(n.args[0])})"))
    if isinstance(node, ast.If) and isinstance(node.body[-1], ast.Break):
        yield "break", lambda n: n.body.__setitem__(-1, ast.Pass())
    if isinstance(node, ast.Constant) and node.value == 0.75:
        yield "scale", lambda n: setattr(n, "value", 0.8)


def mutants(name):
    """Each mutant of a benchmark: its kind and line, and a module in which it has that name."""
    module = ast.parse(inspect.getsource(sys.modules[getattr(mechanisms, name).__module__]))
    module.body = [x for x in module.body if getattr(x, "name", name) == name]
    module.body.append(ast.parse("def first(value, _): return value").body[0])

    def nodes(tree):
        main = next(each for each in tree.body if getattr(each, "name", None) == name)
        return [node for statement in main.body for node in ast.walk(statement)]

    for at, node in enumerate(nodes(module)):
        for kind, change in _changes(node):
            changed = copy.deepcopy(module)
            change(nodes(changed)[at])
            yield kind, ast.unparse(node).split("\n")[0], ast.unparse(changed)
