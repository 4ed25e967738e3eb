"""Speed and peak memory of the 1940 reader and of `subsample`, as the number of persons grows.

    python experiments/reader_speed.py --persons 250000 1000000 4000000

Each task runs in a process of its own, on a synthetic file with the same 1,400 districts. The peer
is a plain Python loop that slices the same fields and checks nothing. Speeds are megabytes of
unpacked input for each CPU second, system time included and imports left out.
"""

import argparse
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from das_adapter.census.read import read_census
from das_adapter.census.subsample import subsample
from das_adapter.census.synthetic import PAPER, write_synthetic

TARGET_MB_PER_SECOND = 100
SHUFFLED_AT_ONCE = 2**26


def plain_loop(path: Path) -> None:
    counts, home = Counter(), None
    with path.open("rb") as lines:
        for line in lines:
            if line.startswith(b"H"):
                home = line[53:59], line[124:128], line[94]
            else:
                counts[home, int(line[73:76]) >= 18, line[88] != ord("0"), line[84]] += 1


def by_districts(path: Path) -> None:
    subsample(data=path, fraction=0.01, seed=0, out=path.with_suffix(".part"), overwrite=True)


def by_households(path: Path) -> None:
    out = path.with_suffix(".part")
    subsample(data=path, fraction=0.01, by="households", seed=0, out=out, overwrite=True)


def write_shuffled(source: Path, path: Path) -> Path:
    """Copy `source` with its lines out of order, so that persons do not follow their households."""
    with source.open("rb") as reader, path.open("wb") as writer:
        while lines := reader.readlines(SHUFFLED_AT_ONCE):
            random.Random(0).shuffle(lines)
            writer.writelines(lines)
    return path


def measure(task: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """The CPU seconds that a task takes, and this process's peak memory in MB (Linux only)."""
    start = time.process_time()
    task(path)
    seconds = time.process_time() - start
    # getrusage would report the parent's peak if that were higher.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return seconds, int(peak) / 1000


def rows(folder: Path, persons: int) -> Iterator[str]:
    size = replace(PAPER, persons=persons)
    plain = write_synthetic(folder / "plain.dat", size)
    tasks = {
        "plain Python loop (peer)": (plain_loop, plain),
        "read": (read_census, plain),
        "read, gzip": (read_census, write_synthetic(folder / "packed.gz", size)),
        "read, shuffled": (read_census, write_shuffled(plain, folder / "shuffled.dat")),
        "subsample by districts": (by_districts, plain),
        "subsample by households": (by_households, plain),
    }
    megabytes, peer_seconds = plain.stat().st_size / 1e6, None
    for name, (task, path) in tasks.items():
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
            seconds, peak = process.submit(measure, task, path).result()
        peer_seconds = peer_seconds or seconds
        speed = f"{megabytes / seconds:.0f} | {peer_seconds / seconds:.2f}"
        yield f"| {persons:,} | {megabytes:,.0f} | {name} | {speed} | {peak:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--persons", type=int, nargs="+", default=[250_000, 1_000_000, 4_000_000])
    sizes = parser.parse_args().persons
    print(f"Target for the reader: {TARGET_MB_PER_SECOND} MB/s, in memory that does not grow.\n")
    print("| persons | file, MB | task | MB/s | times the peer | peak memory, MB |")
    print("| ---: | ---: | --- | ---: | ---: | ---: |")
    for persons in sizes:
        with TemporaryDirectory() as folder:
            for row in rows(Path(folder), persons):
                print(row, flush=True)


if __name__ == "__main__":
    main()
