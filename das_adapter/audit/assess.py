"""From a config, a way to price calls and perhaps a run, to the verdict."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from das_adapter.audit.charges import Charge, Run
from das_adapter.audit.entries import Finding, LevelTotal, Row, total
from das_adapter.audit.exact import composition_of
from das_adapter.audit.findings import (
    float_check_findings,
    noise_findings,
    unread_findings,
    validator_findings,
)
from das_adapter.audit.paths import spending
from das_adapter.audit.pricing import OriginalPricer, Pricer
from das_adapter.audit.result import AuditResult
from das_adapter.audit.scopes import scopes_of
from das_adapter.config import TRUE_SENSITIVITY, DasConfig
from das_adapter.config.faults import find_faults
from das_adapter.config.values import Options
from dpcheck.privacy.claims import ZCDP
from stats.accounting import Bounds
from stats.accounting.bounds import INFINITE, ZERO
from stats.accounting.ledger import Verdict, judge

_EXACT_MECHANISMS = ("geometric_mechanism", "discrete_gaussian_mechanism")
_SWITCHED_ON = ("1", "true", "yes", "on")


def assess(config: DasConfig, pricer: Pricer, name: str, run: Run | None = None) -> AuditResult:
    """Audit `config`, valid or not, with the mechanism `name`."""
    blank = AuditResult(
        "inconclusive", config.claim.symbol, config.source, name, "run" if run else "config"
    )
    if config.unsettled:
        return replace(
            blank, reasons=(config.unsettled,), findings=(*unread_findings(config, None),)
        )
    paid = spending(config, pricer, run)
    charges, disagreements = paid.charges, paid.disagreements
    faults = find_faults(config)
    reasons = [
        *(f"{fault.place}: {fault.cause}, so it cannot run" for fault in faults if fault.fatal),
        *_unmodelled(config, original=isinstance(pricer, OriginalPricer)),
        *(charge.price.doubt for charge in paid.every if charge.price.doubt),
        *(finding.message for finding in disagreements),
    ]
    spent, other = _spent(config, charges)
    excess = spent - config.total.exact if config.total.finite else spent
    verdict = _verdict(config, excess, other, settled=not reasons)
    is_priced = not reasons and spent.upper != 0
    unread = list(unread_findings(config, spent if is_priced else None))
    if any(finding.size for finding in unread):  # a total that the config states is passed
        verdict = "overspent"
    shown = verdict != "inconclusive"
    rows = [charge.row() for charge in charges]
    is_known = shown and not reasons and not spent.infinite
    return replace(
        blank,
        verdict=verdict,
        stated=Bounds.exactly(config.total.value) if config.total.value > -math.inf else None,
        spent=spent if shown else None,
        excess=excess if shown else None,
        other_spent=other if other.infinite else total(_validator_spending(charges)),
        sum_over_calls=_sum_over_calls([each.row() for each in paid.every]) if run else None,
        delta=config.delta if config.claim is ZCDP else None,
        levels=_level_totals(config, paid.shares, rows),
        rows=tuple(rows),
        findings=(
            *(Finding(f.kind, f.cause, f.remedy, f.place, f.size) for f in faults),
            *unread,
            *disagreements,
            *noise_findings(config, charges, paid.every, name),
            *validator_findings(config, spent, other),
            *float_check_findings(config),
        ),
        reasons=tuple(dict.fromkeys(reasons)),
        notes=(*paid.notes, *_notes(config, charges, run)),
        composition=composition_of(paid.paths, run) if is_known and config.claim is ZCDP else None,
        scopes=scopes_of(config, paid.paths, run) if is_known else (),
    )


def _spent(config: DasConfig, charges: Sequence[Charge]) -> tuple[Bounds, Bounds]:
    """As much as the engine and the validator are shown to spend."""
    engine = sum((charge.loss for charge in charges if not charge.by_validator), ZERO)
    other = sum((charge.loss for charge in charges if charge.by_validator), ZERO)
    if config.total.value == math.inf:
        engine = INFINITE
    if config.validator_budget and config.validator_budget.value == math.inf:
        other = INFINITE
    return engine, other


def _verdict(config: DasConfig, excess: Bounds, other: Bounds, *, settled: bool) -> Verdict:
    """The verdict is on the engine, unless the validator alone spends more than the whole total."""
    if config.total.value <= 0:
        return "inconclusive"
    verdict = judge(excess)
    if verdict == "overspent" or other.lower > config.total.value:
        return "overspent"
    return verdict if settled else "inconclusive"


def _validator_spending(charges: Sequence[Charge]) -> Iterator[Bounds | None]:
    return (charge.row().spent for charge in charges if charge.by_validator)


def _sum_over_calls(rows: Sequence[Row]) -> Bounds | None:
    return total(None if row.spent is None else row.spent * row.units for row in rows if row.units)


def _level_totals(
    config: DasConfig, shares: Sequence[Fraction | float], rows: Sequence[Row]
) -> tuple[LevelTotal, ...]:
    if not config.total.finite:
        return ()
    return tuple(
        LevelTotal(
            level.name,
            share,
            config.total.exact * share,
            total(row.spent for row in rows if row.level == level.name),
        )
        for level, share in zip(config.levels, shares, strict=True)
        if isinstance(share, Fraction)
    )


def _unmodelled(config: DasConfig, *, original: bool) -> Iterator[str]:
    """Options under which the DAS does something other than one run of TopDown with exact noise."""
    options = Options(config.sections)
    engine = options.get("engine", "engine")
    if engine and "topdown" not in engine.text.lower():
        yield f"{engine.place}: only TopDown's spending is known, and this is {engine.text}"
    experiment = options.get("experiment", "run_experiment_flag")
    if experiment and experiment.text.lower() in _SWITCHED_ON:
        yield f"{experiment.place}: an experiment runs many times, with budgets of its own"
    if small := options.get("budget", "smallcellprop"):
        yield f"{small.place}: the spending of small-cell queries is not known"
    mechanism = options.get("budget", "dp_mechanism")
    if original and mechanism and mechanism.text.lower() not in _EXACT_MECHANISMS:
        yield f"{mechanism.place}: the loss of {mechanism.text}, drawn in floats, is not known"


def _notes(config: DasConfig, charges: Sequence[Charge], run: Run | None) -> Iterator[str]:
    if config.strategy and any(charge.query is None for charge in charges):
        yield (
            f"The query shares are in the strategy {config.strategy.text}, and are taken to sum to "
            "1 at each level, as the DAS requires. Keep the config in its checkout to read them."
        )
    if config.edition is None and config.path and config.sensitivity.value > TRUE_SENSITIVITY:
        yield (
            "global_sensitivity is honoured, as by the 2018 release and the embedded TopDown. "
            "Later releases fix it at 2, and would spend more: give --das-home to audit one."
        )
    if run and any(charge.by_validator and charge.units is None for charge in charges):
        yield "This run had no validator; its spending is priced from the config."
    if config.validator_budget and config.claim is ZCDP:
        yield "error_privacy_budget is not counted: the validator that spends it has no zCDP form."
    if any(level.invariants for level in config.levels):
        yield "Invariants are published exactly. No budget covers them."
