"""The formulas of a guarded run give what CPython gives, on the same source and noise."""

import copy
import math
import operator
import random
import statistics
import textwrap
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import get_args

import pytest

from dpcheck.core import analysis, forms, operations, prelude, run
from dpcheck.core.primitives import Op, is_kind, meaning, sort_by
from dpcheck.traces.kernel.guarded_primitives import OVERRIDES, PRIMITIVES
from dpcheck.traces.kernel.guarded_run import FORMS
from dpcheck.traces.kernel.guarded_values import Affine, Formula, Maybe, Spread, Unfit, View
from dpcheck.traces.kernel.keys import GuardedRun, keyed_curve
from support.grammars import expanded
from support.programs import generator
from support.sources import from_text

pytestmark = pytest.mark.filterwarnings("ignore::SyntaxWarning")  # of generated programs


class Script:
    """Noise that depends only on a seed and the draw's parameter. Whole noise often makes ties."""

    def __init__(self, seed):
        self.seed = seed

    def noise(self, parameter, whole):
        step = random.Random(f"{self.seed} {float(parameter)}").randint(-6, 6)
        return step if whole else step / 2 + 1 / 16

    def coin(self, bias):
        return bool(bias) if bias in (0, 1) else self.noise(bias, True) > 0

    def around(self, centre, parameter, whole):
        if isinstance(centre, list | tuple):
            return [self.around(each, parameter, whole) for each in centre]
        return centre + self.noise(parameter, whole)

    def sample(self, whole, *positional, **named):
        centre, *positional = (named.pop("center"),) if "center" in named else positional
        return self.around(centre, *positional, *named.values(), whole)

    def cpython(self, text, arguments):
        names = {"math": math, "statistics": statistics, "Fraction": Fraction}
        names["bernoulli"] = lambda p: self.coin(p)
        for name in ("laplace", "gaussian", "exponential", "geometric", "discrete_gaussian"):
            names[name] = partial(self.sample, name.startswith(("geometric", "discrete")))
        exec(text, names)
        return names["f"](**copy.deepcopy(arguments))


class Evaluation:
    """What the values of a guarded run come to, for one script of noise."""

    def __init__(self, program, script):
        self.program, self.script, self.known = program, script, {}

    def output(self, guarded):
        for risk in guarded.state.risks:
            if self.meets(risk.guard):
                self.of(risk.value)
        return self.of(guarded.output)

    def meets(self, guard):
        return all(bool(self.of(test)) == side for test, side in guard)

    def present(self, entry):
        if type(entry) is Spread:
            return self.of(entry.value)
        if type(entry) is Maybe:
            return [self.of(entry.value)] if self.meets(entry.guard) else []
        return [self.of(entry)]

    def of(self, value):
        match value:
            case Affine(draw=draw):
                noise = self.script.noise(draw.parameter, draw.family.support.whole)
                return value.kind(value.slope * Fraction(noise) + value.offset)
            case Formula():
                if id(value) not in self.known:
                    self.known[id(value)] = self.formula(value.op, value.args)
                return self.known[id(value)]
            case View(name="values"):
                return dict(enumerate(self.of(list(value)))).values()
            case View(name="keys"):
                return dict.fromkeys(self.of(list(value))).keys()
            case View():
                return dict(self.of(list(value))).items()
            case list():
                return [item for entry in value for item in self.present(entry)]
            case tuple():
                return tuple(map(self.of, value))
            case dict():
                return {key: item for key, entry in value.items() for item in self.present(entry)}
            case slice():
                return slice(*self.of((value.start, value.stop, value.step)))
        for name in ("values", "items"):
            if type(value) is type(getattr({}, name)()):
                return getattr(self.of(dict(value.mapping)), name)()
        return value

    def formula(self, op, args):
        if op == "if":
            return self.of(args[1] if self.of(args[0]) else args[2])
        if op == "coin":
            return self.script.coin(args[0].parameter)
        op, values = op[0] if type(op) is tuple else op, self.of(args)
        if type(op) is tuple:
            return self.block(*op, list(values))
        if isinstance(op, type):
            raise op(*values)
        if op in prelude.DEFINITIONS:
            return prelude.DEFINITIONS[op].real(*values)
        if op in ("+", "-") and len(values) == 1:
            return operations.UNARY[op](*values)
        return (MEANINGS.get(op) or meaning(op))(*values)

    def block(self, block, loop, values):
        if loop:
            given = replace(loop, items=forms.Constant(loop.span, values.pop(0)))
            block = analysis.replaced(block, loop, given)
        slots = dict(zip(analysis.free_variables(block), values, strict=True))
        return run.Frame(self.program, None, slots, 0).value(block)


MEANINGS = {
    **operations.BINARY,
    **operations.COMPARISONS,
    **operations.NUMBER_FUNCTIONS,
    **{name: operator.methodcaller(name) for name in ("keys", "values", "items")},
    "max": max,
    "min": min,
    "over": lambda lead: lead > 0,
    "from": lambda lead: lead >= 0,
    "reordered": lambda items, *how: tuple(items) if len(how) == 1 else sort_by(items, *how),
    Op.IS_KIND: is_kind,
    Op.WITH_METHOD: getattr,
}


def shown(value):
    """A value with the types of its parts, and floats without their last digits."""
    if isinstance(value, dict):
        return "dict", shown(list(value.items()))
    if isinstance(value, list | tuple):
        return isinstance(value, list), [shown(each) for each in value]
    return (float, round(value, 9)) if type(value) is float else (type(value), value)


def outcome(function, *arguments):
    try:
        return shown(function(*arguments))
    except Exception as error:
        return type(error)


def compared(text, arguments, scripts=8):
    """Whether the run was followed, and if so whether some noise raises. It must agree."""
    program = from_text(text).core
    try:
        guarded = GuardedRun(program, arguments, None)
    except Unfit:
        return "unfit"
    raises = False
    for script in map(Script, range(scripts)):
        real = outcome(script.cpython, text, arguments)
        assert outcome(Evaluation(program, script).output, guarded) == real, (text, script.seed)
        raises |= isinstance(real, type)
    return "raises" if raises else "returns"


def function_of(body, start=""):
    return "def f(x: list[int]):\n" + textwrap.indent(start + body, "    ") + "\n"


SHAPE = """\
def g(n, into):
    if T0:
        return n
    into.append(n)
    if n < 0:
        return None
    return -n

def f(x: list[int]):
    out, table, total, last = [], {}, 0, None
    for k, c in enumerate(x):
        n = N
        S
        S
    P
    P
    return R, R
""".replace("T0", "n > 2")
RULES = {
    "N": ["laplace(c, 1 + k)", "c + geometric(0, 9 + k)", "2 * laplace(c, 1 + k) - 1", "c"],
    "V": [
        *("n", "k", "round(n)", "max(n, 0)", "-n", "n / 2", "n // 2", "N", "(V if T else V)"),
        *("(n or k)", "(k and n)", "math.sqrt(n)", "1 / n", "total", "min(V, V)", "abs(V)"),
        *("int(float(math.inf if T else 1))", "sum(y for y in (n, 1) if y > 1)"),
    ],
    "T": [
        *("n > 2", "n <= 1", "2 <= n", "round(n) >= 2", "max(n, 0) > 1", "1 < n < 3", "n", "k"),
        *("not T", "(T and T)", "(T or T)", "bernoulli(0.1 + k / 8)", "V > V", "math.ceil(n) < 2"),
        *("bool(T)", "last is None", "laplace(c, 20 + k) > 1", "min(n, 2) >= 2", "int(n) > 0"),
    ],
    "S": [
        *("A", "if T:\n    A", "if T:\n    continue", "if T:\n    S\n    S", "if T:\n    A"),
        *("if T:\n    S\nelse:\n    S", "if T:\n    A\nelif T:\n    continue\nelse:\n    A"),
        *("for j in range(2):\n    S", "if k == 2:\n    break", "if T:\n    A\n    continue"),
    ],
    "A": [
        *("out.append((k, V))", "table[k] = V", "total += V", "last = V", "n = V"),
        *("out += [(k, V)]", "out.extend((j, V) for j in range(2) if T)", "table.update({k: V})"),
        *(
            "table[k] = len([V for _ in range(2) if T])",
            "last = g(n, [])",
            "table.setdefault(k, V)",
        ),
        *("row = [V]\nif T:\n    row.append(V)\nout.append((k, sum(row)))", "out.append((k, n))"),
    ],
    "P": [
        *("pass", "out.sort()", "out.sort(key=lambda p: -p[1])", "out = L", "table = D", "pass"),
        *("if not out:\n    return None", "if total > 2:\n    return R", "out.reverse()"),
        *("out.append((9, 0))", "out.sort(reverse=True)", "last = L\nout.append((8, 1))"),
        *("for k, n in L:\n    if n > 1:\n        table[k + 10] = n", "table[0] = 1", "out[:] = L"),
    ],
    "L": [
        *("out", "list(table.items())", "sorted(out)", "sorted(L, key=lambda p: p[1])", "L[:2]"),
        *("[(k, V) for k, n in L for c in [1] if T]", "sorted(D.items(), reverse=True)", "L[:]"),
        *("[(k, n) for k, c in enumerate(x) for n in [N] if T]", "[*L, (7, 1)]", "(L + L)"),
        *("list((k, n) for k, n in L if n > 1)", "list(reversed(L))", "L.copy()", "(L or L)"),
    ],
    "D": ["table", "dict(out)", "{k: n for k, n in L}", "dict((k, n) for k, n in L if n > 0)"],
    "R": [
        *("out", "table", "total", "last", "L", "D", "L", "D", "tuple(L)", "len(L)", "L[0]"),
        *("sum(n for _, n in L)", "sum(D.values())", "max(n for _, n in L)", "max(L, default=0)"),
        *("max(table, key=table.get)", "min(L, key=lambda p: p[1], default=None)", "1 in D"),
        *("any(n > 2 for _, n in L)", "all([n > 0 for _, n in L])", "D.get(1, -1)", "sorted(D)"),
        *("len([k for k, n in L if n > 2])", "sum([n**2 for _, n in L])", "[k for k, _ in L]"),
        *("list(enumerate(L))", "list(zip(x, L))", "D.keys()[0]", "g(laplace(1, 40), out)"),
    ],
}


def tally(seeds):
    found = Counter()
    for seed in seeds:
        rng = random.Random(seed)
        text = expanded(SHAPE, RULES, rng, 3)
        found[compared(text, {"x": [rng.randint(0, 3) for _ in range(4)]})] += 1
    return found


@pytest.mark.parametrize(
    "seeds", [range(200), pytest.param(range(200, 3000), marks=pytest.mark.long)], ids=str
)
def test_programs_with_keys_and_thresholds_agree_with_cpython(seeds):
    found = tally(seeds)
    assert found["returns"] > len(seeds) / 4 and found["raises"] > len(seeds) / 50


@pytest.mark.parametrize(
    "seeds", [range(0, 1200, 6), pytest.param(range(3000), marks=pytest.mark.long)], ids=str
)
def test_programs_of_the_whole_language_agree_with_cpython(seeds):
    programs = map(generator.program, seeds)
    found = Counter(compared(each.text, {"x": each.inputs[0]}, scripts=4) for each in programs)
    assert found["returns"] > len(seeds) / 4


def test_no_rule_is_missing():
    assert set(FORMS) == set(get_args(forms.Form)) and set(PRIMITIVES) == set(Op)
    assert set(OVERRIDES) <= set(prelude.DEFINITIONS)


PAIRS = "pairs = [(k % 3, n) for k in range(4) for n in [laplace(x[k], 1 + k)] if n > 1]\n"
OVERRIDDEN = {
    "list(items)": "list(pairs), list(pairs[:2]), list(x)",
    "tuple(items)": "tuple(pairs), tuple(pairs[:2]), tuple(x)",
    "dict(source)": "dict(pairs), dict(pairs[:2]), dict(dict(enumerate(x)))",
    "sorted(items, reverse)": "sorted(pairs), sorted(pairs[:2], reverse=True), sorted(x)",
    ".get(table, key, default)": "dict(pairs).get(1), {1: pairs}.get(1), {}.get(len(pairs), 2)",
    "max(first, second)": "max(laplace(1, 1), 1), max(pairs, [(1, 1)]), max(1, 1.0)",
    "min(first, second)": "min(laplace(1, 1), 1), min(pairs, [(1, 1)]), min(1, 1.0)",
}


@pytest.mark.parametrize("name", OVERRIDES)
def test_an_override_agrees_with_the_function_that_it_stands_for(name):
    text = function_of(f"return {OVERRIDDEN[name]}", PAIRS)
    assert name in from_text(text).core.functions
    assert compared(text, {"x": [1, 2, 0, 1]}, scripts=30) == "returns"


@pytest.mark.parametrize(
    "body",
    [
        "int(float(math.inf if laplace(0, 1) > 0 else 1))\nreturn pairs",
        "round((math.nan if laplace(0, 1) > 0 else 1) / 2)\nreturn pairs",
        "return {k: 1 for k in range(3) if laplace(0, 1 + k) > -3}.keys().count(1)",
    ],
)
def test_an_exception_of_some_noise_is_among_the_risks(body):
    assert compared(function_of(body, PAIRS), {"x": [1, 2, 0, 1]}) == "raises"


@pytest.mark.parametrize(
    "body",
    [
        "return pairs, softmax_choice([], 1)",
        "rows = [zip(x, x)]\nif laplace(0, 1) > 0:\n    dict(rows)\nreturn list(rows[0])",
        "seen = enumerate(x)\nx.sort(key=lambda c: laplace(c, 1))\nreturn list(seen)",
    ],
)
def test_what_a_formula_would_get_wrong_is_not_followed(body):
    assert compared(function_of(body, PAIRS), {"x": [1, 2] * 2}) == "unfit"


COUNTED = """\
counts = {}
for k in x:
    counts[k] = counts.get(k, 0) + 1
noisy = {k: laplace(c, 1) for k, c in sorted(counts.items())}
"""
KEPT = "kept = {k: n for k, n in noisy.items() if n > 14}\n"
STYLES = [
    KEPT + "return kept, sum(kept.values()), len(kept)",
    KEPT + "return sorted(kept, key=kept.get, reverse=True)[:3]",
    KEPT + "return max(kept, key=kept.get) if kept else None",
    KEPT + "return max(kept.items(), key=lambda p: p[1], default=None)",
    KEPT + "if not kept:\n    return {}\ntotal = sum(kept.values())\n"
    "return {k: n / total for k, n in kept.items()}",
    KEPT + "return sum(noisy[k] for k in kept)",
    KEPT + "return min(kept, key=lambda k: noisy[k])",
    KEPT + "return {k: round(n) for k, n in sorted(kept.items(), key=lambda p: -p[1])[:3]}",
    KEPT + "return dict(sorted(kept.items(), key=lambda p: -p[1])[:3])",
    KEPT + "return [(at, k) for at, k in enumerate(sorted(kept))]",
    KEPT + "top = sorted(kept.values())[:3]\nreturn sum(n for n in top), sorted(top, key=abs)",
    "return sum(n for n in noisy.values() if n > 14)",
    "return sum(k for k, n in noisy.items() if n > 14)",
    "return sum([math.log(n) + n**2 for n in noisy.values() if n > 14])",
    "return len([k for k in noisy if noisy[k] > 14])",
    "return max((n for n in noisy.values() if n > 14), default=0)",
    "return max(k for k in noisy if noisy[k] > 14)",
    "return dict((k, n) for k, n in noisy.items() if n > 14)",
    "return tuple(k for k in noisy if noisy[k] > 14 and k != 3)",
    "return sorted((k for k in noisy if noisy[k] > 14), key=lambda k: -noisy[k])",
    "return [k for _, k in sorted([(n, k) for k, n in noisy.items() if 14 < n < 99])[-2:]]",
    "return {k: [round(n * w) for w in (1, 2)][1] for k, n in noisy.items() if n > 14}",
    "out = []\nfor k, n in noisy.items():\n    if n <= 14:\n        continue\n"
    "    out += [{'key': k, 'count': max(0, n)}]\n"
    "out.sort(key=lambda row: row['count'])\nreturn out",
    "out = {}\nfor k, n in noisy.items():\n    shown = n if n > 14 else None\n"
    "    if round(n) >= 15:\n        out[k] = shown\nreturn out",
]


def keyed_delta(body, rare, shared):
    program = from_text(function_of(body, COUNTED)).core
    others = [*range(1, shared)] * 14 + [shared]  # the last is as rare as the key of one input
    left, right = (GuardedRun(program, {"x": x}, None) for x in ([*others, rare], others))
    return [keyed_curve(*runs).delta(1) for runs in ((left, right), (right, left))]


@pytest.mark.parametrize("body", STYLES)
def test_each_style_of_histogram_needs_the_tail_of_its_rare_key(body):
    tail = math.exp(-13.5 if "round(n) >=" in body else -13) / 2
    shows_keys = "k" in body.rpartition("return")[2].partition(" for ")[0]
    for rare in (99, -1) if shows_keys else (99,):
        assert max(keyed_delta(body, rare, 6)) == pytest.approx(tail, rel=1e-5)


def test_a_total_of_thousands_of_keys_is_compared():
    deltas = keyed_delta("return sum(n for n in noisy.values() if n > 14)", 9999, 1500)
    assert max(deltas) == pytest.approx(math.exp(-13) / 2, rel=1e-5)
