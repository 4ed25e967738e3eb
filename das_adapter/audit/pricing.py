"""What one call of a mechanism costs a person, from the parameter that its sampler gets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Protocol

from das_adapter.audit.forms import Draw, Form, Opaque
from das_adapter.audit.probe import Probe
from das_adapter.config import TRUE_SENSITIVITY
from das_adapter.core_mechanism import Budget, original_p
from das_adapter.replacement import Replacement
from dpcheck.lang import tree
from stats.accounting import Bounds, DiscreteGaussian, Geometric, Laplace
from stats.accounting.bounds import INFINITE, ZERO
from stats.accounting.samplers import Sampler, Unit

# Tried when no run says how large the tables are: the validator's, the 2018 queries', and 2020's.
USUAL_SIZES = (1, 2, 8, 24, 192, 2016)
# A cell that is followed on its own takes about 600 bytes and 20 microseconds.
MAX_FOLLOWED_CELLS = 1_000_000


@dataclass(frozen=True)
class Price:
    """`loss` is exact; or with a `doubt`, it is only as much as could be shown.

    `leak` says what makes the loss larger than the sampler's parameter would have it.
    `p` is the float that went to NumPy's sampler, if one did. `size_assumed` is set where the
    mechanism can tell the table's size, and was tried on several for want of the real one.
    """

    loss: Bounds
    parameter: str = "unknown"
    doubt: str | None = None
    leak: str | None = None
    p: float | None = None
    size_assumed: bool = False


class Pricer(Protocol):
    """Prices a call on `size` counts, or with None on a table whose size is not known."""

    def __call__(self, budget: Budget, sensitivity: float, size: int | None) -> Price: ...


@dataclass(frozen=True)
class OriginalPricer:
    """The DAS's own noise: NumPy's sampler for a float budget, and an exact one for a fraction."""

    unit: Unit

    def __call__(self, budget: Budget, sensitivity: float, size: int | None) -> Price:
        if isinstance(budget, Fraction):
            scale = Fraction(sensitivity) / budget
            if self.unit == "rho":
                return _price_draw(Draw("discrete_gaussian", "sigma_sq", scale / 2), self.unit)
            return _price_draw(Draw("geometric", "scale", scale), self.unit)
        p = original_p(budget, sensitivity)
        doubt = None if p else f"at an epsilon of {budget:g}, p is 0, which NumPy refuses"
        return Price(Geometric(p=p, sensitivity=TRUE_SENSITIVITY).loss(), f"p={p!r}", doubt, p=p)


class ReplacementPricer:
    """An extracted module's noise. What it says of its own variance counts for nothing."""

    def __init__(self, replacement: Replacement, unit: Unit) -> None:
        self._replacement = replacement
        self._unit = unit
        self._prices: dict[tuple[Budget, float, int | None], Price] = {}

    def __call__(self, budget: Budget, sensitivity: float, size: int | None) -> Price:
        key = (budget, sensitivity, size)
        if key not in self._prices:
            price = self._price(*key)
            doubt = (
                price.doubt and f"{self._replacement.noise.name} cannot be priced: {price.doubt}"
            )
            self._prices[key] = replace(price, doubt=doubt)
        return self._prices[key]

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self._replacement.noise)

    def _price(self, budget: Budget, sensitivity: float, size: int | None) -> Price:
        if self._replacement.mechanism is None:
            return Price(ZERO, doubt=self._replacement.untestable)
        if draw := self._probe.whole_table(budget, sensitivity):
            return _price_draw(draw, self._unit)
        sizes = _telling_sizes(self._replacement.mechanism.program) if size is None else [size]
        prices = [self._price_cells(each, budget, sensitivity) for each in sizes]
        cheapest = min(prices, key=lambda price: price.loss.upper)
        doubt = next((price.doubt for price in prices if price.doubt), None)
        if any(price.loss != cheapest.loss for price in prices):
            if all(price.leak for price in prices[1:]):  # one count alone can hide a leak
                return min(prices[1:], key=lambda price: price.loss.upper)
            doubt = doubt or "its noise depends on the size of the table; give --data"
        return replace(cheapest, doubt=doubt, size_assumed=size is None)

    def _price_cells(self, size: int, budget: Budget, sensitivity: float) -> Price:
        try:
            if size > MAX_FOLLOWED_CELLS:
                raise Opaque(
                    f"it takes counts one by one, and a table has over {MAX_FOLLOWED_CELLS:,}"
                )
            cells = self._probe.cells(size, budget, sensitivity)
        except Opaque as reason:
            return Price(ZERO, doubt=str(reason))
        prices = set(_cell_prices(cells, self._unit))
        worst = max(prices, key=lambda price: (price.loss.upper, price.leak or "", price.parameter))
        doubt = min((price.doubt for price in prices if price.doubt), default=None)
        return worst if worst.loss.infinite else replace(worst, doubt=doubt)


def _telling_sizes(program: tree.Program) -> list[int]:
    """The usual sizes, and those on each side of any whole number that the program names."""
    nodes = (node for function in program.functions.values() for node in tree.walk(function))
    values = [node.value for node in nodes if isinstance(node, tree.Constant)]
    named = {int(value) for value in (*values, *program.constants.values()) if _is_size(value)}
    return sorted({*USUAL_SIZES, *named, *(size + 1 for size in named)})


def _is_size(value: object) -> bool:
    return isinstance(value, int | float) and 1 <= value < MAX_FOLLOWED_CELLS // 10


def _cell_prices(cells: list[Form], unit: Unit) -> Iterator[Price]:
    """A price for each output, which is exact only for its own count plus a draw of its own."""
    first_with: dict[Draw, Form] = {}
    for index, cell in enumerate(cells):
        counts, draws = cell.counts, cell.draws
        if len(counts) != 1 or len(draws) > 1:
            yield Price(ZERO, doubt="an output is not one count plus one draw")
        elif not draws:
            yield Price(INFINITE, "no draw", leak="it returns a count without noise")
        else:
            (draw,) = draws
            other = first_with.setdefault(draw, cell)
            if other.counts.keys() != counts.keys():
                yield Price(INFINITE, "one draw", leak="two counts share a draw, which cancels")
            else:
                yield _price_cell(index, cell, draw, unit)


def _price_cell(index: int, cell: Form, draw: Draw, unit: Unit) -> Price:
    ((source, weight),) = cell.counts.items()
    if source == index and weight == 1 == abs(cell.terms[draw]) and cell.exact:
        return _price_draw(draw, unit)
    shift = abs(Fraction(weight) / cell.terms[draw])
    doubt = "an output is not plainly its count plus noise"
    if shift == 1:
        return replace(_price_draw(draw, unit), doubt=doubt)
    if shift.denominator != 1 and draw.distribution != "laplace":
        leak = "its noise is scaled to steps that a count does not share, so the count shows"
        return Price(INFINITE, _shown(draw.parameter, draw.value), leak=leak)
    price = _price_draw(draw, unit)
    loss = price.loss * (shift**2 if unit == "rho" else shift)
    scaled = "its noise is scaled down against the count" if shift > 1 else None
    return replace(price, loss=loss, doubt=doubt, leak=scaled)


def _price_draw(draw: Draw, unit: Unit) -> Price:
    return _price_parameter(draw.distribution, draw.parameter, draw.value, unit)


@lru_cache(maxsize=4096, typed=True)
def _price_parameter(distribution: str, parameter: str, value: Budget, unit: Unit) -> Price:
    sampler: Sampler
    doubt, shown = None, _shown(parameter, value)
    if distribution == "discrete_gaussian":
        sampler = DiscreteGaussian(sigma_sq=value, sensitivity_sq=TRUE_SENSITIVITY)
    elif distribution == "geometric":
        sampler = Geometric(**{parameter: value}, sensitivity=TRUE_SENSITIVITY)
    else:
        sampler = Laplace(scale=value, sensitivity=TRUE_SENSITIVITY)
        doubt = "Laplace noise is drawn in floats, whose low bits can betray a count"
    if sampler.unit == unit:
        return Price(sampler.loss(), shown, doubt)
    if unit == "epsilon":
        return Price(INFINITE, shown, leak="Gaussian noise meets no pure epsilon")
    return Price(ZERO, shown, f"the budget is a rho, but its noise is {distribution}")


def _shown(parameter: str, value: Budget) -> str:
    if isinstance(value, float):
        return f"{parameter}={value!r}"
    return f"{parameter}={Bounds.exactly(value).decimal(20):f}"
