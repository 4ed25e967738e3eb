"""A refusal lists everything at once, and what it says to write does what was meant."""

import pickle
from collections import Counter
from functools import partial

import numpy as np
import pytest

from dpcheck import InputError, mechanism
from dpcheck.lang import LanguageError, load
from dpcheck.lang.rewrites import COMPUTED, DRAWN
from support.sources import from_text

IN_NUMPY = """
from collections import Counter
import numpy as np
from numpy import clip

def ranks(xs):
    return np.argsort(xs)

def f(data, rng):
    import heapq
    x = np.clip(np.asarray(data, dtype=float), 0, np.inf)
    counts = Counter(v for v in set(data))
    def inner(a):
        return np.log(a)
    try:
        y = inner(x.sum()) + rng.laplace(0, 1, size=x.shape[0]) + clip(x, 0, 1)
    except ValueError as error:
        print(f"{error} at {x.mean()}")
    return np.argmax(ranks(y)), list(map(lambda t: math.sin(t), heapq.nlargest(2, counts)))
"""


def refusal(text):
    with pytest.raises(LanguageError) as caught:
        from_text(text)
    return caught.value


def marked(each):
    return each.span.text[each.span.column :][: each.span.end_column - each.span.column]


def test_every_construct_is_listed_once_with_its_own_hint():
    error = refusal(IN_NUMPY)
    hints = {marked(e): e.hint for e in error.refusals if e.span.line == e.span.end_line}
    assert list(hints) == [
        *("import heapq", "np.clip", "np.asarray", "np.inf", "Counter", "set", "np.log", "x.sum"),
        *("rng.laplace", "x.shape", "clip", "print", "x.mean", "np.argmax", "map", "math.sin"),
        *("heapq.nlargest", "np.argsort"),
    ]
    assert len(error.refusals) == len(hints) + 2  # the inner function, and `try`
    assert "min(max(x, low), high)" in hints["np.clip"] and hints["clip"] == hints["np.clip"]
    assert "laplace(center, scale)" in hints["rng.laplace"]
    assert all(str(each) in str(error) for each in error.refusals)
    assert "these 20 places" in str(error) and "--black-box" in str(error)


def test_the_error_has_the_attributes_of_its_first_place_and_pickles():
    error = refusal(IN_NUMPY)
    first = error.refusals[0]
    assert (error.span, error.problem, error.hint) == error.args == first.args
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_changes_to_constants_are_listed_with_the_rest():
    error = refusal("A, B = [], {}\ndef f(x):\n    A.append(x)\n    B[0] = set(x)")
    assert sorted(map(marked, error.refusals)) == ["A", "B", "set"]


def test_nested_refusals_take_no_more_than_a_reading():
    error = refusal(f"def f(x): return {'laplace(' * 60}x{')' * 60}")
    assert len(error.refusals) == 60


@pytest.mark.parametrize("function", [lambda x: x, partial(max, 0), np.random.laplace])
def test_a_callable_that_is_no_mechanism_is_offered_the_black_box(function):
    with pytest.raises(InputError, match="--black-box"):
        load(function)


VALUES = {"x": 2.75, "xs": [3, 0, 3, 1, 4, 1], "ys": [5, 6, 7, 8, 9, 2], "low": 1, "high": 2}
VALUES |= {"n": 5, "edges": [0, 2, 5], "counts": {"a": 1, "b": 2}, "p": 0.5, "rate": 2}
VALUES |= {"center": 0, "scale": 1, "sigma": 1, "scores": [0, 1]}


def run(code):
    noise = "from dpcheck import exponential, gaussian, softmax_choice, uniform_int\n"
    written = from_text(f"{noise}def f({', '.join(VALUES)}): return {code}")
    return written(*pickle.loads(pickle.dumps(list(VALUES.values()))))


def test_every_hint_is_in_the_language_and_runs():
    assert None not in [run(code) for code in {*COMPUTED.values(), *DRAWN.values()}]


def test_the_hints_compute_what_numpy_does():
    x, xs, ys, low, high, n, edges = list(VALUES.values())[:7]
    on_lists = "argmax argmin sum mean var std median max min sort size shape cumsum diff unique"
    expected = {name: getattr(np, name)(xs) for name in (*on_lists.split(), "count_nonzero")}
    expected |= {name: getattr(np, name)(x) for name in ("abs", "rint", "sign", "square", "log1p")}
    expected |= {
        "clip": np.clip(x, low, high),
        "argsort": np.argsort(xs, stable=True),
        "linspace": np.linspace(low, high, n),
        "dot": np.dot(xs, ys),
        "norm": np.linalg.norm(xs),
        "bincount": np.bincount(xs),
        "histogram": np.histogram(xs, edges)[0],
    }
    for name, value in expected.items():
        assert np.allclose(run(COMPUTED[name]), value), name
    assert run(COMPUTED["Counter"]) == Counter(xs)


def test_an_unknown_argument_of_the_decorator_is_named_with_its_place(tmp_path):
    path = tmp_path / "m.py"
    path.write_text(
        "from dpcheck import mechanism\n@mechanism(neighbours='l1', sensitivity=2)\ndef f(x): ..."
    )
    with pytest.raises(InputError) as caught:
        load(f"{path}:f")
    assert str(caught.value).startswith(
        f"{path}:2: @mechanism has no argument `neighbours` (write neighbors=) or `sensitivity` ("
    )
    with pytest.raises(TypeError, match="It takes epsilon, rho, neighbors, delta"):
        mechanism(name="f")
