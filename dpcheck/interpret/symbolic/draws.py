"""The noise primitives, as a symbolic run sees them."""

import math
from enum import Enum
from typing import Any

from dpcheck.interpret.limits import LimitReached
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

# Samples are held in floats, which must leave room for the noise beside the centre.
WIDEST_SCALE = 1e100


class Family(Enum):
    """How a draw is distributed about its centre, given its parameter."""

    LAPLACE = "laplace"
    GEOMETRIC = "geometric"
    ALPHA = "alpha"  # geometric, with alpha as its parameter
    GAUSSIAN = "discrete_gaussian"  # its parameter is sigma squared
    UNIFORM = "uniform"  # on [0, 1), for a coin whose bias is noisy
    COIN = "coin"

    __hash__ = object.__hash__  # several times faster than Enum's

    @property
    def on_integers(self) -> bool:
        return self in _ON_INTEGERS


_ON_INTEGERS = frozenset((Family.GEOMETRIC, Family.ALPHA, Family.GAUSSIAN))
_FAMILIES = {family.value: family for family in Family}
_SIMPLE = (float, int)
LAPLACE, COIN = Family.LAPLACE, Family.COIN  # for the hot paths, as with `Kind`


def draw(run: Run, site: Site, distribution: str, arguments: dict[str, Any]) -> Any:
    """The value of a noise call. Its `args` are the family, centre, parameter, site and item."""
    centre: Any = arguments.get("center")
    scale: Any = arguments.get("scale")
    usual = distribution == "laplace" and type(centre) in _SIMPLE and type(scale) in _SIMPLE
    if usual and centre - centre == 0 and 1 / WIDEST_SCALE < scale < WIDEST_SCALE:
        return Noisy(run, "draw", (LAPLACE, centre, scale, site, run.item), REAL, False)
    if distribution == "bernoulli":
        return _toss(run, site, number(arguments["p"]))
    names = [name for name, value in arguments.items() if name != "center" and value is not None]
    if len(names) != 1:
        raise TypeError(f"{distribution} takes one parameter beside its centre")
    family = _FAMILIES[names[0] if names[0] == "alpha" else distribution]
    return _around(
        run, site, family, arguments["center"], _parameter(names[0], arguments[names[0]])
    )


def _parameter(name: str, value: Any) -> Any:
    if type(value) in (int, float) and 1 / WIDEST_SCALE < value < WIDEST_SCALE and name != "alpha":
        return value
    value = number(value)
    if type(value) is Noisy and value.discrete:
        value = concrete(value)
    if fails(value <= 0) or fails(value >= (1 if name == "alpha" else math.inf)):
        raise ValueError(f"{name} is out of range: {value!r}")
    if type(value) is not Noisy:
        if value != value:
            raise ValueError(f"{name} is not a number")
        if name != "alpha" and not 1 / WIDEST_SCALE < value < WIDEST_SCALE:
            raise LimitReached(f"a {name} is too extreme for the tester's floats")
    return value


def _around(run: Run, site: Site, family: Family, centre: Any, parameter: Any) -> Any:
    if isinstance(centre, list | tuple):
        return [_around(run, site, family, item, parameter) for item in centre]
    centre = number(centre)
    if type(centre) is not Noisy:
        if type(centre) not in NUMBERS:
            raise TypeError(f"the centre is a {type(centre).__name__}, not a number")
        if not abs(centre) < math.inf:
            return centre
    kind = Kind.INT if family.on_integers and is_whole(centre) else Kind.REAL
    return Noisy(run, "draw", (family, centre, parameter, site, run.item), kind, False)


def _toss(run: Run, site: Site, bias: Any) -> Any:
    if type(bias) is Noisy and bias.discrete:
        try:
            return map_choice(bias, lambda p: _toss(run, site, p), {})
        except (Unmergeable, ValueError):
            bias = concrete(bias)
    if fails(bias < 0) or fails(bias > 1) or (type(bias) is float and math.isnan(bias)):
        raise ValueError(f"p must be between 0 and 1, not {bias!r}")
    if type(bias) is Noisy:
        return Noisy(run, "draw", (Family.UNIFORM, 0, 1, site, run.item), Kind.REAL, False) < bias
    if bias in (0, 1):
        return bool(bias)
    return Noisy(run, "draw", (Family.COIN, 0, bias, site, run.item), Kind.BOOL, True)
