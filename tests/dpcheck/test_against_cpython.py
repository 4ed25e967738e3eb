"""Every engine does what CPython does, on programs that use the whole language.

This is the quick round. `experiments/against_cpython.py` runs many more programs.
"""

import ast
import math
from contextlib import suppress
from typing import get_args

import pytest

from dpcheck.core import operations
from dpcheck.lang import LanguageError, library, tree
from dpcheck.privacy.families import FAMILIES
from support.programs.engines import ENGINES
from support.programs.generator import FEATURED, program
from support.programs.harness import compare_all
from support.programs.known import known_as
from support.sources import from_text

PROGRAMS = len(FEATURED)  # so each template is featured once
# Of the runs that an engine is given, this share at least must be compared, and not declined.
FLOORS = {"run": 1, "paths": 0.98, "merged": 0.98, "one-size": 0.7, "any-size": 0.68}


def test_every_engine_agrees_with_cpython():
    tally = compare_all(map(program, range(PROGRAMS)))
    new = [str(finding) for finding in tally.findings if not known_as(finding)]
    assert not new, f"{len(new)} differences. The first are:\n\n" + "\n".join(new[:10])
    assert tally.share("python", "returned") > 0.7 and tally.share("python", "raised") > 0.1
    shares = {engine: tally.share(engine) for engine in ENGINES}
    assert all(shares[engine] >= FLOORS[engine] for engine in ENGINES), shares


def features_of(node):
    yield type(node).__name__
    match node:
        case tree.Unary() | tree.Binary() | tree.Update() | tree.Logical():
            yield type(node).__name__, node.op
        case tree.Compare():
            yield from (("Compare", op) for op in node.ops)
        case tree.Display() | tree.Comprehension() | tree.Jump():
            yield type(node).__name__, node.kind
        case tree.If() | tree.For() | tree.While() if node.otherwise:
            yield type(node).__name__, "else"
        case tree.Constant():
            yield "Constant", repr(node.value)
        case tree.Builtin() | tree.Method():
            yield type(node).__name__, node.name
            yield from ((node.name, f"{keyword.name}=") for keyword in node.keywords)
        case tree.Noise():
            yield node.distribution
            yield from ((node.distribution, f"{each.name}=") for each in node.arguments)


def features_of_the_language():
    yield from (kind.__name__ for kind in (*get_args(tree.Expr), *get_args(tree.Statement)))
    yield from (("Unary", op) for op in get_args(tree.UnaryOperator))
    yield from ((kind, op) for kind in ("Binary", "Update") for op in get_args(tree.BinaryOperator))
    yield from (("Compare", op) for op in get_args(tree.Comparison))
    for kind, field in (
        (tree.Logical, "op"),
        (tree.Display, "kind"),
        (tree.Comprehension, "kind"),
        (tree.Jump, "kind"),
    ):
        options = ast.literal_eval(kind.__annotations__[field].removeprefix("Literal"))
        yield from ((kind.__name__, option) for option in options)
    yield from ((kind, "else") for kind in ("If", "For", "While"))
    yield from (("Constant", repr(getattr(math, name))) for name in operations.MATH_CONSTANTS)
    yield from (("Builtin", name) for name in library.FUNCTIONS)
    yield from (("Method", name) for name in library.METHODS)
    for spelling in (*library.FUNCTIONS, *(f".{name}" for name in library.METHODS)):
        keywords = ["k"] if spelling in library.ANY_KEYWORD else library.keywords_of(spelling)
        yield from ((spelling.lstrip("."), f"{keyword}=") for keyword in keywords)
    yield from get_args(tree.Distribution)
    yield from ((family.call, f"{family.keyword}=") for family in FAMILIES if family.keyword)


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_the_quick_round_uses_the_whole_language():
    programs = []
    for seed in range(len(FEATURED)):
        with suppress(LanguageError):  # which the other test reports
            programs.append(from_text(program(seed).text).program)
    functions = (function for each in programs for function in each.functions.values())
    nodes = (node for function in functions for node in tree.walk(function))
    used = {feature for node in nodes for feature in features_of(node)}
    assert set(features_of_the_language()) - used == set()
