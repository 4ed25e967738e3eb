"""Time and peak memory of one trial at the paper's size, and at ten times its units.

    python experiments/trial_scaling.py --runs 500

Each size runs in a process of its own, with no workers, so the peak is that of the whole job:
runs, storage and statistics. The controls that every experiment runs are included.
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from das_adapter.census.synthetic import PAPER, Size, synthetic_census
from das_adapter.job import Job
from das_adapter.trials.design import Design
from das_adapter.trials.experiment import trials_of
from das_adapter.trials.result import TrialsResult


def measure(factor: int, runs: int) -> tuple[TrialsResult, float, float]:
    job = Job()
    parts = PAPER.states, PAPER.counties, PAPER.districts, PAPER.persons
    job.census = synthetic_census(Size(*(factor * part for part in parts)))
    job.engine.run(job.replacement, None)  # compiles
    start = time.process_time()
    result = trials_of(job, Design(trials=1, runs=runs, scale_errors=(0.2,)), seed=0, jobs=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return result, time.process_time() - start, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--factors", type=int, nargs="+", default=[1, 10])
    options = parser.parse_args()
    for factor in options.factors:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            result, seconds, peak = process.submit(measure, factor, options.runs).result()
        print(
            f"{result.units:,} units, {result.runs} + {result.runs} runs: {seconds:.1f} CPU s, "
            f"{peak:,.0f} MB at the peak ({result.verdict})",
            flush=True,
        )


if __name__ == "__main__":
    main()
