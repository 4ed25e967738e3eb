"""Dense tables under the 2018 algorithm, in this version and in an earlier one.

    python experiments/dense_speed.py [EARLIER/bin/python]

Each table has 200,000 persons, whose leaves are equally likely and whose k-th cell has the weight
1/k. The time is that of one seeded run, noise included, once the table is read and the loops are
compiled.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from das_adapter.job import prepare

PERSONS = 200_000
# The number of leaves, and the sizes of the attributes.
TABLES = ((500, (8, 2, 2, 63)), (12, (8, 20, 2, 63)))
WARM_UP = (40, (8, 2, 2, 20))


def write_table(path: Path, leaves: int, shape: tuple[int, ...]) -> None:
    rng, cells = np.random.default_rng(0), np.prod(shape)
    weights = np.tile(1 / np.arange(1, cells + 1), leaves)
    counts = rng.multinomial(PERSONS, weights / weights.sum())
    entries = np.flatnonzero(counts)
    rows = np.column_stack([*np.unravel_index(entries, (leaves, *shape)), counts[entries]])
    np.savetxt(path, rows, "%d", ",", header="leaf,a,b,c,d,COUNT", comments="")


def run(table: Path) -> tuple[float, np.ndarray]:
    """The CPU seconds of a run, and its counts."""
    job = prepare(data=table, geography=["leaf"], attributes=list("abcd"))
    engine, noise = job.engine, job.replacement
    start = time.process_time()
    counts = engine.run(noise, np.random.default_rng(1)).counts
    return time.process_time() - start, counts


def run_in(python: str, table: Path) -> tuple[float, np.ndarray]:
    """The same, under another interpreter."""
    subprocess.run([python, Path(__file__).resolve(), "--run", table], check=True, cwd=table.parent)
    with np.load(table.with_suffix(".npz")) as saved:
        return float(saved["seconds"]), saved["counts"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", nargs="?", type=Path, help="the earlier version's Python")
    parser.add_argument("--run", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        run(options.run.with_name("warm-up.csv"))
        seconds, counts = run(options.run)
        np.savez(options.run.with_suffix(".npz"), seconds=seconds, counts=counts)
        return
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        write_table(Path(folder, "warm-up.csv"), *WARM_UP)
        for leaves, shape in TABLES:
            write_table(table, leaves, shape)
            seconds, counts = run_in(sys.executable, table)
            print(f"{leaves} leaves x {np.prod(shape):,} cells: {seconds:.2f} s", flush=True)
            if options.earlier:
                before, old = run_in(str(options.earlier.absolute()), table)
                print(
                    f"  earlier: {before:.1f} s, {before / seconds:.1f} times as long; "
                    f"{np.count_nonzero(old != counts):,} counts differ",
                    flush=True,
                )


if __name__ == "__main__":
    main()
