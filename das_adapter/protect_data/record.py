"""A run's result.json, which says what was run and may be published with the counts.

Nothing in it depends on a confidential count. So it has no hash or size of the data, none of the
reader's notes, and no seed, which would let anyone take the noise off again.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from das_adapter.config import DasConfig
from das_adapter.engine import Protected
from das_adapter.job import Job
from das_adapter.report.publish import RESULT_FILE, RUN_RESULT_FILE, stored_result
from dpcheck import __version__
from dpcheck.privacy.claims import ZCDP
from stats.accounting import epsilon_at_delta

FORMAT_VERSION = 1
_SHOWN = Context(prec=6, rounding=ROUND_CEILING)


@dataclass(frozen=True)
class StatedBudget:
    """What the config gives one run: its `total` is an epsilon, or under zCDP a rho.

    `epsilon` is the total again, or what a rho converts to at `delta`.
    """

    framework: str
    total: Fraction
    epsilon: float
    delta: float

    @classmethod
    def of(cls, config: DasConfig) -> Self:
        """The budget of a valid config."""
        total = config.total.exact
        if config.claim is not ZCDP:
            return cls(config.framework, total, float(total), 0.0)
        epsilon = epsilon_at_delta(total, delta=config.delta)
        return cls(config.framework, total, epsilon, float(config.delta))

    def to_json(self) -> dict[str, Any]:
        """`total` is exact, as a fraction."""
        return {
            "framework": self.framework,
            "total": str(self.total),
            "epsilon": self.epsilon,
            "rho": float(self.total) if self.delta else None,
            "delta": self.delta,
        }

    def __str__(self) -> str:
        if not self.delta:
            return f"epsilon {_rounded_up(self.total)}"
        epsilon = _rounded_up(Fraction(self.epsilon))
        return f"rho {_rounded_up(self.total)} (zCDP), or epsilon {epsilon} at delta {self.delta:g}"


def _rounded_up(number: Fraction) -> str:
    return f"{float(_SHOWN.divide(number.numerator, number.denominator)):g}"


def run_record(
    job: Job, first: Protected, names: Sequence[str], *, runs: int, seeded: bool
) -> dict[str, Any]:
    """The contents of result.json. `names` are the files beside it."""
    config, candidate = job.config_file, job.candidate
    return {
        "format_version": FORMAT_VERSION,
        "command": "run",
        "algorithm": job.algorithm,
        "engine": job.engine.description,
        "budget": StatedBudget.of(job.config).to_json(),
        "config": {
            "built_in": config is None,
            "name": config and Path(config).name,
            "sha256": config_sha256(job),
        },
        "mechanism": {
            "name": job.replacement.name,
            "sha256": candidate and candidate.identity,
            "module_sha256": candidate and candidate.noise.sha256,
        },
        "runs": runs,
        "seeded": seeded,
        "levels": [level.name for level in job.census.levels],
        "attributes": [attribute.name for attribute in job.census.attributes],
        "regrouped": bool(first.spine and first.spine.regrouped),
        "files": list(names),
        "versions": {"dpcheck": __version__},
    }


def config_sha256(job: Job) -> str | None:
    """The hash of the user's own config file, or None for the built-in config."""
    if job.config_file is None:
        return None
    return hashlib.sha256(Path(job.config_file).read_bytes()).hexdigest()


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write it as JSON."""
    path.write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def record_name(folder: Path) -> str:
    """What to call the record in `folder`, so that it replaces the result of no other command."""
    is_another = stored_result(folder / RESULT_FILE).get("command", "run") != "run"
    return RUN_RESULT_FILE if is_another else RESULT_FILE


def earlier_files(folder: Path) -> list[str]:
    """The files in `folder` that the run recorded there wrote."""
    names = stored_result(folder / record_name(folder)).get("files")
    listed = names if isinstance(names, list) else []
    return sorted(path.name for path in folder.glob("*") if path.name in listed)
