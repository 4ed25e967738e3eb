"""Reads what a run's result.json says of how its counts were protected."""

import json
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from das_adapter.census.public_facts import COUNTS_FILE, TABLES_FILE
from das_adapter.protect_data.record import FORMAT_VERSION, record_name
from dpcheck.errors import InputError


@dataclass(frozen=True)
class RunRecord:
    """`total` is exact. `config` is the name of the run's own, and None for the built-in one."""

    path: Path
    algorithm: str
    framework: str
    total: Fraction
    config: str | None
    config_sha256: str | None
    mechanism: str
    levels: tuple[str, ...]
    attributes: tuple[str, ...]
    regrouped: bool


def record_of(counts: Path) -> RunRecord | None:
    """The record beside a run's counts or tables. Runs of 1.1.0 and before left none."""
    path = counts.parent / record_name(counts.parent)
    if counts.name not in (COUNTS_FILE, TABLES_FILE) or not path.is_file():
        return None
    try:
        stored = json.loads(path.read_bytes())
        version, budget, config = (stored[key] for key in ("format_version", "budget", "config"))
        record = RunRecord(
            path=path,
            algorithm=str(stored["algorithm"]),
            framework=str(budget["framework"]),
            total=Fraction(budget["total"]),
            config=None if config["built_in"] else str(config["name"]),
            config_sha256=config["sha256"],
            mechanism=str(stored["mechanism"]["name"]),
            levels=tuple(map(str, stored["levels"])),
            attributes=tuple(map(str, stored["attributes"])),
            regrouped=bool(stored["regrouped"]),
        )
    except (OSError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        record = None
    if record is None or len(record.levels) < 2 or record.total <= 0:
        raise InputError(f"{path} is not a whole record of a run; restore it, or move it away")
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has the format {version!r}, which needs a later DPCheck")
    return record
