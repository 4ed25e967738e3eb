"""Outputs of any type become forms and numbers, in which events are counted."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

from dpcheck.blackbox.outputs import Runs, read
from dpcheck.witness.events import LOWEST_BIT, Event, Range


def sample(*outputs):
    rows = defaultdict(list)
    for output in outputs:
        numbers = []
        rows[read(output, numbers)].append(numbers)
    return Runs(rows).sample()


@dataclass
class Release:
    value: float
    _raw: int = 7


@pytest.mark.parametrize(
    ("output", "form", "numbers"),
    [
        ((np.int8(1), [None, np.True_], Fraction(1, 2)), "[?, [None, True], ?]", [1, 0.5]),
        ({"a": np.array([1, 2]), 3: {4, 0}}, "{'a': [?, ?], 3: [?, ?]}", [1, 2, 0, 4]),
        (np.eye(2), "an array of shape (2, 2)", [1, 0, 0, 1]),
        (Release(2.5), "object(value=?)", [2.5]),
        ("about 3.5 of -2e3", "'about ? of ?'", [3.5, -2000]),
        (iter([1, math.nan, 10**400]), "[?, nan, inf]", [1, math.nan, math.nan]),
    ],
    ids=range(6),
)
def test_forms_and_numbers(output, form, numbers):
    found = sample(output)
    assert list(found.forms) == [form]
    values = [found.feature(((path, 1),))[0] for path in found.paths]
    assert np.array_equal(values, numbers, equal_nan=True)


def test_a_key_is_found_wherever_it_stands():
    event = Event(None, (Range(((("['b']",), 1),), 2, math.inf),))
    assert str(event) == "output['b'] >= 2"
    assert sample({"a": 5, "b": 2}, {"b": 3}, {"b": 1}, {"a": 5}).within(event).sum() == 2


@pytest.mark.long
def test_tables_are_read_by_label():
    pd = pytest.importorskip("pandas")
    found = sample(pd.DataFrame({"n": [4, 5]}, index=["x", "y"]))
    assert list(found.forms) == ["{'n': {'x': ?, 'y': ?}}"]


def test_the_lowest_bit_is_that_of_the_exact_fraction():
    values = [1.0, -12.0, 0.1, 5e-324, 1e308, *np.random.default_rng(0).laplace(size=50).tolist()]
    ratios = (each.as_integer_ratio() for each in values)
    exact = [(top & -top).bit_length() - bottom.bit_length() for top, bottom in ratios]
    found = sample(*values, 0.0).feature((((LOWEST_BIT,), 1),))
    assert found[:-1].tolist() == exact and math.isnan(found[-1])
