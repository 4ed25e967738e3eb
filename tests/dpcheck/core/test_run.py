"""The plain interpreter does what Python does."""

import math
import random
import sys

import numpy as np
import pytest

from dpcheck import geometric, mechanism
from dpcheck.lang import LanguageError
from support.sources import from_text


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
