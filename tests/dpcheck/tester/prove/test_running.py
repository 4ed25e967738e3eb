"""The prover's run means what Python does, on random programs, at one size and at any."""

import copy
import math
import random
import re
from collections import Counter

import pytest

from dpcheck import AddRemove
from dpcheck.tester.layouts import parse_layout
from dpcheck.tester.prove.rules.inputs import neighbors
from dpcheck.tester.prove.running.machine import Machine
from dpcheck.tester.prove.running.statements import run
from support.grammars import expanded
from support.replayed_runs import Replay, Undecided, fixed_samplers
from support.sources import from_text

# N is a number, V and W number variables, L a list, U a list variable, B a truth value, S a
# statement, J one inside a loop, and I an index. The first options end an expansion.
RULES = {
    "V": ["a", "b", "c"],
    "U": ["x", "u", "w"],
    "K": ["0", "1", "2", "-1", "3"],
    "N": [
        *("V", "V", "K", "V + K", "N + N", "N - N", "2 * V", "V * V", "-V", "abs(N)", "V // 2"),
        *("V % 3", "(N if B else N)", "min(N, N)", "max(N, N, K)", "len(L)", "sum(L)", "U[I]"),
        *("max(L, default=K)", "min(L)", "geometric(N, 1)", "h(U, N)", "sum(N for V in L if B)"),
        *("(V or N)", "int(B)", "t.get(V, K)", "t[0]", "U.count(V)", "U.pop()", "U.pop(0)"),
        *("max(range(len(U)), key=lambda i: x[i], default=0)", "x.index(max(x))", "round(V / 2)"),
        *("int(V / 2)", "6 // V", "(o if o is not None else K)", "divmod(V, 2)[1]", "len(t)"),
    ],
    "I": ["0", "-1", "V", "1", "len(x) - 1", "len(x) // 2"],
    "L": [
        *("U", "U", "x", "[N, N]", "U[1:]", "U[:2]", "U[::-1]", "U[:V]", "U[V:]", "U[::2]"),
        *("U[:-1]", "(L + L)", "[N for V in L]", "[V for V in L if B]", "[K] * len(U)", "list(L)"),
        *("[a - b for a, b in zip(L, L)]", "[a * b for a, b in enumerate(U, 1)]", "sorted(L)"),
        *("geometric(L, 2)", "list(reversed(U))", "[*U, N]", "list(range(len(U)))", "U.copy()"),
        *("(U if B else U)", "list(t.values())", "sorted(U, key=lambda a: a % 2, reverse=True)"),
    ],
    "B": [
        *("V < V", "V >= K", "V == V", "N > N", "K < V <= N", "(not B)", "(B and B)", "(B or B)"),
        *("V in t", "V in U", "any(V > K for V in U)", "all([V != K for V in U])", "bool(U)"),
        *("(V, V) < (V, K)", "o is None", "U == []", "bernoulli(0.75)", "U[:1] == [V]"),
    ],
    "S": [
        *("V = N", "V += N", "U.append(N)", "U = L", "U = U", "U[I] = N", "U[I] += N", "U += L"),
        # A list, as Python before 3.11.4 gets `a, a = x, y` wrong.
        *("V, V = [N, N]", "t[V % 2] += N", "t[V] = N", "o = N", "o = None", "U.extend(L)"),
        *("U.insert(I, N)", "U.reverse()", "V, *w = U", "U[:1] = [N, N]", "assert B", "U.sort()"),
        *("if B:\n    S", "if B:\n    S\nelse:\n    S", "if B:\n    return N", "u = u + [N]"),
        *("for V in L:\n    J\n    J", "for V in x:\n    J", "for V in x:\n    u.append(N)"),
        *(
            "for a, b in enumerate(x):\n    J\nelse:\n    S",
            "for c in range(len(x)):\n    x[c] = N",
        ),
        *("for a in range(len(U)):\n    b = U[a]\n    J", "for V in range(1, 3):\n    J"),
        "k = 0\nwhile k < len(x) and k < 9:\n    b = x[k]\n    k += 1\n    J",
        "w = x[:]\nfor a in range(len(w) - 1, -1, -1):\n    w[a] = geometric(w[a] + a, 1)",
        "u = []\nfor a in x:\n    if a > K:\n        u.append(a + K)",
        "u = [[a, K] for a in x]\nfor w in u:\n    w[0] += 1\nu = [w[0] for w in u]",
        "u = []\nfor a in x:\n    u.append(w)\nw.append(K)\nu = [len(r) for r in u]",
    ],
    "J": ["V += N", "V = N", "S", "S", "if B:\n    break", "if B:\n    continue"],
}
TEMPLATE = """\
def h(items, n):
    for item in items:
        if item > n:
            return item
    return n

def f(x: list[int]):
    a, b, c, o, u, w, t = 1, 0, 2, None, [], [3, 1], {0: 5, 1: 0}
    S
    S
    return a, b, c, o, x, u, w, t
"""


def program(seed):
    return expanded(TEMPLATE, RULES, random.Random(seed), 2)


class Endless(BaseException):
    pass


def in_python(text, private):
    def bounded(items):  # a loop that appends to its own list
        for count, item in enumerate(items):
            if count > 200:
                raise Endless
            yield item

    namespace = {"math": math, "bounded": bounded, **fixed_samplers()}
    exec(re.sub(r"^( *for .*? in )(.*):$", r"\1bounded(\2):", text, flags=re.M), namespace)
    try:
        return [namespace["f"](copy.deepcopy(private))]
    except Exception as error:
        return type(error).__name__


def agreements(text, seed, layout="list[int]"):
    """Counts, by whether the size was known, the inputs on which the events gave the outcome."""
    tree, agreed = from_text(text).program, Counter()
    for size in (3, None):
        pair = next(neighbors(parse_layout(layout), AddRemove(), size, 0))
        side = seed % 2
        made = run(
            tree,
            Machine("one", {}, pair.paces[side], lambda: None),
            pair.sides[side],
            {},
            size,
            None,
        )
        for count in (1, 2, 4) if size is None else (3, 3, 3):
            replay = Replay(
                seed + len(agreed) + count + agreed.total(), size=count, right_lacks0=seed % count
            )
            private = replay.value(pair.sides[side])
            try:
                expected, found = in_python(text, private), replay.outcome(made)
            except (Undecided, Endless):
                continue
            assert repr(found).count("True") == repr(expected).count("True")
            assert found == expected, f"{text}\non {private}"
            agreed[size] += 1
    return agreed


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_random_programs(first):
    agreed = sum((agreements(program(seed), seed) for seed in range(first, first + 40)), Counter())
    assert agreed[3] > 90 and agreed[None] > 60  # so the events do not leave everything open
