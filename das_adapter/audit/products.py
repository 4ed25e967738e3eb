"""`audit_products`: what one person loses to several products together, each with its config."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Unpack

from das_adapter.audit.api import DATA_INPUTS, audit_budget
from das_adapter.audit.entries import total
from das_adapter.audit.exact import together
from das_adapter.audit.result import AuditResult
from das_adapter.inputs import Inputs
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from dpcheck.privacy.claims import ZCDP
from stats.accounting import Bounds
from stats.accounting.ledger import Verdict

_WORST_FIRST: tuple[Verdict, ...] = (
    "overspent",
    "inconclusive",
    "rounding-overuse",
    "within-budget",
)
_ONCE_EACH = "The total is for a change that moves two counts of every query, in every product."
_AS_RHO = "A product whose budget is an epsilon counts as a rho of epsilon^2 / 2."


def audit_products(
    configs: Sequence[StrPath],
    *,
    strict: bool = False,
    suggest: bool = False,
    delta: str | float | Fraction | None = None,
    seed: int | None = None,
    spark: str | None = None,
    **inputs: Unpack[Inputs],
) -> AuditResult:
    """Audit each of `configs` without data, and add them up. The other arguments apply to each.

    The verdict is the worst of theirs. Without a `delta`, the least of theirs is used for all.
    """
    if not configs or inputs.get("config") is not None:
        raise InputError("give the products' configs as a list of one or more, and no config=")
    given = ["spark"] if spark else [name for name in DATA_INPUTS if inputs.get(name)]
    if given:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for a run, and a total over several configs reads "
            "the configs alone; leave it out, or audit one config at a time"
        )
    audits = []
    for config in configs:
        inputs["config"] = config
        audits.append(audit_budget(strict=strict, suggest=suggest, delta=delta, **inputs))
    least = min((audit.delta for audit in audits if audit.delta), default=None)
    return _total([replace(audit, delta=least if audit.delta else None) for audit in audits], least)


def _total(audits: Sequence[AuditResult], delta: Fraction | None) -> AuditResult:
    units = {audit.unit for audit in audits}
    unit = ZCDP.symbol if len(units) > 1 else audits[0].unit

    def added(amount_of: Callable[[AuditResult], Bounds | None]) -> Bounds | None:
        return total(
            amount_of(audit) if audit.unit == unit else _as_rho(amount_of(audit))
            for audit in audits
        )

    stated, spent = added(lambda audit: audit.stated), added(lambda audit: audit.spent)
    excess = spent
    if spent and stated and not stated.infinite:
        excess = spent - Fraction(stated.upper)
    numbered = list(enumerate(audits, 1))
    reasons = tuple(f"product {at}: {reason}" for at, each in numbered for reason in each.reasons)
    notes = [_ONCE_EACH]
    if len(units) > 1:
        notes.append(_AS_RHO)
    notes += [note for audit in audits for note in audit.notes]
    return AuditResult(
        verdict=min((audit.verdict for audit in audits), key=_WORST_FIRST.index),
        unit=unit,
        config=f"{len(audits)} configs",
        mechanism=" and ".join(dict.fromkeys(audit.mechanism for audit in audits)),
        source="config",
        stated=stated,
        spent=spent,
        excess=excess,
        other_spent=added(lambda audit: audit.other_spent),
        delta=delta,
        findings=tuple(
            replace(finding, message=f"in product {at}, {finding.message}")
            for at, each in numbered
            for finding in each.findings
        ),
        reasons=reasons,
        notes=tuple(dict.fromkeys(notes)),
        strict=audits[0].strict,
        warnings=tuple(dict.fromkeys(warning for each in audits for warning in each.warnings)),
        composition=together([audit.composition for audit in audits]) if delta else None,
        products=tuple(audits),
    )


def _as_rho(epsilon: Bounds | None) -> Bounds | None:
    if epsilon is None or epsilon.infinite:
        return epsilon
    return Bounds(ZCDP.from_pure(Fraction(epsilon.lower)), ZCDP.from_pure(Fraction(epsilon.upper)))
