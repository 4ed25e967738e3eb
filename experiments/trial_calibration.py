"""Calibration: over many trials of equal mechanisms, does each test reject at its nominal rate?

    python experiments/trial_calibration.py

The trials are the real ones, through TopDown on the small synthetic sample, with the built-in
replacement against the original. Each rate comes with the two-sided binomial p-value of its gap
from the nominal level; the exit code is 1 if one of those, or a KS p-value, is under 0.001.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import binomtest, kstest

from das_adapter.job import prepare
from das_adapter.trials.design import Design
from das_adapter.trials.evidence import CONFIDENCE
from das_adapter.trials.experiment import trials_of
from das_adapter.trials.procedures import trial_key
from das_adapter.trials.store import Store
from stats.equivalence.effects import TotalVariance, variance_ratio

LEVELS = (0.01, 0.05, 0.1)
SUSPECT = 0.001


def interval_coverage(store: Store, trials: int) -> float:
    """The share of trials whose own interval for the variance ratio holds the true ratio, 1."""
    covered = 0
    for trial in range(trials):
        pair = [TotalVariance(**variance) for variance in store[trial_key(trial)]["variances"]]
        _, low, high = variance_ratio([pair], CONFIDENCE)
        covered += low <= 1 <= high
    return covered / trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    design = Design(trials=options.trials, runs=options.runs)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        result = trials_of(prepare(), design, folder=folder, seed=options.seed, jobs=options.jobs)
        coverage = interval_coverage(Store(folder, options.seed), options.trials)

    print(result, "\n")
    print("| test |", " | ".join(f"rejected at {level:.0%}" for level in LEVELS), "| KS p-value |")
    print("| --- " * (len(LEVELS) + 2) + "|")
    checks = []
    for name, p_values in {**result.test_p_values, "joint": result.p_values}.items():
        cells = []
        for level in LEVELS:
            rejected = int(np.count_nonzero(np.array(p_values) <= level))
            checks.append(binomtest(rejected, len(p_values), level).pvalue)
            cells.append(f"{rejected / len(p_values):.1%} (p = {checks[-1]:.2f})")
        checks.append(kstest(p_values, "uniform").pvalue)
        print(f"| {name} |", " | ".join(cells), f"| {checks[-1]:.2f} |")
    print(f"\nThe variance ratio's {CONFIDENCE:.0%} interval held 1 in {coverage:.1%} of trials.")
    raise SystemExit(int(min(checks) < SUSPECT))


if __name__ == "__main__":
    main()
