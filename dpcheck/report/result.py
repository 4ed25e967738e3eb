"""The result of a check: its evidence, with an exit code, JSON and words."""

from dataclasses import dataclass, replace
from typing import Any

from dpcheck.commands import Exit
from dpcheck.display import Displayed
from dpcheck.report import wording
from dpcheck.report.evidence import Evidence
from dpcheck.setup.values import to_plain

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CheckResult(Evidence, Displayed):
    """The verdict of a check, and its evidence. `Evidence` has the fields."""

    @property
    def exit_code(self) -> Exit:
        """The exit code that `dpcheck check` gives for this verdict."""
        if self.verdict == "inconclusive":
            return Exit.INCONCLUSIVE
        return Exit.OK if self.passed else Exit.FINDING

    def to_json(self) -> dict[str, Any]:
        """The result as plain JSON data. It counts the certificates, and leaves out the proof's."""
        plain = to_plain(replace(self, certificates=(), proof=None))
        if self.proof:
            plain["proof"] = to_plain(replace(self.proof, certificate=""))
            del plain["proof"]["certificate"]
        return {"format_version": FORMAT_VERSION, **plain, "certificates": len(self.certificates)}

    def __str__(self) -> str:
        return wording.describe_result(self)
