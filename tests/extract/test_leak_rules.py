"""The search for float leaks has a rule for all of the core, and sees through the prelude."""

from typing import get_args

import pytest

from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op
from extract.arithmetic import FORMS, PRIMITIVES, late_arithmetic
from support.sources import from_text


def test_no_rule_is_missing():
    assert set(FORMS) == set(get_args(Form))
    assert set(PRIMITIVES) == set(Op)


@pytest.mark.parametrize(
    ("body", "places"),
    [
        ("return sum([x[0], laplace(0, 1)]) + x[1] * 0", 2),
        ("return divmod(x[0], laplace(0, 1))", 1),
        ("z = []; z.extend(laplace(0, 1) for v in x); return z[0] + x[0]", 1),
        ("return sum(laplace(0, 1) for v in x)", 0),
        ("return [*x, *laplace([0], 1)]", 0),
        ("return [i + laplace(0, 1) for i, v in enumerate(x)]", 0),
    ],
)
def test_places_are_the_authors(body, places):
    program = from_text(f"def f(x): {body}\n").core
    assert [span.line for span in late_arithmetic(program)] == [program.main.span.line] * places
