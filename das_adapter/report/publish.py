"""Writes result.json and report.html together, and guards an earlier result."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from das_adapter.job import Job
from das_adapter.report.provenance import FORMAT_VERSION
from dpcheck.files import refuse_existing, staged_folder

REPORT_FILE = "report.html"
RESULT_FILE = "result.json"
# The name of the record of `das run`, in a folder that also has the result of another command.
RUN_RESULT_FILE = "run-result.json"


def require_free(
    job: Job, command: str, folder: Path, *, overwrite: bool, also: Iterable[str] = ()
) -> None:
    """Raise InputError if the report, or a file in `also`, would replace someone else's.

    The same command's result for the same job may be replaced: that is how trials are extended.
    """
    earlier = stored_result(folder / RESULT_FILE)
    found = [earlier.get(key) for key in ("format_version", "command", "fingerprint")]
    replace = overwrite or found == [FORMAT_VERSION, command, job.fingerprint]
    for name in (RESULT_FILE, REPORT_FILE, *also):
        moves_aside = name == RESULT_FILE and earlier.get("command") == "run"
        refuse_existing(folder / (RUN_RESULT_FILE if moves_aside else name), overwrite=replace)


def stored_result(path: Path) -> dict[str, Any]:
    """The JSON object in a file, or an empty one if it is missing or holds anything else."""
    try:
        earlier = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return earlier if isinstance(earlier, dict) else {}


def publish(
    job: Job,
    document: Mapping[str, Any],
    folder: Path,
    *,
    overwrite: bool,
    also: Mapping[str, str] | None = None,
) -> None:
    """Write `document` and its report into `folder`, with the texts in `also`, all or none."""
    from das_adapter.report.page import render  # matplotlib is slow to import

    texts = {
        **(also or {}),
        REPORT_FILE: render(document),
        RESULT_FILE: json.dumps(document, indent=2, allow_nan=False) + "\n",
    }
    require_free(job, document["command"], folder, overwrite=overwrite, also=texts)
    if stored_result(folder / RESULT_FILE).get("command") == "run":
        texts[RUN_RESULT_FILE] = (folder / RESULT_FILE).read_text(encoding="utf-8")
    with staged_folder(folder, texts, overwrite=True) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8", errors="replace", newline="")
