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
from support.programs.generator import FEATURED, Program, program
from support.programs.harness import compare, compare_all
from support.sources import from_text

PROGRAMS = len(FEATURED)  # so each template is featured once
# Of the runs that an engine is given, this share at least must be compared, and not declined.
FLOORS = {"run": 1, "paths": 0.98, "merged": 0.98, "one-size": 0.7, "any-size": 0.68}


ORDER_AND_ALIASES = [
    "y = x; y += [1]; y = y + [2]; return x, y",
    "rows = [[0] * 2] * 2; rows[0][1] = 5; return rows",
    "i = 7; return [i for i in x], i",
    "return [x for x in x], [[x for x in range(x)] for x in x]",
    "i = 0; i, x[i] = 1, 9; return x",
    "x[x.pop() - 2] += x.pop(); return x",
    "a, (b, *c), d = 1, x, 2; return a, b, c, d",
    "a, b = x; return a",
    "a, b, c, d, *e = x; return a",
    "return x.pop() < x.pop() < x.pop(), x",
    "return [] or 0, x and 'yes', None is None",
    "return any(x.pop() for _ in range(3)), x",
    "return max(enumerate(laplace(q, 1) for q in x), key=lambda pair: pair[1])",
    "return sorted(range(3), key=x.__getitem__), max(x, key=None)",
    "d = {v: i for i, v in enumerate(x)}; return min(d, key=d.get), list(d.items())",
    "return geometric([x, x], 1), discrete_gaussian(tuple(x), 2)",
    "return Fraction(1, 3) + 1, round(2.5), -7 // 2, -7 % 2, 2 ** -1, math.e",
    "for v in x:\n    if v == 1: x.append(0)\nelse:\n    return v, x",
    "for v in zip(x, list(x), strict=True): x.append(0)\nreturn x",
    "assert not x, f'{laplace(0, 1):d}'",
    "return round(laplace(0, 1), [])",
    "return math.pow(uniform_int(1) * geometric(0, 1), -1)",
    "x.sort(key=lambda v: 1); return list(v for y in x for v in x)",
    f"return {' < '.join(['x.pop()', *map(str, range(3, 400))])}, x",
    f"return {' <= '.join(['geometric(0, 1)', *'123456', 'x.pop()', '7', 'x.pop()'])}, x",
    f"return [v for v in x {' '.join(f'if v != {k}' for k in range(2, 14))}]",
    "if not x: y = 1\nreturn y",
    "assert not x, 'got ' + str(len(x)) + ', not %d' % 0",
    "raise OSError(f'{x[0]:.2f} {x=}')",
]
MERGING = [
    "n = laplace(x, 1)\nreturn sorted(n), sorted(n, reverse=True), max(n), n.index(min(n))",
    "n = geometric(x, 1)\nreturn sorted(range(len(n)), key=lambda i: n[i], reverse=True)",
    "n = geometric(x, 1)\nreturn sorted(zip(n, 'edcba')), max(zip(n, 'abcde'))",
    "n = dict(zip('abcde', geometric(x, 1)))\nk = max(n, key=n.get)\nreturn k, n[k], k == 'b'",
    "n = geometric(x, 1)\nreturn [abs(v) if v % 2 else None for v in n], n.count(3), 3 in n",
    "a = b = [0, 0]\nfor v in laplace(x, 1):\n    if v > 2:\n        a[0] += v\nreturn b",
    "a, b = [0], [1]\nc = a if laplace(x[0], 1) > 0 else b\nc.append(5)\nreturn a, b",
    "n = zip(x)\nif laplace(x[0], 1) > 0:\n    t = list(n)\nreturn list(n)",
    "n = geometric(x, 1)\nreturn [(v // 2, v % -3, round(v / 2), int(v / 2), v**2) for v in n]",
    "n = geometric(x, 1)\n"
    "return [((v > 0) & (v < 4), (v > 0) ^ True, (v > 3) is True, v or 'zero') for v in n]",
    "a = b = [0]\na *= 2 if laplace(x[0], 1) > 2 else 3\nreturn b",
    "k = 1 if laplace(x[0], 1) > 2 else 0.5\nreturn x[k + 1]",
    "n = geometric(x, 1)\nreturn [1 / v for v in n]",
    "n = geometric(x, 1)\nreturn x[n[1]], x[: n[0]], {n[0]: 1, n[3]: 2}",
]


def require_agreement(tally):
    new = [str(finding) for finding in tally.findings]
    assert not new, f"{len(new)} differences. The first are:\n\n" + "\n".join(new[:10])


@pytest.mark.parametrize("body", ORDER_AND_ALIASES + MERGING)
def test_a_written_program_agrees_with_cpython(body):
    inputs = [[3, 1, 2], [3, -1, 5, 3, 0], [-2, 7, 7, 1, 4]]
    tally = compare(Program(0, body), inputs=inputs)
    require_agreement(tally)
    assert all(tally.runs[engine, "compared"] for engine in ("run", "paths", "merged"))


def test_every_engine_agrees_with_cpython():
    tally = compare_all(map(program, range(PROGRAMS)))
    require_agreement(tally)
    assert tally.share("python", "returned") > 0.7 and tally.share("python", "raised") > 0.1
    shares = {engine: tally.share(engine) for engine in ENGINES}
    assert all(shares[engine] >= FLOORS[engine] for engine in ENGINES), shares


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("written", "translated"),
    [
        ("return geometric(len(x), 1)", "return geometric(len(x), 2)"),
        ("return laplace(sum(x), 1) > 9", "return laplace(sum(x) + 1, 1) > 9"),
        ("a = laplace(1, 1)\nreturn a - a", "return laplace(1, 1) - laplace(1, 1)"),
        ("return laplace(1, 1) - laplace(1, 1)", "a = laplace(1, 1)\nreturn a - a"),
        ("return x.pop() - x.pop()", "return -x.pop() + x.pop()"),
        ("return x[0] > 0", "return int(x[0] > 0)"),
        ("return x[5]", "return x[0] // 0"),
    ],
)
def test_a_wrong_translation_is_noticed(monkeypatch, engine, written, translated):
    wrong = from_text(Program(0, translated).text)
    monkeypatch.setattr("support.programs.harness.from_text", lambda _: wrong)
    (finding,) = compare(Program(0, written), [engine], [[3, 1, 2]]).findings
    assert finding.difference.kind != "fault"


def way_of_calling(node):
    """The first of the library's forms of a function that this call fits, if any."""
    is_method = isinstance(node, tree.Method)
    spelling = "." * is_method + node.name
    positional = [None] * (is_method + len(node.positional))
    for way in library.ways_to_call(spelling):
        with suppress(TypeError):
            way.signature.bind(*positional, **dict.fromkeys(each.name for each in node.keywords))
            return spelling, str(way.signature)
    return None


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
            yield way_of_calling(node)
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
        yield from ((spelling, str(way.signature)) for way in library.ways_to_call(spelling))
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
