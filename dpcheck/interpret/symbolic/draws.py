"""The noise primitives, as a symbolic run sees them."""

import math
import operator
from typing import Any

from dpcheck.constants import Margin
from dpcheck.interpret.limits import LimitReached
from dpcheck.interpret.symbolic.accidents import fail, natively
from dpcheck.interpret.symbolic.noisy import (
    NUMBERS,
    Noisy,
    Unmergeable,
    concrete,
    fails,
    is_whole,
    number,
)
from dpcheck.interpret.symbolic.noisy_builtins import map_choice
from dpcheck.interpret.symbolic.run import Run, Site
from dpcheck.interpret.terms import REAL, Kind
from dpcheck.lang import tree
from dpcheck.privacy.families import COIN, UNIFORM, family_of
from dpcheck.privacy.families.family import Family

# Samples are held in floats, which must leave room for the noise beside the centre.
WIDEST: Margin[float] = 1e100
_NARROWEST: Margin[float] = 1 / WIDEST


_SIMPLE = (float, int)


def drawn_from(node: tree.Noise) -> Family:
    """The family of a noise call."""
    keyword = next(each.name for each in node.arguments if each.name != "center")
    return family_of(node.distribution, keyword)


def families_in(program: tree.Program) -> set[Family]:
    """The families that a program draws from."""
    nodes = (node for function in program.functions.values() for node in tree.walk(function))
    return {drawn_from(node) for node in nodes if isinstance(node, tree.Noise)}


def draw(run: Run, site: Site, family: Family, centre: Any, parameter: Any) -> Any:
    """The value of a noise call. Its `args` are the family, centre, parameter, site and item."""
    if family is COIN:
        bias = number(parameter)
        side = run.pinned(site, bias)
        return _toss(run, site, bias) if side is None else side
    if not (type(parameter) in _SIMPLE and _NARROWEST < parameter < min(family.below, WIDEST)):
        parameter = _checked(family, parameter)
    if type(centre) is float and centre - centre == 0:
        return Noisy(run, "draw", (family, centre, parameter, site, run.item), REAL, False)
    return _around(run, site, family, centre, parameter)


def _checked(family: Family, value: Any) -> Any:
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


def _around(run: Run, site: Site, family: Family, centre: Any, parameter: Any) -> Any:
    if isinstance(centre, list | tuple):
        return [_around(run, site, family, item, parameter) for item in centre]
    centre = number(centre)
    if type(centre) is not Noisy:
        if type(centre) not in NUMBERS:
            fail(TypeError(f"the centre is a {type(centre).__name__}, not a number"))
        if not abs(centre) < math.inf:
            return centre
    kind = Kind.INT if family.support.whole and is_whole(centre) else Kind.REAL
    return Noisy(run, "draw", (family, centre, parameter, site, run.item), kind, False)


def _toss(run: Run, site: Site, bias: Any) -> Any:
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
        return Noisy(run, "draw", (UNIFORM, 0, 1, site, run.item), Kind.REAL, False) < bias
    if bias in (0, 1):
        return bool(bias)
    return Noisy(run, "draw", (COIN, 0, bias, site, run.item), Kind.BOOL, True)
