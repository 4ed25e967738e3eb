"""CPU time and peak memory of `dpcheck das run --algorithm 2020` on synthetic censuses.

    python experiments/topdown_scale.py [BLOCKS ...]

Each figure is of the whole command in one process: reading the table, the run, and writing the
counts. The smallest sample's is the cost of starting. The largest size is then run again on two
workers, which must write the same file, and is scaled up to the nation.
"""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SIZES = (10_000, 100_000)
STARTING_SIZE = 120
NATION = 5_900_000  # about the blocks of 2020 that had a housing unit or occupied group quarters


class Cost(NamedTuple):
    cpu: float
    wall: float
    gigabytes: float


def cost_of(*arguments: object) -> Cost:
    """Of one `dpcheck das` command, with its workers. The memory is that of its largest process."""
    start, command = time.perf_counter(), [sys.executable, "-m", "dpcheck", "das"]
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*command, *map(str, arguments)], stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"dpcheck das {arguments[0]} failed")
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(cpu, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)


def run(folder: Path, blocks: int, jobs: int) -> Cost:
    data = folder / f"{blocks}.csv"
    if not data.exists():
        cost_of("synthesize", "--blocks", blocks, "--out", data)
    flags = "--algorithm", 2020, "--seed", 1, "--jobs", jobs, "--force"
    return cost_of("run", "--data", data, "--out", folder / f"jobs-{jobs}", *flags)


def main(sizes: list[int]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder, STARTING_SIZE, 1)  # compiles the solvers, if that is still to do
        start = run(folder, STARTING_SIZE, 1)
        print(f"starting: {start.cpu:.1f} CPU s, {start.gigabytes:.2f} GB")
        for blocks in sizes:
            cost = run(folder, blocks, 1)
            each = (cost.cpu - start.cpu) / blocks
            print(
                f"{blocks:>9,} blocks: {cost.cpu:6.1f} CPU s, {1e3 * each:.3f} ms a block beyond "
                f"starting, {cost.gigabytes:.2f} GB"
            )
        spread = run(folder, blocks, 2)
        files = (folder / f"jobs-{jobs}/counts.csv" for jobs in (1, 2))
        same = "the same" if filecmp.cmp(*files, shallow=False) else "DIFFERENT"
        print(f"on two workers: {same} counts, in {spread.wall:.0f} s against {cost.wall:.0f} s")
    memory = start.gigabytes + (cost.gigabytes - start.gigabytes) * NATION / blocks
    print(f"{NATION:,} blocks, in proportion: {each * NATION / 60:.0f} CPU min, {memory:.0f} GB")


if __name__ == "__main__":
    main(sorted(map(int, sys.argv[1:])) or list(SIZES))
