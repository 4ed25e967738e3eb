"""What one call of a mechanism costs a person, on tables of every size."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Protocol

from das_adapter.audit.forms import Draw, Opaque
from das_adapter.audit.prices import Price, cell_prices, price_draw, price_parameter, shown
from das_adapter.audit.probe import Probe
from das_adapter.audit.sizes.survey import Survey, Surveyor
from das_adapter.config import TRUE_SENSITIVITY, Place
from das_adapter.core_mechanism import Budget, original_p
from das_adapter.replacement import Replacement
from dpcheck.core import analysis, forms
from dpcheck.core.spans import Span
from dpcheck.privacy.claims import ZCDP, Claim
from extract.leaks import OLD_LAPLACE, has_leaky_sampler
from stats.accounting import Geometric
from stats.accounting.bounds import ZERO

# Where there is no proof, these are tried besides the sizes that the program tells apart: the
# validator's, the 2018 queries' and 2020's; and if it names no large one, one past most buffers.
USUAL_SIZES = (1, 2, 8, 24, 192, 2016)
LARGE_TABLE = 2**17 + 1
# Beside a proof, the module itself is run at this size.
CONFIRMING_SIZE = 8
# A cell that is followed on its own takes about 600 bytes and 40 microseconds. This is a whole
# audit's allowance for tables that are not small. It can turn a leak into a doubt, but no more.
MAX_FOLLOWED_CELLS = 1_200_000
SMALL_TABLE = 5_000
# A loss of this many times the budget is more than rounding, so that the search may stop.
_MARGIN = Fraction(101, 100)


class Pricer(Protocol):
    """Prices a call on a table of any size. `size` is that of a run's own table, or None."""

    def __call__(self, budget: Budget, sensitivity: float, size: int | None) -> Price: ...

    def single(self, budget: Budget, sensitivity: float) -> Price:
        """The price of a call that has one count whatever the data, as the validator's has."""
        ...


@dataclass(frozen=True)
class OriginalPricer:
    """The DAS's own noise: NumPy's sampler for a float budget, and an exact one for a fraction."""

    claim: type[Claim]

    def __call__(self, budget: Budget, sensitivity: float, size: int | None) -> Price:
        if isinstance(budget, Fraction):
            scale = Fraction(sensitivity) / budget
            if self.claim is ZCDP:
                return price_draw(Draw("discrete_gaussian", "sigma_sq", scale / 2), self.claim)
            return price_draw(Draw("geometric", "scale", scale), self.claim)
        p = original_p(budget, sensitivity)
        doubt = None if p else f"at an epsilon of {budget:g}, p is 0, which NumPy refuses"
        return Price(Geometric(p=p, sensitivity=TRUE_SENSITIVITY).loss(), f"p={p!r}", doubt, p=p)

    def single(self, budget: Budget, sensitivity: float) -> Price:
        return self(budget, sensitivity, 1)


class ReplacementPricer:
    """An extracted module's noise: by a proof for every size, or else by a search for a leak.

    What it says of its own variance counts for nothing.
    """

    def __init__(self, replacement: Replacement, claim: type[Claim]) -> None:
        self._replacement = replacement
        self._claim = claim
        self._prices: dict[tuple[Budget, float, int | None], Price] = {}
        self._runs: dict[tuple[int, Budget, float], Price] = {}
        self._allowance = MAX_FOLLOWED_CELLS
        self._quiet: set[int] = set()  # sizes that showed nothing at some budget
        self._leaks = False

    def __call__(self, budget: Budget, sensitivity: float, size: int | None) -> Price:
        key = (budget, sensitivity, size)
        if key not in self._prices:
            self._prices[key] = self._named(self._price(*key))
        return self._prices[key]

    def single(self, budget: Budget, sensitivity: float) -> Price:
        if self._replacement.mechanism is None:
            return self(budget, sensitivity, 1)
        return self._named(self._run(1, budget, sensitivity))

    def _named(self, price: Price) -> Price:
        doubt = OLD_LAPLACE if has_leaky_sampler(self._replacement.mechanism) else price.doubt
        name = self._replacement.noise.name
        return replace(price, doubt=doubt and f"{name} cannot be priced: {doubt}")

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self._replacement.noise)

    @cached_property
    def _surveyor(self) -> Surveyor:
        assert self._replacement.mechanism is not None
        return Surveyor(self._replacement.mechanism.core)

    def _price(self, budget: Budget, sensitivity: float, size: int | None) -> Price:
        mechanism = self._replacement.mechanism
        if mechanism is None:
            return Price(ZERO, doubt=self._replacement.untestable)
        draws = _noise_calls(mechanism.core)
        if len(draws) == 1 and (draw := self._probe.whole_table(budget, sensitivity)):
            return replace(price_draw(draw, self._claim), line=_place(draws[0]))
        found = self._surveyor(budget, sensitivity)
        proved = [price_parameter(*sampler, self._claim) for sampler in found.samplers]
        if found.even:
            price = self._run(CONFIRMING_SIZE, budget, sensitivity)
            if price.loss != proved[0].loss:
                return replace(price, doubt=price.doubt or "its module differs from its program")
            return replace(
                proved[0], doubt=price.doubt, line=_place(found.sites[found.samplers[0]])
            )
        worst, doubt = self._search(_sizes_to_try(found, size), budget, sensitivity)
        line = _blamed(found, worst) or (draws[0] if draws else mechanism.program.main.span)
        worst = replace(worst, line=_place(line))
        if worst.loss.infinite:
            return replace(worst, doubt=None)
        if found.gap or any(price.loss.upper > worst.loss.upper for price in proved):
            doubt = self._unproved(found, doubt)
        doubt = doubt or next((price.doubt for price in proved if price.doubt), None)
        return replace(worst, doubt=doubt, uneven=not doubt)

    def _search(
        self, sizes: list[int], budget: Budget, sensitivity: float
    ) -> tuple[Price, str | None]:
        """The dearest of these sizes, as far as they can be run, and the first doubt."""
        worst, doubt = Price(ZERO), None
        too_much = Fraction(budget) * TRUE_SENSITIVITY / Fraction(sensitivity) * _MARGIN
        for size in sizes:
            if size > CONFIRMING_SIZE and (doubt or worst.loss.lower > too_much):
                break
            if size > SMALL_TABLE and (size, budget, sensitivity) not in self._runs:
                if size in self._quiet or size > self._allowance:
                    continue
                self._allowance -= size
            price = self._run(size, budget, sensitivity)
            if price.loss.lower > too_much:
                self._leaks = True
            elif not price.doubt:
                self._quiet.add(size)
            if price.doubt and not doubt:
                doubt = f"on a table of {size:,} counts, " * (size > 1) + price.doubt
            if price.loss.upper > worst.loss.upper:
                worst = price
            if worst.loss.infinite:
                break
        return worst, doubt

    def _unproved(self, found: Survey, doubt: str | None) -> str:
        """Why the dearest size that was run may not be the dearest of all."""
        where = f"{_place(found.gap.span)}: " if found.gap else ""
        if doubt:
            return where + doubt
        cause = found.gap.cause if found.gap else "its noise depends on the size of the table"
        if self._leaks:
            return f"{where}{cause}, so it may spend more still"
        tried = max(self._quiet)
        text = f"{where}{cause}; no leak was seen on tables of up to {tried:,} counts"
        if beyond := [size for size in found.sizes if size > tried]:
            size = found.suspect if found.suspect in beyond else min(beyond)
            line = _place(found.sizes[size])
            return f"{text}, but {line} tells apart one of {size:,}, which is too large to run"
        return f"{text}, but that does not settle every size"

    def _run(self, size: int, budget: Budget, sensitivity: float) -> Price:
        key = size, budget, sensitivity
        if key not in self._runs:
            self._runs[key] = self._dearest_cell(*key)
        return self._runs[key]

    def _dearest_cell(self, size: int, budget: Budget, sensitivity: float) -> Price:
        try:
            cells = self._probe.cells(size, budget, sensitivity)
        except Opaque as reason:
            return Price(ZERO, doubt=str(reason))
        prices = cell_prices(cells, self._claim)
        worst = max(prices, key=lambda price: (price.loss.upper, price.leak or "", price.parameter))
        doubt = min((price.doubt for price in prices if price.doubt), default=None)
        leak = worst.leak and f"{worst.leak}, first at counts[{prices[worst]}]"
        return replace(worst, doubt=None if worst.loss.infinite else doubt, leak=leak, size=size)


def _sizes_to_try(found: Survey, own: int | None) -> list[int]:
    """The small ones, and then the others with the likeliest first."""
    told = max(found.sizes, default=0) > SMALL_TABLE
    usual = (*USUAL_SIZES, *([LARGE_TABLE] if found.gap and not told else []))
    turns = sorted(found.sizes)
    sizes = [found.suspect or 1, *turns, own or 1, *(size + 1 for size in turns), *usual]
    return sorted(dict.fromkeys(sizes), key=lambda size: min(size, SMALL_TABLE + 1))


def _blamed(found: Survey, price: Price) -> Span | None:
    """The line that tells the failing size from smaller ones; or else the line of the draw."""
    size = price.size or 0
    if size > CONFIRMING_SIZE and (span := found.sizes.get(size) or found.sizes.get(size - 1)):
        return span
    drawn = [span for (_, *given), span in found.sites.items() if shown(*given) == price.parameter]
    return next(iter(drawn or found.sites.values()), None)


def _noise_calls(program: forms.Program) -> list[Span]:
    return [form.span for form in analysis.all_forms(program) if isinstance(form, forms.Draw)]


def _place(span: Span) -> Place:
    return Place(span.file, span.line)
