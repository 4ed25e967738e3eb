"""Estimates the memory that a job will take, so that one too large is refused before it starts."""

import math
import os
from contextlib import suppress
from functools import partial
from pathlib import Path

from das_adapter.census.limits import Outline
from dpcheck.errors import InputError

LIMIT_VARIABLE = "DPCHECK_MEMORY_GB"
GB = 10**9

# Python with NumPy, numba and the compiled solvers.
PROCESS_BYTES = 250 * 10**6
# For each cell of each unit: its count as read, as asked, with noise and as protected, and copies.
COUNT_BYTES = 80
# The solver's own, for each cell of the children of the unit that has the most.
FAMILY_BYTES = 300
# The 2020 algorithm holds only the counts above zero: as read, in the spine's order and as
# protected. Each unit has its codes and bounds besides. For the nation, these come to 6.7 GB.
FILLED_BYTES, UNIT_BYTES = 50, 500
# It measures this many units at once, and at worst in every cell.
SUBTREE_UNITS, SUBTREE_BYTES = 1_000, 40
# A process that only hands out work holds the census, and the results that come back.
COORDINATOR_COUNT_BYTES = 32
# Trials keep up to 256 MB of standardised runs, and two matrices with a value for each two runs.
TRIAL_BYTES, PAIR_OF_RUNS_BYTES = 500 * 10**6, 16
# Columns that seem to be no attributes are let through only while that costs little.
MISTAKE_BYTES = GB


def needed_bytes(
    outline: Outline, *, processes: int = 1, trial_runs: int = 0, is_spread: bool = False
) -> int:
    """About the peak of TopDown in `processes` at once, in trials of `trial_runs` runs an arm.

    If they share one run that `is_spread`, each holds only the units that it is working on.
    """
    units = sum(outline.levels.values())
    counts = units * outline.cells
    held, handed_out = COUNT_BYTES * counts, COORDINATOR_COUNT_BYTES * counts
    if outline.filled is not None and not trial_runs:  # trials compare every count
        handed_out = FILLED_BYTES * outline.filled + UNIT_BYTES * units
        held = SUBTREE_BYTES * min(units, SUBTREE_UNITS) * outline.cells
        held += 0 if is_spread and processes > 1 else handed_out
    run = PROCESS_BYTES + held + FAMILY_BYTES * outline.widest * outline.cells
    coordinator = (PROCESS_BYTES + handed_out) * (processes > 1)
    statistics = (TRIAL_BYTES + PAIR_OF_RUNS_BYTES * (2 * trial_runs) ** 2) * (trial_runs > 0)
    return processes * run + coordinator + statistics


def require_room(
    outline: Outline, *, processes: int = 1, trial_runs: int = 0, is_spread: bool = False
) -> None:
    """Raise InputError, with the size and its likely cause, if the work will not fit in memory."""
    needed = needed_bytes(outline, processes=processes, trial_runs=trial_runs, is_spread=is_spread)
    room, is_stated = _room()
    is_mistake = outline.mistake and not is_stated and needed > MISTAKE_BYTES
    if needed <= room and not is_mistake:
        return
    advice = outline.mistake or outline.remedy
    most = processes_that_fit(outline, processes, trial_runs, is_spread=is_spread)
    if most and processes > 1:
        advice = f"Pass --jobs {most}."
    elif trial_runs and needed_bytes(outline, trial_runs=1) <= room:
        advice = "Pass fewer --runs."
    level, leaves = list(outline.levels.items())[-1]
    limit = f"{LIMIT_VARIABLE} allows" if is_stated else "this machine has"
    raise InputError(
        f"{outline.source}: {leaves:,} units ({level}) of {outline.cells:,} cells "
        f"({outline.shape}) need about {needed / GB:,.1f} GB of memory"
        + f" in {processes} processes" * (processes > 1)
        + f", and {limit} {room / GB:,.1f} GB" * (needed > room)
        + f". {advice} To try regardless, set {LIMIT_VARIABLE}={math.ceil(needed / GB)}."
    )


def processes_that_fit(
    outline: Outline, most: int, trial_runs: int = 0, *, is_spread: bool = False
) -> int:
    """The largest number of processes, up to `most`, for which there is room; 0 if for none."""
    room, _ = _room()
    needed = partial(needed_bytes, outline, trial_runs=trial_runs, is_spread=is_spread)
    return sum(needed(processes=n) <= room for n in range(1, most + 1))


def _room() -> tuple[float, bool]:
    """The bytes that may be used, and whether the user stated them."""
    if not (stated := os.environ.get(LIMIT_VARIABLE, "").strip()):
        return _machine_bytes(), False
    with suppress(ValueError):
        if float(stated) > 0:
            return float(stated) * GB, True
    raise InputError(f"{LIMIT_VARIABLE} is {stated!r}; expected a number of gigabytes, above 0")


def _machine_bytes() -> float:
    """The machine's memory, or its container's or batch job's share; infinite if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _cgroup_limits():
        with suppress(OSError, ValueError):  # not there, or "max"
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits() -> list[Path]:
    """Where Linux keeps the limit of this process's group, and of each group above it."""
    files = []
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            file = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
            group = Path(name.lstrip("/"))
            folders = (group, *group.parents) if file else ()
            files += [Path("/sys/fs/cgroup", controllers, each, str(file)) for each in folders]
    return files
