"""The part of result.json that says what was run, on what, and how to run it again."""

import hashlib
import platform
import shlex
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from das_adapter.job import Job
from dpcheck import __version__
from dpcheck.files import StrPath
from dpcheck.lang import Mechanism

FORMAT_VERSION = 1
PACKAGES = ("numpy", "scipy", "numba", "z3-solver", "mpmath", "clarabel", "hyppo")


def provenance(job: Job, command: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` are the command's own flags, the seed among them."""
    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "created": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "fingerprint": job.fingerprint,
        "seed": options["seed"],
        "reproduce": command_line(command, {**job.inputs, **options}),
        "inputs": {
            "data": {**_file(job.inputs.get("data")), "census": job.census.to_json()},
            "config": {
                **_file(job.config_file),
                "framework": job.config.framework,
                "total": float(job.config.total.exact),
            },
            "mechanism": _mechanism(job),
            "engine": job.engine.description,
            "spine": _spine(job),
        },
        "versions": {
            "dpcheck": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in PACKAGES},
        },
    }


def command_line(command: str, options: Mapping[str, Any]) -> str:
    """The `dpcheck das` command with a flag for each option that is not None."""
    words = ["dpcheck", "das", command]
    for name, value in options.items():
        if isinstance(value, Mechanism):
            value = value.target or f"FILE.py:{value.name}"
        elif isinstance(value, list | tuple):
            value = ",".join(value)
        if value is not None:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _file(path: StrPath | None) -> dict[str, str | None]:
    digest = None
    if path is not None and Path(path).is_file():
        with Path(path).open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return {"path": None if path is None else str(path), "sha256": digest}


def _spine(job: Job) -> dict[str, Any] | None:
    if job.spine is None:
        return None
    levels = {level.name: level.size for level in job.spine.levels}
    return {"levels": levels, "regrouped": job.spine.regrouped}


def _mechanism(job: Job) -> dict[str, str | None]:
    candidate = job.candidate
    if candidate is None:
        return {"name": job.original.name, "source": None, "sha256": None, "module_sha256": None}
    program = candidate.mechanism
    return {
        "name": candidate.noise.name,
        "source": program.source if program else candidate.noise.source,
        "sha256": program.sha256 if program else None,
        "module_sha256": candidate.noise.sha256,
    }
