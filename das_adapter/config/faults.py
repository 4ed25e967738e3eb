"""What is wrong with a config: a run refuses the first fault, and the audit reports them all."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from das_adapter.config.model import TRUE_SENSITIVITY, DasConfig, Level, Number, Place
from das_adapter.core_mechanism import original_p
from dpcheck.errors import InputError
from stats.accounting import Bounds

# Shares such as three times 0.333333 pass the DAS's own check, and only leave budget unspent.
MAX_SHORTFALL = Fraction(5, 10**6)
# Shares printed from floats can sum to a hair over 1. The built-in replacement's margin covers
# this much in the level shares and again in the query shares, on top of the DAS's own roundings.
MAX_FLOAT_SURPLUS = Fraction(1, 2**52)
# Under the first, noise nears the end of 64-bit counts; far under the second, it is all zeros.
MIN_QUERY_BUDGET = Fraction(1, 10**12)
MAX_QUERY_BUDGET = Fraction(10**12)
MAX_SENSITIVITY = 10**3


@dataclass(frozen=True)
class Fault:
    """`size` is the budget that the fault alone adds to the total, where that can be said.

    A fault is `fatal` when the noise cannot be drawn at all, so that there is nothing to price.
    """

    kind: str
    place: Place
    cause: str
    remedy: str
    size: Bounds | None = None
    fatal: bool = False


def require_valid(config: DasConfig, *, float_noise: bool = False) -> DasConfig:
    """Return `config` if a run may use it, or raise InputError with the place and the cause.

    With `float_noise`, the run is to use the original mechanism, which has a fault of its own.
    """
    if config.unsettled:
        raise InputError(config.unsettled)
    for fault in find_faults(config):
        raise InputError(f"{fault.place}: {fault.cause}; {fault.remedy}")
    if config.strategy and not all(level.queries for level in config.levels):
        raise InputError(
            f"{config.strategy.place}: the query shares are in a strategy class of the DAS's code, "
            "and this config lies in no checkout. Keep it in its checkout, or give that as "
            "--das-home; or for a run, put DPqueries, queriesprop and detailedprop in place of the "
            "strategy. The production budget needs no config: pass --algorithm 2020"
        )
    if float_noise and not config.rational:
        _require_some_noise(config)
    return config


def find_faults(config: DasConfig) -> tuple[Fault, ...]:
    """Every fault of a config whose numbers are all known."""
    faults = [*_total_faults(config), *_share_faults(config), *_sensitivity_faults(config)]
    if not faults:
        faults += _range_faults(config)
    return tuple(dict.fromkeys([*faults, *_naming_faults(config)]))


def _require_some_noise(config: DasConfig) -> None:
    for allocation in config.allocations():
        if original_p(float(allocation.handed), config.sensitivity.as_float) == 1:
            raise InputError(
                f"{config.total.place}: {allocation.level.name} {allocation.query.name} gets an "
                f"epsilon of {float(allocation.handed):g}, at which the original mechanism adds "
                "no noise; lower the budget, or use the replacement"
            )


def _total_faults(config: DasConfig) -> Iterator[Fault]:
    for number in filter(None, (config.total, config.validator_budget)):
        if number.value == math.inf:
            yield Fault(
                "infinite-budget",
                number.place,
                "the budget is infinite, so the true counts are released",
                "state a finite budget",
                Bounds.exactly(math.inf),
            )
        elif number.value <= 0:
            cause = f"the budget is {number.text}"
            yield Fault("budget", number.place, cause, "state one above 0", fatal=True)


def _share_faults(config: DasConfig) -> Iterator[Fault]:
    yield from _sum_faults(config, "level", [level.share for level in config.levels], Fraction(1))
    groups: dict[tuple[Number, ...], list[Level]] = {}
    for level in config.levels:
        groups.setdefault(tuple(query.share for query in level.queries), []).append(level)
    for shares, levels in groups.items():
        weight = sum((level.share.exact for level in levels if level.share.finite), Fraction(0))
        yield from _sum_faults(config, "query", shares, weight)


def _sum_faults(
    config: DasConfig, what: str, shares: Sequence[Number], weight: Fraction
) -> Iterator[Fault]:
    """The faults of shares that divide up `weight` of the total."""
    for share in shares:
        if share.value <= 0 or not share.finite:
            cause = f"a {what} share is {share.text}"
            remedy = "make each one positive, and their sum 1"
            yield Fault(f"{what}-shares", share.place, cause, remedy, fatal=True)
    if not shares or not all(share.finite for share in shares):
        return
    used = sum((share.exact for share in shares), Fraction(0))
    size = _part_of_total(config, weight * (used - 1))
    places = list(dict.fromkeys(share.place for share in shares))
    if surplus := [share for share in config.surplus_shares if share.place in places]:
        yield Fault(
            "surplus-shares",
            surplus[0].place,
            f"the surplus {what} shares {', '.join(share.text for share in surplus)} count in the "
            f"DAS's check but are never used, and those used sum to {_shown(used)}",
            f"list one share for each {what}, and make them sum to 1",
            size,
        )
    elif not 1 - MAX_SHORTFALL <= used <= 1 + (0 if config.rational else MAX_FLOAT_SURPLUS):
        also = "".join(
            f", with {place.key} on line {place.line}," for place in places[1:2] if place.line
        )
        cause = f"the {what} shares{also} sum to {_shown(used)}, not 1"
        yield Fault(f"{what}-shares", places[0], cause, "make them sum to 1", size)


def _sensitivity_faults(config: DasConfig) -> Iterator[Fault]:
    sensitivity, remedy = config.sensitivity, f"set global_sensitivity to {TRUE_SENSITIVITY}"
    if not 0 < sensitivity.value <= MAX_SENSITIVITY:
        cause = f"the sensitivity is {sensitivity.text}, outside (0, {MAX_SENSITIVITY}]"
        yield Fault("sensitivity", sensitivity.place, cause, remedy, fatal=True)
    elif sensitivity.value < TRUE_SENSITIVITY:
        cause = (
            f"the sensitivity is {sensitivity.text}, but changing one person moves "
            f"{TRUE_SENSITIVITY} counts, so the noise is too small"
        )
        size = _part_of_total(config, TRUE_SENSITIVITY / sensitivity.exact - 1)
        yield Fault("sensitivity", sensitivity.place, cause, remedy, size)
    for query in (query for level in config.levels for query in level.queries):
        if own := query.sensitivity:
            cause = f"the query {query.name} has a sensitivity of its own, {own.text}"
            fatal = not 0 < own.value <= MAX_SENSITIVITY
            yield Fault("sensitivity", own.place, cause, remedy, fatal=fatal)


def _range_faults(config: DasConfig) -> Iterator[Fault]:
    budgets = [(config.total, each.exact, each.query.name) for each in config.allocations()]
    if config.validator_budget:
        budgets.append((config.validator_budget, config.validator_budget.exact, "the validator"))
    for number, budget, name in budgets:
        if not MIN_QUERY_BUDGET <= budget <= MAX_QUERY_BUDGET:
            limits = f"{float(MIN_QUERY_BUDGET):g} and {float(MAX_QUERY_BUDGET):g}"
            cause = f"{name} gets a budget of {Bounds.exactly(budget).decimal(3):g}"
            yield Fault("range", number.place, cause, f"keep each query's between {limits}")
            return


def _naming_faults(config: DasConfig) -> Iterator[Fault]:
    names = [level.name for level in config.levels]
    listed = config.option("geodict", "geolevel_names")
    if listed and (twice := _repeated(names)):
        yield Fault(
            "names", listed.place, f"{twice} is listed twice", "list each level once", fatal=True
        )
    for level in config.levels:
        if twice := _repeated([query.name for query in level.queries]):
            place = level.queries[0].share.place
            yield Fault("names", place, f"{twice} has two shares", "list each query once")
    for setting in config.stray:
        cause = "this names a level that is not in geolevel_names, so it would not hold"
        yield Fault("names", setting.place, cause, f"use one of {', '.join(names)}")


def _repeated(names: list[str]) -> str | None:
    return next((name for name in names if names.count(name) > 1), None)


def _part_of_total(config: DasConfig, part: Fraction) -> Bounds | None:
    return Bounds.exactly(config.total.exact * part) if config.total.finite else None


def _shown(value: Fraction) -> str:
    return f"{Bounds.exactly(value).decimal(20):f}"
