"""From the contents of result.json to one page of HTML that needs no other file."""

from collections.abc import Mapping
from typing import Any

from das_adapter.report.budget_figures import draw_budget, totals
from das_adapter.report.figures import draw_figures
from das_adapter.report.templating import environment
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
    figures = (draw_figures(trials) if trials else {}) | (draw_budget(audit) if audit else {})
    return (
        environment()
        .get_template(template)
        .render(audit=audit, trials=trials, figures=figures, curves=audit and totals(audit), **more)
    )
