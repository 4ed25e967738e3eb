"""Seconds to reject StatDP's faulty mechanisms, unchanged: `--black-box` against StatDP itself.

    STATDP_HOME=/path/to/statdp python experiments/black_box_statdp.py

Both tools run as whole processes on every core, with their defaults, and with the arguments and
neighbours of StatDP's own benchmark. StatDP needs NumPy, numba and tqdm; `--python` names an
interpreter that has them. It takes minutes, so its times are kept in `--results`: remove that file
to measure them again.
"""

import argparse
import json
import os
import statistics
import sys
import time
from pathlib import Path
from typing import Any

from paper_tables import timed

SPARSE = {"N": 1, "T": 1}
# Each one's public arguments besides epsilon, and whether every query may move, or only one.
FAULTY = {
    "noisy_max_v1b": ({}, True),
    "noisy_max_v2b": ({}, True),
    "histogram_eps": ({}, False),
    "iSVT1": (SPARSE, True),
    "iSVT2": (SPARSE, True),
    "iSVT3": (SPARSE, True),
    "iSVT4": (SPARSE, True),
}
CORRECT = {
    "noisy_max_v1a": ({}, True),
    "noisy_max_v2a": ({}, True),
    "histogram": ({}, False),
    "SVT": ({"N": 1, "T": 0.5}, True),
}
SIGNIFICANCE = 0.05
RUN_STATDP = """
import json, sys
from statdp import ALL_DIFFER, ONE_DIFFER, algorithms, detect_counterexample
name, arguments, all_move = json.loads(sys.argv[1])
found = detect_counterexample(
    getattr(algorithms, name), arguments["epsilon"], arguments,
    sensitivity=ALL_DIFFER if all_move else ONE_DIFFER, quiet=True,
)
print(found[0][1])
"""


def clocked(command: list[str], **options: Any) -> tuple[Any, float, float]:
    """What the command prints, its CPU seconds, and its seconds on the clock."""
    start = time.perf_counter()
    return *timed(command, **options), time.perf_counter() - start


def statdp(name: str, options: argparse.Namespace) -> tuple[float, float, float]:
    """StatDP's p-value and times, from the file of results if they are there."""
    kept = json.loads(options.results.read_text()) if options.results.exists() else {}
    key = f"{name} at {options.epsilon}"
    if key not in kept:
        arguments, all_move = FAULTY[name]
        request = json.dumps([name, {"epsilon": options.epsilon, **arguments}, all_move])
        environment = os.environ | {"PYTHONPATH": os.environ["STATDP_HOME"]}
        kept[key] = clocked([options.python, "-B", "-c", RUN_STATDP, request], env=environment)
        options.results.parent.mkdir(parents=True, exist_ok=True)
        options.results.write_text(json.dumps(kept, indent=1))
    return kept[key]


def black_box(name: str, epsilon: float, seed: int) -> tuple[Any, float, float]:
    """The low bits of floats are left out: StatDP does not read them, and they give much away."""
    arguments, all_move = (FAULTY | CORRECT)[name]
    target = Path(os.environ["STATDP_HOME"], "statdp", f"algorithms.py:{name}")
    flags = [word for key, value in arguments.items() for word in ("--arg", f"{key}={value}")]
    flags += ["--epsilon", str(epsilon), "--neighbors", "linf" if all_move else "l1"]
    flags += ["--black-box", "--ignore-low-bits", "--json", "--seed", str(seed)]
    return clocked([sys.executable, "-P", "-m", "dpcheck", "check", str(target), *flags])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", default=sys.executable, help="the interpreter for StatDP")
    parser.add_argument("--epsilon", type=float, default=0.7, help="StatDP has 0.2, 0.7 and 1.5")
    parser.add_argument("--seeds", type=int, default=5, help="runs of DPCheck to average")
    parser.add_argument("--results", type=Path, default=Path("out/statdp-times.json"))
    parser.add_argument("--correct", action="store_true", help="also check its correct mechanisms")
    options = parser.parse_args()
    if not os.environ.get("STATDP_HOME"):
        parser.error("set STATDP_HOME to a checkout of StatDP")
    print("| mechanism | violated | CPU s | s | StatDP | CPU s | s | CPU ratio | ratio |")
    print("|" + " --- |" * 9)
    for name in FAULTY:
        p_value, their_cpu, their_wall = statdp(name, options)
        runs = [black_box(name, options.epsilon, seed) for seed in range(options.seeds)]
        found = sum(run[0]["verdict"] == "violated" for run in runs)
        cpu, wall = (statistics.mean(run[column] for run in runs) for column in (1, 2))
        print(
            f"| `{name}` | {found} of {len(runs)} | {cpu:.2f} | {wall:.2f} "
            f"| {'rejected' if p_value < SIGNIFICANCE else 'not rejected'} "
            f"| {their_cpu:.1f} | {their_wall:.1f} "
            f"| {their_cpu / cpu:.1f} | {their_wall / wall:.1f} |",
            flush=True,
        )
    for name in CORRECT if options.correct else ():
        result, cpu, _ = black_box(name, options.epsilon, 0)
        print(f"{name}: {result['verdict']} in {cpu:.1f} CPU s", flush=True)


if __name__ == "__main__":
    main()
