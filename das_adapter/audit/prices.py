"""What one draw or one output costs a person, from the parameter that its sampler gets."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from das_adapter.audit.forms import Draw, Form, Parameter
from das_adapter.config import TRUE_SENSITIVITY, Place
from das_adapter.core_mechanism import Budget
from dpcheck.privacy.claims import Claim, Pure
from extract.arithmetic import CONTINUOUS
from stats.accounting import Bounds, DiscreteGaussian, Gaussian, Geometric, Laplace
from stats.accounting.bounds import INFINITE, ZERO
from stats.accounting.samplers import Sampler


@dataclass(frozen=True)
class Price:
    """`loss` is exact; or with a `doubt`, it is only as much as could be shown.

    `leak` says what makes the loss larger than the sampler's parameter would have it.
    It was seen on a table of `size` counts, or of any size with None, and `line` is to blame.
    `p` is the float that went to NumPy's sampler, if one did. `uneven` is set where the noise, or
    its reported variance, changes with the size of the table or the place in it. `distribution`
    names the noise, where the loss follows from its parameter.
    """

    loss: Bounds
    parameter: str = "unknown"
    doubt: str | None = None
    leak: str | None = None
    p: float | None = None
    size: int | None = None
    line: Place | None = None
    uneven: bool = False
    distribution: str | None = None


def cell_prices(cells: list[Form], claim: type[Claim]) -> dict[Price, int]:
    """Each price that an output has, with the first place that has it.

    It is exact only for the place's own count plus a draw of its own.
    """
    prices: dict[Price, int] = {}
    first_with: dict[Draw, Form] = {}
    plain: Parameter | None = None  # that of the last plain output, whose price is known
    for index, cell in enumerate(cells):
        counts, draws = cell.counts, cell.draws
        if len(counts) != 1 or len(draws) > 1:
            price = Price(ZERO, doubt="an output is not one count plus one draw")
        elif not draws:
            price = Price(INFINITE, "no draw", leak="it returns a count without noise")
        else:
            (draw,) = draws
            first_with.setdefault(draw, cell)
            is_plain = cell.exact and counts.get(index) == 1 and abs(draws[draw]) == 1
            if first_with[draw].counts.keys() != counts.keys():
                price = Price(INFINITE, "one draw", leak="two counts share a draw, which cancels")
            elif not is_plain:
                price = _price_cell(cell, draw, claim)
            elif draw.sampler == plain:
                continue
            else:
                price, plain = price_draw(draw, claim), draw.sampler
        prices.setdefault(price, index)
    return prices


def _price_cell(cell: Form, draw: Draw, claim: type[Claim]) -> Price:
    """The price of an output that is not plainly its count plus its draw."""
    (weight,) = cell.counts.values()
    shift = abs(Fraction(weight) / cell.terms[draw])
    doubt = "an output is not plainly its count plus noise"
    if draw.distribution in CONTINUOUS:
        doubt += ", and float arithmetic after the draw can leak a count through its low bits"
    if shift == 1:
        return replace(price_draw(draw, claim), doubt=doubt)
    if shift.denominator != 1 and draw.distribution not in CONTINUOUS:
        leak = "its noise is scaled to steps that a count does not share, so the count shows"
        return Price(INFINITE, shown(draw.parameter, draw.value), leak=leak)
    price = price_draw(draw, claim)
    loss = price.loss * shift**claim.degree
    scaled = "its noise is scaled down against the count" if shift > 1 else None
    return replace(price, loss=loss, doubt=doubt, leak=scaled)


def price_draw(draw: Draw, claim: type[Claim]) -> Price:
    return price_parameter(draw.distribution, draw.parameter, draw.value, claim)


@lru_cache(maxsize=4096, typed=True)
def price_parameter(distribution: str, parameter: str, value: Budget, claim: type[Claim]) -> Price:
    sampler: Sampler
    given = shown(parameter, value)
    if distribution == "discrete_gaussian":
        sampler = DiscreteGaussian(sigma_sq=value, sensitivity_sq=TRUE_SENSITIVITY)
    elif distribution == "geometric":
        sampler = Geometric(**{parameter: value}, sensitivity=TRUE_SENSITIVITY)
    elif distribution == "laplace":
        sampler = Laplace(scale=value, sensitivity=TRUE_SENSITIVITY)
    elif distribution == "gaussian":
        sampler = Gaussian(sigma=value, sensitivity_sq=TRUE_SENSITIVITY)
    elif distribution == "exponential":
        return Price(INFINITE, given, leak="its noise is never negative, so an output caps a count")
    else:
        return Price(ZERO, given, f"the audit has no price for {distribution} noise")
    if sampler.unit == claim.symbol:
        return Price(sampler.loss(), given, distribution=distribution)
    if claim is Pure:
        return Price(INFINITE, given, leak="Gaussian noise meets no pure epsilon")
    return Price(ZERO, given, f"the budget is a rho, but its noise is {distribution}")


def shown(parameter: str, value: Budget) -> str:
    if isinstance(value, float):
        return f"{parameter}={value!r}"
    return f"{parameter}={Bounds.exactly(value).decimal(20):f}"
