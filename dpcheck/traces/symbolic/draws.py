"""The noise primitives, as a symbolic run sees them."""

import math
import operator
from fractions import Fraction
from typing import NamedTuple

from dpcheck.constants import Margin, Neutral
from dpcheck.core import analysis, forms
from dpcheck.core.operations import Value
from dpcheck.privacy.families import COIN, SOFTMAX, UNIFORM, UNIFORM_INT, family_of
from dpcheck.privacy.families.family import Family
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.accidents import fail, natively
from dpcheck.traces.symbolic.noisy import (
    NUMBERS,
    Noisy,
    Unmergeable,
    choose,
    concrete,
    fails,
    is_whole,
    number,
)
from dpcheck.traces.symbolic.primitives import map_choice
from dpcheck.traces.symbolic.run import Run, Site
from dpcheck.traces.terms import REAL, Kind

# Samples are held in floats, which must leave room for the noise beside the centre.
WIDEST: Margin[float] = 1e100
_NARROWEST: Margin[float] = 1 / WIDEST


_SIMPLE = (float, int)
_MOST_OUTCOMES: Neutral[int] = 256  # of a coin for `uniform_int`; it takes several for more
_LARGEST_WHOLE: Margin[int] = 2**53


class Drawn(NamedTuple):
    """The `args` of a noisy value that is a draw. For an `outcome`, the centre is its logits."""

    family: Family
    centre: Value
    parameter: Value
    site: Site
    item: Value  # that the innermost loop was at


def origin_of(draw: Noisy) -> Drawn:
    assert type(draw.args) is Drawn
    return draw.args


def drawn_from(form: forms.Draw) -> Family:
    return family_of(form.distribution, form.keyword)


def families_in(program: forms.Program) -> set[Family]:
    """The families that a program draws from."""
    found = analysis.all_forms(program)
    return {drawn_from(form) for form in found if isinstance(form, forms.Draw)}


def draw(run: Run, site: Site, family: Family, centre: Value, parameter: Value) -> Value:
    """The value of a noise call. Its `args` are the family, centre, parameter, site and item."""
    if family is COIN:
        bias = number(parameter)
        side = run.pinned(site, bias)
        return _toss(run, site, bias) if side is None else side
    if family is UNIFORM_INT:
        return _uniform(run, site, _count(parameter))
    if not (type(parameter) in _SIMPLE and _NARROWEST < parameter < min(family.below, WIDEST)):
        parameter = _checked(family, parameter)
    if family is SOFTMAX:
        return _outcome(run, site, SOFTMAX, _logits(centre, parameter))
    if type(centre) is float and centre - centre == 0:
        return Noisy(run, "draw", Drawn(family, centre, parameter, site, run.item), REAL, False)
    return _around(run, site, family, centre, parameter)


def _checked(family: Family, value: Value) -> Value:
    name, value = family.keyword, number(value)
    if type(value) is Noisy and value.discrete:
        value = concrete(value)
    if fails(natively(operator.le, value, 0)) or fails(value >= family.below):
        fail(ValueError(f"{name} is out of range: {value!r}"))
    if type(value) is not Noisy:
        if value != value:
            fail(ValueError(f"{name} is not a number"))
        if family.below == math.inf and not _NARROWEST < value < WIDEST:
            raise LimitReached(f"a {name} is too extreme for the tester's floats")
    return value


def _around(run: Run, site: Site, family: Family, centre: Value, parameter: Value) -> Value:
    if isinstance(centre, list | tuple):
        return [_around(run, site, family, item, parameter) for item in centre]
    centre = number(centre)
    if type(centre) is not Noisy:
        if type(centre) not in NUMBERS:
            fail(TypeError(f"the centre is a {type(centre).__name__}, not a number"))
        if not abs(centre) < math.inf:
            return centre
    kind = Kind.INT if family.support.whole and is_whole(centre) else Kind.REAL
    return Noisy(run, "draw", Drawn(family, centre, parameter, site, run.item), kind, False)


def _toss(run: Run, site: Site, bias: Value) -> Value:
    if type(bias) is Noisy and bias.discrete:
        try:
            return map_choice(bias, lambda p: _toss(run, site, p), {})
        except (Unmergeable, ValueError):
            bias = concrete(bias)
    if (
        fails(natively(operator.lt, bias, 0))
        or fails(bias > 1)
        or (type(bias) is float and math.isnan(bias))
    ):
        fail(ValueError(f"p must be between 0 and 1, not {bias!r}"))
    if type(bias) is Noisy:
        return Noisy(run, "draw", Drawn(UNIFORM, 0, 1, site, run.item), Kind.REAL, False) < bias
    if bias in (0, 1):
        return bool(bias)
    return Noisy(run, "draw", Drawn(COIN, 0, bias, site, run.item), Kind.BOOL, True)


def _outcome(run: Run, site: Site, family: Family, logits: tuple[Value, ...]) -> Value:
    """An index, with chances in proportion to exp(logit)."""
    if len(logits) == 1:
        return 0
    return Noisy(run, "outcome", Drawn(family, logits, 1, site, run.item), Kind.INT, True)


def _logits(scores: Value, scale: Value) -> tuple[Value, ...]:
    if not isinstance(scores, list | tuple | range):
        fail(TypeError("the scores are not a list of numbers"))
    values = [number(score) for score in scores]
    if any(type(value) not in (*NUMBERS, Noisy) for value in values):
        fail(TypeError("the scores are not a list of numbers"))
    if not values or not all(type(x) is Noisy or abs(x) < math.inf for x in values):
        fail(ValueError("the scores must be finite, and there must be one"))
    *exact, scale = (x if type(x) is Noisy else Fraction(x) for x in (*values, scale))
    return tuple(value / scale for value in exact)


def _count(value: Value) -> int:
    count = concrete(number(value))
    if not natively(operator.le, 1, count) or count % 1 != 0:
        fail(ValueError(f"n must be a whole number from 1, not {count!r}"))
    if count > _LARGEST_WHOLE:
        raise LimitReached("uniform_int has more outcomes than the tester's floats hold")
    return int(count)


def _uniform(run: Run, site: Site, count: int) -> Value:
    """Of many outcomes, it picks a full block and a place in that; or else one of the rest."""
    if count <= _MOST_OUTCOMES:
        return _outcome(run, site, COIN, (0,) * count)
    blocks, rest = divmod(count, _MOST_OUTCOMES)
    within = _uniform(run, site, blocks) * _MOST_OUTCOMES + _uniform(run, site, _MOST_OUTCOMES)
    if not rest:
        return within
    beyond = count - rest + _uniform(run, site, rest)
    return choose(_toss(run, site, Fraction(rest, count)), beyond, within)
