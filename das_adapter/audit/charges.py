"""The noisy queries that a person pays for: as a config implies them, or as a run made them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from das_adapter.audit.entries import Finding, Row
from das_adapter.audit.prices import Price
from das_adapter.audit.pricing import Pricer
from das_adapter.config import TRUE_SENSITIVITY, DasConfig, Number
from das_adapter.core_mechanism import Budget
from das_adapter.engine import Measurement, Spine
from dpcheck.privacy.claims import Pure
from stats.accounting import Bounds

VALIDATOR = "validator"
_VALIDATOR_QUERY = "total L1 error"
# The original's variance is a few float operations away from its p.
VARIANCE_TOLERANCE = 1e-9

# What a charge is for: the validator, or a level and a query.
_Key = str | tuple[str, str | None]


@dataclass(frozen=True)
class Charge:
    """A query at a level. A run may have asked it `repeats` times of each of `units` in all."""

    level: str
    query: str | None
    stated: Fraction
    handed: Budget
    sensitivity: float
    price: Price
    by_validator: bool = False
    units: int | None = None
    repeats: int = 1

    @property
    def loss(self) -> Bounds:
        """What a person is shown to lose, which is all of it unless the price has a doubt."""
        return self.price.loss * self.repeats

    def row(self) -> Row:
        spent = None if self.price.doubt and not self.price.leak else self.loss
        return Row(self.level, self.query, self.stated, spent, self.price.parameter, self.units)


def implied_charges(config: DasConfig, pricer: Pricer) -> list[Charge]:
    """A charge for each query that can be drawn, and one for a level whose queries are unknown."""
    charges = []
    for level, query, stated, handed, sensitivity in _implied_calls(config):
        if 0 < sensitivity.as_float < math.inf:
            price = pricer(handed, sensitivity.as_float, None)
            charges.append(Charge(level, query, stated, handed, sensitivity.as_float, price))
    if (budget := config.validator_budget) and _is_usable(budget) and config.claim is Pure:
        handed, fixed = budget.as_float, float(TRUE_SENSITIVITY)
        price = pricer.single(handed, fixed)
        charges.append(
            Charge(
                VALIDATOR, _VALIDATOR_QUERY, budget.exact, handed, fixed, price, by_validator=True
            )
        )
    return charges


def _implied_calls(config: DasConfig) -> Iterator[tuple[str, str | None, Fraction, Budget, Number]]:
    if not _is_usable(config.total):
        return
    for level in config.levels:
        if not _is_usable(level.share):
            continue
        if not level.queries:
            budget = config.total.exact * level.share.exact
            yield level.name, None, budget, budget, config.sensitivity
        for query in level.queries:
            if not _is_usable(query.share):
                continue
            share = config.allocation(level, query)
            sensitivity = query.sensitivity or config.sensitivity
            yield level.name, query.name, share.exact, share.handed, sensitivity


def _is_usable(number: Number) -> bool:
    return number.finite and number.value > 0


@dataclass(frozen=True)
class Run:
    """The calls of one run, over levels with `sizes` units, or else over a `spine`.

    If `stacked`, a level's units went to the mechanism in one table. `attributes` are the data's.
    """

    sizes: Mapping[str, int]
    measurements: Sequence[Measurement]
    stacked: bool
    spine: Spine | None = None
    attributes: tuple[str, ...] = ()


def observed_charges(
    run: Run, implied: Sequence[Charge], pricer: Pricer
) -> tuple[list[Charge], list[Finding]]:
    """A charge for each measurement, and a finding wherever run and config disagree."""
    expected = {_key(each.by_validator, each.level, each.query): each for each in implied}
    seen: set[_Key] = set()
    charges, findings = [], []
    for measurement in run.measurements:
        by_validator = measurement.spender == VALIDATOR
        key = _key(by_validator, measurement.level, measurement.query)
        wanted = None if key in seen else expected.get(key)
        seen.add(key)
        units = 1 if by_validator else run.sizes.get(measurement.level, 1)
        size = measurement.cells * (measurement.units if run.stacked else 1)
        if by_validator and size == 1:
            price = pricer.single(measurement.budget, measurement.sensitivity)
        else:
            price = pricer(measurement.budget, measurement.sensitivity, size)
        if wanted:
            level, query, stated = wanted.level, wanted.query, wanted.stated
        else:
            level, query, stated = measurement.level or VALIDATOR, measurement.query, Fraction(0)
        charge = Charge(
            level=level,
            query=query,
            stated=stated,
            handed=measurement.budget,
            sensitivity=measurement.sensitivity,
            price=price,
            by_validator=by_validator,
            units=measurement.units,
            repeats=max(math.ceil(measurement.units / units), 1),
        )
        charges.append(charge)
        if difference := _difference(charge, wanted, units, measurement.variance):
            findings.append(_disagreement(charge, difference, charge.loss - charge.stated))
    for key, charge in expected.items():
        if key in seen:
            continue
        if charge.by_validator:  # it belongs to the release's driver, which not every run uses
            charges.append(charge)
        else:
            findings.append(_disagreement(charge, "was never passed to the mechanism", None))
    return charges, findings


def _key(by_validator: bool, level: str, query: str | None) -> _Key:
    return VALIDATOR if by_validator else (level, query)


def _difference(seen: Charge, wanted: Charge | None, units: int, variance: float) -> str | None:
    if wanted is None:
        return f"was measured with a budget of {float(seen.handed):g} that the config does not have"
    if (seen.handed, seen.sensitivity) != (wanted.handed, wanted.sensitivity):
        return (
            f"got the budget {seen.handed} at sensitivity {seen.sensitivity:g}, where the config "
            f"gives {wanted.handed} at {wanted.sensitivity:g}"
        )
    if seen.units != units:
        return f"was measured {seen.units} times, for {units} units"
    p = seen.price.p
    if p and not math.isclose(variance, 2 * (1 - p) / p**2, rel_tol=VARIANCE_TOLERANCE):
        return (
            f"reported the variance {variance:g}, so its sampler did not get {seen.price.parameter}"
        )
    return None


def _disagreement(charge: Charge, difference: str, size: Bounds | None) -> Finding:
    return Finding(
        "run-disagrees",
        f"in the run, {charge.level} {charge.query} {difference}",
        "make the code draw only the noise that the config states",
        size=size,
    )
