"""The plain interpreter does what Python does."""

import math
import random
import sys

import numpy as np
import pytest

from dpcheck import geometric, mechanism
from dpcheck.lang import LanguageError
from support.sources import as_python, from_text, outcome

BODIES = [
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
    "\n    for v in x:\n        if v == 1: x.append(0)\n    else:\n        return v, x",
    "\n    if not x: y = 1\n    return y",
    "assert not x, 'got ' + str(len(x)) + ', not %d' % 0",
    "raise OSError(f'{x[0]:.2f} {x=}')",
]


@pytest.mark.parametrize("body", BODIES)
def test_it_agrees_with_python(body):
    text = f"def f(x): {body}\n"
    assert outcome(from_text(text), ([3, 1, 2],), 0) == outcome(as_python(text), ([3, 1, 2],), 0)


def test_arguments_bind_as_in_python():
    f = from_text("def f(x, a=2, *, b=3): return g(b=x, a=a), b\ndef g(a, b, c=4): return a, b, c")
    assert f(1) == ((2, 1, 4), 3)
    assert f(b=0, x=5, a=6) == ((6, 5, 4), 0)
    with pytest.raises(TypeError, match=r"f\(\): too many"):
        f(1, 2, 3)


def test_recursion_goes_as_deep_as_in_python():
    limit = sys.getrecursionlimit()
    f = from_text("def f(n): return 1 + sum([f(k) for k in [n - 1]]) if n else 0")
    assert f(900) == 900
    with pytest.raises(RecursionError):
        f(-1)
    assert sys.getrecursionlimit() == limit


def test_a_list_gets_one_draw_for_each_element_and_rng_repeats_it():
    scale = 10 * math.e

    @mechanism
    def noisy(counts):
        return geometric(counts, scale)

    first, again = (noisy([0] * 50, rng=np.random.default_rng(1)) for _ in range(2))
    assert first == again != noisy([0] * 50)
    assert len(set(first)) > 20
    assert noisy([0] * 5, rng=random.Random(1)) == geometric([0] * 5, scale, rng=random.Random(1))


def test_an_error_says_where_it_happened():
    with pytest.raises(IndexError) as caught:
        from_text("def f(x):\n    return x[5]\n")([])
    assert caught.value.__notes__[0].startswith("at example.py:6\n    return x[5]")


def test_a_constant_cannot_be_changed_by_a_long_way_round():
    f = from_text("SEEN = [0]\ndef f(x):\n    for box in [SEEN]:\n        box += [x]\n")
    with pytest.raises(LanguageError, match=r"example\.py:8:9: this changes"):
        f(1)
