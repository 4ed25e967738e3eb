"""Holds the run, the traces and the prover's model to CPython, on generated programs.

    python experiments/against_cpython.py [20000] [--first 0] [--jobs 1] [--engines run,paths]

It prints each program on which an engine draws, returns or raises otherwise than CPython, and then
exits with 1. `1 --first SEED` runs one program again.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
sys.path.insert(0, str(Path(__file__).parent.parent))  # or tests/dpcheck would hide the package

from support.programs.engines import ENGINES
from support.programs.generator import program
from support.programs.harness import Tally, compare_all, shrunk

BATCH = 50  # programs that a process takes at once


def compared(seeds: range, engines: list[str]) -> tuple[Tally, float]:
    """The tally of these programs, and the CPU time that they took."""
    start = time.process_time()
    return compare_all(map(program, seeds), engines), time.process_time() - start


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("programs", type=int, nargs="?", default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first program")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes share the work")
    parser.add_argument("--engines", default=",".join(ENGINES), help="some of %(default)s")
    parser.add_argument("--shrink", type=int, default=10, help="how many programs to shorten")
    options = parser.parse_args()
    options.engines = options.engines.split(",")
    if unknown := [name for name in options.engines if name not in ENGINES]:
        parser.error(f"there is no engine {unknown[0]!r}; choose among {', '.join(ENGINES)}")
    if min(options.programs, options.jobs) < 1:
        parser.error("the numbers of programs and of jobs must be at least 1")
    return options


def summarise(tally: Tally, engines: list[str]) -> None:
    endings = ("returned", "raised", "too long")
    print("CPython's runs:", ", ".join(f"{tally.share('python', x):.1%} {x}" for x in endings))
    print(f"{'engine':10}{'runs compared':>14}{'share':>8}{'programs that differ':>22}")
    for engine in engines:
        differing = {each.program.seed for each in tally.findings if each.engine == engine}
        runs = tally.runs[engine, "compared"]
        print(f"{engine:10}{runs:14,}{tally.share(engine):8.1%}{len(differing):22,}")
    for (engine, what), count in sorted(tally.runs.items()):
        if engine in engines and what != "compared":
            print(f"{count:6,} runs not compared by {engine}: {what}")


def main() -> int:
    options = parse_options()
    seeds = range(options.first, options.first + options.programs)
    batches = [seeds[start : start + BATCH] for start in range(0, len(seeds), BATCH)]
    total, seconds, printed = Tally(), 0.0, set()
    with ProcessPoolExecutor(options.jobs) as pool:
        spread = pool.map if options.jobs > 1 else map
        for tally, spent in spread(partial(compared, engines=options.engines), batches):
            total.add(tally)
            seconds += spent
            for finding in tally.findings:
                if finding.program.seed not in printed:
                    printed.add(finding.program.seed)
                    print(
                        shrunk(finding) if len(printed) <= options.shrink else finding, flush=True
                    )
    print(f"{len(seeds):,} programs in {seconds:.0f} CPU seconds")
    summarise(total, options.engines)
    return int(bool(total.findings))


if __name__ == "__main__":
    sys.exit(main())
