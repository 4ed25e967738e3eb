"""Reading and protecting a synthetic census of blocks, beside pyarrow and an earlier version.

    python experiments/nation.py EARLIER_CHECKOUT [--blocks 200000]
    python experiments/nation.py --blocks 5900000 --jobs 2

With a checkout, each version reads the table, reads its top again with bad rows below, and runs
`dpcheck das run --algorithm 2020` with one seed. The messages and the counts must be the same.
Without one, only this version's run is made: for the nation, that needs 7 GB of free disk.
"""

import argparse
import filecmp
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import psutil

THIS = Path(__file__).absolute().parents[1]
SECONDS_BETWEEN_LOOKS = 0.25
# Each prints the CPU seconds of its best round, without its imports, or else its error.
READ = """
import sys, time, pyarrow.csv
from das_adapter.census.read import read_census
def seconds():
    start = time.process_time()
    {call}
    return time.process_time() - start
try:
    print(min(seconds() for _ in range({rounds})))
except Exception as error:
    print(error)
"""
BY_ARROW = "pyarrow.csv.read_csv(sys.argv[1], pyarrow.csv.ReadOptions(use_threads=False))"
BY_DPCHECK = "read_census(sys.argv[1], frame=True)"
GOOD_ROW = "01,001,000100,1,1999,4,00001,00001,9999,0,1,1,02,1"
BAD_ROWS = {
    "a row cut short": GOOD_ROW[:-5],
    "an unknown race": GOOD_ROW.replace(",02,", ",64,"),
    "a negative count": GOOD_ROW[:-1] + "-1",
    "a block with two numbers of housing units": f"{GOOD_ROW}\n{GOOD_ROW.replace(',4,', ',5,')}",
}
ROWS_ABOVE_BAD = 50_000


class Cost(NamedTuple):
    """`gigabytes` adds up the peaks of all the processes, which need not come at the same time."""

    cpu: float
    wall: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.cpu:.1f} CPU s, {self.wall:.0f} s by the clock, {self.gigabytes:.2f} GB"


def start(checkout: Path, *arguments: object, **streams: object) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    return subprocess.Popen(command, env=environment, text=True, **streams)


def cost_of(checkout: Path, *arguments: object) -> Cost:
    """Of one `dpcheck das` command, with its workers. Its progress is shown as it comes."""
    began, peaks = time.perf_counter(), {}
    process = start(checkout, "-m", "dpcheck", "das", *arguments, stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.Error):
            for worker in psutil.Process(process.pid).children(recursive=True):
                peaks[worker.pid] = max(peaks.get(worker.pid, 0), worker.memory_info().rss)
        time.sleep(SECONDS_BETWEEN_LOOKS)
    _, process.returncode, usage = ended
    if process.returncode:
        raise SystemExit(f"dpcheck das {arguments[0]} failed")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) + sum(peaks.values())
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - began, memory / 1e9)


def read(checkout: Path, call: str, data: Path, rounds: int = 1) -> str:
    program = READ.format(call=call, rounds=rounds)
    with start(checkout, "-c", program, data, stdout=subprocess.PIPE) as process:
        return process.communicate()[0].strip()


def compare_reading(earlier: Path, data: Path, folder: Path) -> bool:
    arrow = float(read(THIS, BY_ARROW, data, rounds=3))
    print(f"reading, pyarrow: {arrow:.2f} CPU s")
    for name, checkout, rounds in (("this", THIS, 3), ("earlier", earlier, 1)):
        seconds = float(read(checkout, BY_DPCHECK, data, rounds))
        print(f"reading, {name}: {seconds:.2f} CPU s, {seconds / arrow:.1f} times pyarrow's")
    with data.open() as lines:
        above, bad, are_same = "".join(islice(lines, ROWS_ABOVE_BAD)), folder / "bad.csv", True
    for fault, row in BAD_ROWS.items():
        bad.write_text(f"{above}{row}\n")
        ours, theirs = (read(checkout, BY_DPCHECK, bad) for checkout in (THIS, earlier))
        print(f"{fault}: " + ("the same message" if ours == theirs else f"{ours} NOT {theirs}"))
        are_same &= ours == theirs
    return are_same


def run(checkout: Path, data: Path, out: Path, jobs: int) -> Cost:
    flags = "run", "--algorithm", 2020, "--seed", 1, "--jobs", jobs, "--out", out, "--force"
    cost_of(checkout, *flags)  # compiles the solvers, if that is still to do
    return cost_of(checkout, *flags, "--data", data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", nargs="?", type=Path, help="a checkout of version 1.1.0")
    parser.add_argument("--blocks", type=int, default=200_000)
    parser.add_argument("--data", type=Path, help="a table that `das synthesize --blocks` wrote")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = options.data or folder / "blocks.csv"
        if not options.data:
            cost_of(THIS, "synthesize", "--blocks", options.blocks, "--out", data)
        ours = run(THIS, data, folder / "this", options.jobs)
        print(f"run, this: {ours}", flush=True)
        if options.earlier is None:
            return
        theirs = run(options.earlier, data, folder / "earlier", options.jobs)
        files = folder / "this/counts.csv", folder / "earlier/counts.csv"
        are_same = filecmp.cmp(*files, shallow=False)
        print(f"run, earlier: {theirs}")
        print(f"run: {ours.cpu / theirs.cpu:.2f} of the CPU time; the same counts: {are_same}")
        if not (compare_reading(options.earlier, data, folder) and are_same):
            raise SystemExit("the two versions differ")


if __name__ == "__main__":
    main()
