"""The benchmark table: what is proved, and how long a pass and a rejection take.

    python experiments/paper_tables.py --seeds 3

Every run is the command itself, with default settings, so start-up is counted. Results are
appended to a file as they come; the same command resumes, and `--seeds 0` only prints.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dpcheck.mechanisms.catalogue import CORRECT, FAULTY, ROWS

Run = dict[str, Any]

# Mean seconds to find the bug in the paper's figure of test statistics, on its two cores.
PAPER_SECONDS = {
    "noisy_count_small_scale": 0.8,
    "noisy_mean_unclipped": 2.3,
    "noisy_sum_times_raw": 0.5,
    "prefix_sum_raw_element": 2.0,
    "priv_tree_no_bias": 0.8,
    "noisy_max_first_raw": 16.7,
    "noisy_max_gap_first_two_raw": 8.9,
    "smart_sum_no_reset": 29.8,
    "sparse_vector_3": 8.7,
    "sparse_vector_4": 27.1,
    "sparse_vector_5": 7.8,
    "sparse_vector_6": 218.8,
    "sparse_vector_gap_no_stop": 1899.1,
}


def timed(command: list[str], **options: Any) -> tuple[Any, float]:
    """The JSON that `command` prints, and the CPU seconds that it and its children took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if not done.stdout:
        sys.exit(f"{' '.join(command)} gave no result:\n{done.stderr}")
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(done.stdout), seconds


def timed_check(name: str, seed: int, *flags: str) -> tuple[Any, float]:
    """The result of `dpcheck check` on a built-in mechanism, and its CPU seconds."""
    command = [sys.executable, "-P", "-m", "dpcheck", "check", f"dpcheck.mechanisms:{name}"]
    return timed([*command, "--json", "--seed", str(seed), *flags])


def load_runs(path: Path) -> dict[tuple[str, int], Run]:
    """The finished runs. A line that an interruption cut short is dropped, and so run again."""
    runs = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            run = json.loads(line)
        except ValueError:
            continue
        runs[run["name"], run["seed"]] = run
    return runs


def run_missing(path: Path, names: Sequence[str], seeds: int) -> None:
    runs = load_runs(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    for seed in range(seeds):
        for name in names:
            if (name, seed) in runs:
                continue
            result, seconds = timed_check(name, seed)
            kept = ("verdict", "proof", "pairs")
            run = {"name": name, "seed": seed, "seconds": seconds} | {k: result[k] for k in kept}
            with path.open("a") as file:
                file.write("\n" + json.dumps(run))
            print(f"seed {seed} {name}: {run['verdict']} in {seconds:.1f} s", file=sys.stderr)


def seconds_of(runs: list[Run]) -> str:
    """The range of the mean times of each mechanism."""
    names = {run["name"] for run in runs}
    means = [statistics.mean(x["seconds"] for x in runs if x["name"] == name) for name in names]
    ends = dict.fromkeys(f"{end(means):.1f}" for end in (min, max) if means)
    return " to ".join(ends)


def print_table(runs: list[Run]) -> None:
    header = ("mechanism", "proved for", "CPU s", "faulty variants", "CPU s", "the paper's s")
    print("|", " | ".join(header), "|\n|" + " --- |" * len(header))
    for row in ROWS:
        correct, faulty = (
            [x for x in runs if x["name"] in names] for names in (row.correct, row.faulty)
        )
        proofs = dict.fromkeys(str((x["proof"] or {"sizes": "none"})["sizes"]) for x in correct)
        paper = sorted(PAPER_SECONDS[name] for name in row.faulty if name in PAPER_SECONDS)
        ends = " to ".join(f"{x:,}" for x in dict.fromkeys(paper[:1] + paper[-1:]))
        cells = (
            ", ".join(proofs),
            seconds_of(correct),
            len(row.faulty) or "",
            seconds_of(faulty),
            ends,
        )
        print("|", " | ".join(map(str, (row.title, *cells))), "|")
    print(dict(Counter(run["verdict"] for run in runs)))
    print("Not disproved:", *sorted({x["name"] for x in runs if x["verdict"] == "no-coupling"}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=CORRECT + FAULTY, metavar="NAME")
    parser.add_argument("--results", type=Path, default=Path("out/paper_tables.jsonl"))
    options = parser.parse_args()
    run_missing(options.results, options.only or FAULTY + CORRECT, options.seeds)
    runs = list(load_runs(options.results).values())
    print_table(runs)
    right = {True: ("passed",), False: ("violated", "no-coupling")}
    sys.exit(any(run["verdict"] not in right[run["name"] in CORRECT] for run in runs))


if __name__ == "__main__":
    main()
