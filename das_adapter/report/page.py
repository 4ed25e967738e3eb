"""From the contents of result.json to one page of HTML that needs no other file."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from das_adapter.report.budget_figures import draw_budget, totals
from das_adapter.report.figures import draw_figures
from das_adapter.stages import Stage, trials_stage


def render(document: Mapping[str, Any]) -> str:
    """The report of a `validate` or a `trials` result. Every text in it is escaped."""
    if document["command"] == "trials":
        trials = document
        stages = [trials_stage(document["verdict"], document["reason"])]
    else:
        trials = document["trials"]
        stages = [Stage(**stage) for stage in document["stages"]]
    return _fill(
        "report.html",
        document.get("audit"),
        trials,
        document=document,
        inputs=document["inputs"],
        stages=stages,
        check=document.get("check"),
    )


def render_audit(audit: Mapping[str, Any]) -> str:
    """The page of an audit on its own, from the contents of audit.json."""
    return _fill("audit_alone.html", audit, None, stages=[Stage("audit", audit["verdict"], "")])


def _fill(
    template: str, audit: Mapping[str, Any] | None, trials: Mapping[str, Any] | None, **more: Any
) -> str:
    environment = Environment(
        loader=PackageLoader("das_adapter.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "count": "{:,}".format, "percent": _percent}
    figures = (draw_figures(trials) if trials else {}) | (draw_budget(audit) if audit else {})
    return environment.get_template(template).render(
        audit=audit, trials=trials, figures=figures, curves=audit and totals(audit), **more
    )


def _number(value: str | float | None, digits: int = 3) -> str:
    """A float, or a long decimal string, to `digits` significant digits."""
    if value is None:
        return "\N{EN DASH}"
    exact = Decimal(value)
    if exact and not float(exact):  # too small for a float, and not to be shown as zero
        return f"{exact:.{digits - 1}e}"
    return f"{float(exact):.{digits}g}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
