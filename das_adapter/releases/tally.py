"""The progress of a release's run, which other processes make, Spark's workers among them.

For each piece of work they add a byte to a file in the guarded process's folder, and the parent
looks at the files' sizes.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from das_adapter import progress

FOLDER_VARIABLE = "DPCHECK_TALLY_FOLDER"


def tick(step: str) -> None:
    """Count a piece of work, if the parent keeps a tally of `step`. It never fails a run."""
    with suppress(OSError, KeyError):
        file = os.open(_file(Path(os.environ[FOLDER_VARIABLE]), step), os.O_WRONLY | os.O_APPEND)
        try:
            os.write(file, b".")
        finally:
            os.close(file)


@contextmanager
def tallied(folder: Path, totals: Mapping[str, int]) -> Iterator[Callable[[], None] | None]:
    """Yield a function that reports the steps that have advanced, or None if nobody listens."""
    if not progress.is_heard():
        yield None
        return
    reported = dict.fromkeys(totals, 0)

    def advance(step: str, done: int) -> None:
        if done > reported[step]:
            reported[step] = done
            progress.report(step, done, totals[step])

    def look() -> None:
        for step, total in totals.items():
            advance(step, min(_file(folder, step).stat().st_size, total))

    try:
        for step in totals:
            _file(folder, step).touch()
        yield look
        for step, total in totals.items():  # the release may have had no need of some work
            advance(step, total)
    finally:
        for step in totals:
            _file(folder, step).unlink(missing_ok=True)


def _file(folder: Path, step: str) -> Path:
    return folder / f"{step}.tally"
