"""What a validation found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from das_adapter.audit.result import AuditResult
from das_adapter.report import REPORT_FILE
from das_adapter.stages import Name, Outcome, Stage
from das_adapter.trials.result import TrialsResult
from dpcheck.commands import Exit
from dpcheck.display import Displayed, fitted, wrapped
from dpcheck.report.result import CheckResult

_EXIT_CODES = {"passed": Exit.OK, "failed": Exit.FINDING, "inconclusive": Exit.INCONCLUSIVE}


@dataclass(frozen=True, repr=False)
class ValidationResult(Displayed):
    """Each stage's verdict and evidence. The evidence of a stage that could not run is None.

    The mechanism is checked at each of the config's budgets: `check` is the check that decided
    the stage. `provenance` has the seed, the inputs' hashes and the packages' versions.
    """

    stages: tuple[Stage, ...]
    check: CheckResult | None
    audit: AuditResult | None
    trials: TrialsResult | None
    warnings: tuple[str, ...]
    provenance: Mapping[str, Any]
    folder: Path | None

    @property
    def caught_by(self) -> tuple[Name, ...]:
        """The stages that found a fault."""
        return self._named("failed")

    @property
    def verdict(self) -> Outcome:
        """`passed` only if every stage ran and passed."""
        if self.caught_by:
            return "failed"
        return "inconclusive" if self._named("inconclusive") else "passed"

    @property
    def reason(self) -> str:
        """The verdict's grounds, in a few words."""
        if self.verdict == "passed":
            return "no stage found a fault"
        lead = "caught by" if self.caught_by else "no answer from"
        return f"{lead} {', '.join(self._named(self.verdict))}"

    @property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.verdict]

    def _named(self, outcome: Outcome) -> tuple[Name, ...]:
        return tuple(stage.name for stage in self.stages if stage.outcome == outcome)

    def to_json(self) -> dict[str, Any]:
        """The contents of result.json."""
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "caught_by": list(self.caught_by),
            "stages": [asdict(stage) | {"notes": list(stage.notes)} for stage in self.stages],
            "warnings": list(self.warnings),
            **self.provenance,
            "check": self.check and self.check.to_json(),
            "audit": self.audit and self.audit.to_json(),
            "trials": self.trials and self.trials.to_json(),
        }

    def __str__(self) -> str:
        lines = [f"{self.verdict}: {self.reason}"]
        column = max((len(stage.verdict) for stage in self.stages), default=0) + 2
        for stage in self.stages:
            lead = f"  {stage.name:<9}{stage.verdict:<{column}}"
            indent = " " * len(lead)
            lines.append(wrapped(stage.summary, lead, indent))
            lines += [wrapped(f"Note: {note}", indent, indent) for note in stage.notes]
        census = self.provenance.get("inputs", {}).get("data", {}).get("census", {})
        after = [f"Note: {note}" for note in census.get("notes", ())]
        after += [f"Warning: {warning}" for warning in self.warnings]
        if self.folder:
            after.append(f"Report: {self.folder / REPORT_FILE}")
        return "\n".join([*lines, fitted(after)]).rstrip()
