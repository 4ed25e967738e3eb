"""Traces a second on noisy max with 5 queries: `dpcheck check` against the paper's one formula.

    python experiments/trace_rate.py

Each side is a process of its own, timed in CPU seconds with its start-up, on the same pair. The
baseline is the method of "Testing Differential Privacy with Dual Interpreters", section 5, with
the merged states of its section 8: for each bucket, Z3 gets one formula that holds every trace.
"""

import argparse
import json
import os
import random
import subprocess
import sys
from collections import defaultdict

LEFT = [0.0, 0.5, 1.0, 0.25, 0.75]
RIGHT = [1.0, -0.5, 2.0, 1.25, -0.25]
EPSILON = 2
TARGET = 500


def one_formula(traces: int) -> bool:
    """Whether every bucket of the left input's traces has shifts, by the paper's method."""
    import z3

    rng, buckets = random.Random(0), defaultdict(list)
    for _ in range(traces):
        samples = [query + rng.expovariate(1) - rng.expovariate(1) for query in LEFT]
        buckets[samples.index(max(samples))].append(samples)
    shifts = [z3.Real(f"shift{i}") for i in range(len(LEFT))]
    costs = [z3.Abs(a + shift - b) for a, shift, b in zip(LEFT, shifts, RIGHT, strict=True)]
    for output, bucket in buckets.items():
        solver = z3.Solver()
        solver.add(z3.Sum(costs) <= EPSILON)
        for samples in bucket:
            noisy = [sample + shift for sample, shift in zip(samples, shifts, strict=True)]
            best, winner = noisy[0], z3.IntVal(0)
            for i in range(1, len(noisy)):
                wins = noisy[i] > best
                best, winner = z3.If(wins, noisy[i], best), z3.If(wins, i, winner)
            solver.add(winner == output)
        if solver.check() != z3.sat:
            return False
    return True


def measure(name: str, command: list[str]) -> float:
    """Run a command that prints a verdict and its traces; give its traces a CPU second."""
    with subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, text=True) as child:
        result = json.loads(child.stdout.read())
        _, _, usage = os.wait4(child.pid, 0)
    if result["verdict"] != "passed":
        sys.exit(f"{name} did not pass: {result}")
    seconds, traces = usage.ru_utime + usage.ru_stime, result["traces"]
    print(
        f"{name:12} {traces:>10,} traces {seconds:6.2f} s {traces / seconds:>11,.0f} a second"
        f" {usage.ru_maxrss / 1024:5.0f} MB"
    )
    return traces / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--traces", type=int, default=1_000_000, help="each way, for dpcheck")
    parser.add_argument("--baseline-traces", type=int, default=5_000)
    parser.add_argument("--baseline-alone", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.baseline_alone:
        verdict = "passed" if one_formula(options.baseline_traces) else "no-coupling"
        print(json.dumps({"verdict": verdict, "traces": options.baseline_traces}))
        return
    alone = [__file__, "--baseline-alone", f"--baseline-traces={options.baseline_traces}"]
    check = ["-m", "dpcheck", "check", "dpcheck.mechanisms:noisy_max", "--json", "--seed=0"]
    pair = ["--pair", json.dumps(LEFT), json.dumps(RIGHT), f"--traces={options.traces}"]
    ratio = measure("dpcheck", check + pair) / measure("one formula", alone)
    print(f"ratio {ratio:,.0f} (target {TARGET})")


if __name__ == "__main__":
    main()
