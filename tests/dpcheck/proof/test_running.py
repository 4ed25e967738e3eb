"""The prover's run means what Python does, on random programs, at one size and at any."""

import random
from collections import Counter

import pytest

from support.grammars import expanded
from support.proofs import compared_with_python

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


# The same with floats and Fractions, lazy generators, and more kinds of noise.
WIDER = {
    **RULES,
    "K": [*RULES["K"], "0.1", "0.5", "2.0", "Fraction(1, 3)"],
    "N": [
        *RULES["N"],
        *("V / K", "V * K", "V - K", "V // K", "V % K", "float(V)", "math.floor(V * K)", "V ** 2"),
        *("laplace(N, 0.5)", "exponential(V, 2)", "round(V, 1)", "math.sqrt(abs(V))", "V ** 0.5"),
        *("softmax_choice(L, 2)", "uniform_int(3)", "len(x) * K", "Fraction(len(x), 3)"),
        *("sum([N for V in L])", "max(N for V in L)", "dict(p=U)['p'][0]", "sum(L, K)"),
    ],
    "L": [
        *RULES["L"],
        *("[a + b for a, b in enumerate(N for V in L)]", "[b for a, b in zip(U, (N for V in L))]"),
    ],
    "B": [*RULES["B"], "N <= K", "any(laplace(V, 1) > K for V in U)", "V in t.keys()"],
    "S": [
        *RULES["S"],
        *("t.update((V % 2, t[0] + V) for V in L)", "U.extend(N for V in L)", "V -= K", "V *= K"),
        *("for a, b in enumerate(N for V in L):\n    J", "for a, b in zip(L, reversed(U)):\n    J"),
        *("U.sort(key=lambda a: a * (len(w) - 1))", "o = dict(p=U)\nU.append(N)"),
        "for a in x:\n    if c <= 0:\n        break\n    c -= K\n    b += 1",
    ],
}


def program(seed, rules=RULES, item="int"):
    return expanded(TEMPLATE.replace("list[int]", f"list[{item}]"), rules, random.Random(seed), 2)


def agreements(text, seed):
    """Counts, by whether the size was known, the inputs on which the model gave the outcome."""
    agreed = Counter()
    for size in (3, None):
        mismatch, agreed[size] = compared_with_python(text, size, seed, neighbors="add-remove")
        assert mismatch is None, f"{mismatch}\n{text}"
    return agreed


@pytest.mark.parametrize(("rules", "item"), [(RULES, "int"), (WIDER, "int"), (WIDER, "float")])
def test_random_programs(rules, item):
    agreed = sum((agreements(program(seed, rules, item), seed) for seed in range(40)), Counter())
    assert agreed[3] > 900 and agreed[None] > 900  # so the events do not leave everything open
