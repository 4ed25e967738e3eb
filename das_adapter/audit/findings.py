"""What an audit has to say beside its totals: each fault, with its size, place and remedy."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from das_adapter.audit.charges import Charge
from das_adapter.audit.entries import NO_EFFECT, UNEVEN, Finding
from das_adapter.audit.text import short
from das_adapter.config import TRUE_SENSITIVITY, DasConfig
from das_adapter.config.unread import unread_options
from das_adapter.config.values import Options, is_number, parse_number
from dpcheck.privacy.claims import CLAIMS, ZCDP, Claim, Pure
from stats.accounting import Bounds, epsilon_at_delta
from stats.accounting.bounds import INFINITE, ZERO
from stats.accounting.ledger import judge
from stats.accounting.support import cutoff_delta, edge_probability, largest_draw

_USE_REPLACEMENT = "swap in the replacement, whose sampler is exact"
_TOTALS = {f"{kind.symbol}_budget_total": kind for kind in CLAIMS}
_E2E_VALIDATOR = "programs.validator.validator"


def noise_findings(
    config: DasConfig, charges: Sequence[Charge], every: Sequence[Charge], name: str
) -> Iterator[Finding]:
    """The faults of the mechanism `name`, given one person's `charges` among `every` one."""
    engine = [charge for charge in charges if not charge.by_validator]
    if silent := [charge for charge in charges if charge.price.p == 1]:
        number = config.validator_budget if silent[0].by_validator else config.total
        yield Finding(
            "no-noise",
            f"p rounds to 1 for {len(silent)} of the queries, so they get no noise; the first is "
            f"{silent[0].level} {silent[0].query}, at an epsilon of {float(silent[0].handed):g}",
            f"keep each query's epsilon well under 75, or {_USE_REPLACEMENT}",
            number.place if number else None,
            INFINITE,
        )
    elif over := _overuse(engine):
        yield _overuse_finding(config, over, engine, name)
    if uneven := next((charge.price for charge in every if charge.price.uneven), None):
        yield Finding(
            UNEVEN,
            f"the noise of {name}, or the variance that it reports, changes with the size of the "
            "table or the place in it, so runs on a sample may not behave like runs at full size",
            "give every count the same noise, and report its variance",
            uneven.line,
        )
    yield from _support_findings(config, charges)


def _overuse(engine: Sequence[Charge]) -> Bounds | None:
    """What the mechanism spends beyond its due, apart from any fault of shares or sensitivity."""
    due = sum(each.stated * TRUE_SENSITIVITY / Fraction(each.sensitivity) for each in engine)
    excess = sum((charge.loss for charge in engine), ZERO) - Fraction(due)
    return excess if excess.lower > 0 else None


def _overuse_finding(
    config: DasConfig, excess: Bounds, engine: Sequence[Charge], name: str
) -> Finding:
    if engine[0].price.p is not None:
        message = "the float p that the sampler gets is rounded towards less noise"
        remedy = f"{_USE_REPLACEMENT}, or state the budget that --suggest prints"
        return Finding("rounding", message, remedy, config.total.place, excess)
    if judge(excess) == "rounding-overuse":
        message = f"floats round the parameter of the sampler in {name} towards less noise"
        remedy = "work the scale out in Fractions, from a budget lowered by a relative 2**-49"
        return Finding("rounding", message, remedy, config.total.place, excess)
    worst = max(engine, key=lambda charge: charge.price.loss.upper / Fraction(charge.handed))
    price = worst.price
    table = "any table"
    if price.size == 1:
        table = "a table of 1 count"
    elif price.size:
        table = f"a table of {price.size:,} counts"
    cause = price.leak or f"its noise, with {price.parameter}, is too small"
    message = (
        f"{name} spends more than it is handed: on {table}, at a budget of "
        f"{float(worst.handed):.6g} and a sensitivity of {worst.sensitivity:g}, {cause}"
    )
    remedy = "give each count one draw of its own, at the scale that the budget calls for"
    return Finding("mechanism", message, remedy, price.line, excess)


def _support_findings(config: DasConfig, charges: Sequence[Charge]) -> Iterator[Finding]:
    drawn = (charge.price.p for charge in charges if not charge.by_validator)
    floats = [p for p in drawn if p and p < 1]
    if not floats:
        return
    largest = [largest_draw(p) for p in floats]
    least = sum(TRUE_SENSITIVITY * edge_probability(p) for p in floats)
    delta = Bounds.exactly(min(sum(cutoff_delta(p, TRUE_SENSITIVITY) for p in floats), 1))
    yield Finding(
        "bounded-support",
        f"NumPy's geometric sampler has a largest value (from {min(largest):,} to "
        f"{max(largest):,} here), so the original is not purely private: the missing tails cost a "
        f"delta of up to {short(delta, 3)}, and no epsilon brings it under {float(least):.2g}",
        _USE_REPLACEMENT,
        config.total.place,
        delta,
    )


def validator_findings(config: DasConfig, engine: Bounds, other: Bounds) -> Iterator[Finding]:
    """The validator's spending, and the certificate that it prints."""
    if (budget := config.validator_budget) and other.upper > 0:
        yield Finding(
            "validator",
            f"the validator spends {float(other):.8g} outside the stated total of "
            f"{config.total.text}, so the release costs {float(engine + other):.8g}",
            "publish that sum as the budget, or take error_privacy_budget off the total",
            budget.place,
            other,
        )
    validator = Options(config.sections).get("validator", "validator")
    if validator and validator.text == _E2E_VALIDATOR and config.total.finite:
        detailed = [query.share for query in config.levels[0].queries if query.keeps is None]
        if detailed and 0 < detailed[0].value < 1:
            yield Finding(
                "certificate",
                f"the certificate multiplies each level's epsilon by detailedprop, so it prints "
                f"them {1 / detailed[0].as_float:.4g} times too small",
                "take each level's epsilon from this audit, not from the certificate",
                detailed[0].place,
                Bounds.exactly(config.total.exact * (1 - detailed[0].exact)),
            )


def unread_findings(config: DasConfig, spent: Bounds | None) -> Iterator[Finding]:
    """Each budget option with no effect. A total's size is what the engine spends beyond it."""
    for unread in unread_options(config):
        message, size = str(unread), None
        stated = _TOTALS.get(unread.key)
        if stated and spent and is_number(unread.setting.text):
            real = _restated(config, spent, stated)
            message += f", and the engine spends {stated.symbol} {short(real, 4)}"
            if (stated, config.claim) == (Pure, ZCDP):
                message += f" at delta {float(config.delta):g}"
            excess = real - parse_number(unread.setting.text, unread.setting.place).exact
            size = excess if judge(excess) == "overspent" else None
        remedy = "remove it, and state the budget in the options that are read"
        yield Finding(NO_EFFECT, message, remedy, unread.setting.place, size)


def _restated(config: DasConfig, spent: Bounds, kind: type[Claim]) -> Bounds:
    if spent.infinite or kind is config.claim:
        return spent
    if config.claim is Pure:
        return Bounds.exactly(kind.from_pure(Fraction(spent.upper)))
    return Bounds.exactly(epsilon_at_delta(spent.upper, delta=config.delta))


def float_check_findings(config: DasConfig) -> Iterator[Finding]:
    """Query shares that are right, and that the 2018 engine refuses all the same."""
    if config.rational or not config.option("budget", "queriesfile"):
        return
    shares = [query.share for query in config.levels[0].queries]
    in_floats = 0.0
    for share in shares:  # one by one, as `sum` did before Python 3.12
        in_floats += share.as_float
    if in_floats != 1 and all(s.finite for s in shares) and sum(s.exact for s in shares) == 1:
        yield Finding(
            "float-comparison",
            f"the query shares sum to exactly 1, but to {in_floats!r} in floats, so the 2018 "
            "engine refuses them",
            "for that engine, choose shares whose float sum is 1; the budget is not affected",
            shares[0].place,
            ZERO,
        )
