"""The prelude's definitions do what Python's functions do, and so do the engines' overrides."""

import copy
import itertools
import math
import statistics
from fractions import Fraction

import pytest

import extract
from dpcheck import check
from dpcheck.core.prelude import DEFINITIONS
from dpcheck.core.prelude.definitions import Key
from dpcheck.core.run import Frame
from dpcheck.proof.running import overrides as provers_overrides
from dpcheck.traces.symbolic import overrides as traces_overrides
from support.programs.generator import FEATURED, program
from support.programs.harness import compare_all
from support.sources import from_text, imported

COLLECTIONS = [
    *([], [3], [2, 1, 2, 0], [0.1, 0.2, 0.3, 1e16, -1e16], [True, 1.0, 1], [math.nan, 1, math.inf]),
    *([Fraction(1, 3), 0.1, 0.2, 2], [None, 1], [(1, "a"), (0, "b")], [[1], [0, 2]]),
    *((), (2, 1), "", "abca", range(4), {}, {1: 5, 0: 7, "a": None}),
]
SCALARS = [0, 1, -1, 2, 9, True, 0.5, Fraction(1, 2), math.nan, None, "a", (1, "a")]
KEYS = [abs, lambda item: 0, lambda item: (item == 2, item)]


def arguments_for(definition):
    """Any value may be first, if it has the method. Later ones are mostly not collections."""
    first, *rest = list(definition.signature.parameters.values()) or [None]
    if first is None:
        return [()]
    method = definition.spelling[1:] if definition.spelling[0] == "." else "__class__"
    receivers = [each for each in COLLECTIONS + SCALARS if hasattr(each, method)]
    later = [
        KEYS
        if each.annotation is Key
        else [False, True]
        if each.name == "reverse"
        else SCALARS + (COLLECTIONS if len(rest) == 1 else [])
        for each in rest
    ]
    return itertools.product(receivers, *later)


def outcome(function, arguments):
    """The result and what became of the arguments, in full; or the type of the exception."""
    arguments = copy.deepcopy(arguments)
    try:
        return repr((function(*arguments), arguments))
    except Exception as error:
        return type(error)


@pytest.mark.parametrize("name", [name for name, each in DEFINITIONS.items() if each.real])
def test_a_definition_agrees_with_pythons_own_function(name):
    definition = DEFINITIONS[name]
    parameters = definition.signature.parameters.values()
    count = sum(each.kind is not each.KEYWORD_ONLY for each in parameters)

    def defined(*values):
        named = dict(
            zip(list(definition.signature.parameters)[count:], values[count:], strict=True)
        )
        return definition.function(*values[:count], **named, **definition.fixed)

    for arguments in arguments_for(definition):
        assert outcome(defined, arguments) == outcome(definition.real, arguments), arguments


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_the_engines_agree_with_cpython_without_their_overrides(monkeypatch):
    """With them they do too, on the same programs, so each override agrees with its definition."""
    overridden = {*traces_overrides.OVERRIDES, *provers_overrides.OVERRIDES}
    monkeypatch.setattr(Frame, "override", lambda *_: None)
    monkeypatch.setattr(traces_overrides, "for_noise_free", lambda _: None)
    monkeypatch.setattr(traces_overrides, "OVERRIDES", {})
    monkeypatch.setattr("dpcheck.proof.running.walker.OVERRIDES", {})
    programs, called = [], set()
    for each in map(program, range(len(FEATURED))):
        if calls := overridden & set(from_text(each.text).core.functions):
            programs.append(each)
            called |= calls
    assert called == overridden
    findings = compare_all(programs).findings
    differences = [x for x in findings if x.difference.kind != "wording"]
    assert not differences, "\n".join(map(str, differences[:5]))


MEDIAN = """
import statistics

def f(x: list[float]):
    return laplace(statistics.median(x), {scale})
"""


def test_the_median_is_run_and_extracted():
    mechanism = from_text("from statistics import median\ndef f(x: list[float]): return median(x)")
    module = imported(extract.to_python(mechanism))
    for values in ([3, 1, 2], [4.0, 1, 2, 8], [Fraction(1, 2), 1]):
        assert mechanism(values) == module.f(values) == statistics.median(values)
    with pytest.raises(statistics.StatisticsError) as raised:
        mechanism([])
    assert "example.py:" in raised.value.__notes__[0]


def test_the_median_is_proved_size_by_size():
    """If no value moves by more than 1, nor does the median."""
    result = check(from_text(MEDIAN.format(scale=1)), epsilon=1, min_size=1, max_size=4, seed=0)
    assert result.passed and result.proof.covers(4)


def test_the_median_with_too_little_noise_is_rejected():
    result = check(from_text(MEDIAN.format(scale=0.5)), epsilon=1, min_size=1, seed=0)
    assert result.verdict == "violated"
