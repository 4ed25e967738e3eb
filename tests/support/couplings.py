"""The coupling engine, on mechanisms given as text."""

import time
from fractions import Fraction
from textwrap import dedent

from dpcheck.search.coupling import Coupler
from dpcheck.search.coupling.outcomes import Budget, Coupled, NoCoupling
from support.sources import IMPORTS, from_text

TOLERANCE = Fraction(1, 10**12)


def mechanism_of(text):
    """The function `f` of this text; a bare body is that of `f(x)`."""
    text = dedent(text).strip("\n")
    if "def f(" not in text:
        text = "def f(x):\n" + "".join(f"    {line}\n" for line in text.splitlines())
    return from_text(text)


def program_of(text):
    return mechanism_of(text).core


def line_of(text, fragment):
    """The line that `fragment` of a bare body gets in `program_of(text)`."""
    lines = dedent(text).strip("\n").splitlines()
    return IMPORTS.count("\n") + 2 + next(i for i, line in enumerate(lines) if fragment in line)


def both_ways(text, left, right, limit, *, unit="epsilon", tolerance=TOLERANCE, **options):
    """The outcomes of the two ways, made as they are asked for."""
    program = program_of(text) if isinstance(text, str) else text.core
    budget = Budget(None if limit is None else Fraction(limit), tolerance, unit)
    coupler = Coupler(program, options.pop("arguments", {}), budget)
    defaults = {"traces": 600, "min_traces": 16, "seed": 0, "explain": False}
    options = {**defaults, "deadline": time.monotonic() + 240, **options}
    for pair in ((left, right), (right, left)):
        yield coupler.couple(*pair, **options)


def one_way(*arguments, **options):
    return next(both_ways(*arguments, **options))


def passing_cost(*arguments, **options):
    """The larger cost of the two ways, both of which must be coupled."""
    outcomes = list(both_ways(*arguments, **options))
    assert all(isinstance(outcome, Coupled) for outcome in outcomes), outcomes
    return max(outcome.cost for outcome in outcomes)


def finding(*arguments, **options):
    """The finding of the first way that is not coupled, which there must be."""
    outcomes = (way for way in both_ways(*arguments, **options) if not isinstance(way, Coupled))
    outcome = next(outcomes, None)
    assert isinstance(outcome, NoCoupling), outcome
    return outcome
