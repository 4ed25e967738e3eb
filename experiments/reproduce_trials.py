"""The paper's equivalence experiment at full size, with its power, and a smaller one on Alaska.

    python experiments/reproduce_trials.py --work WORK --alaska alaska-2000-blocks.csv.gz

The first is 20 trials of 500 + 500 runs on a synthetic 1940 sample of 1,506 units; ten of them
also measure the power against scale errors. WORK keeps finished work, so the same command resumes,
and afterwards only draws the figures. Times are summed over the commands that did the work.
"""

import argparse
import json
import resource
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from das_adapter.census.synthetic import PAPER, write_synthetic
from das_adapter.cli.progress import progress_bars
from das_adapter.job import Job, prepare
from das_adapter.trials.design import Design
from das_adapter.trials.experiment import trials_of
from das_adapter.trials.result import TrialsResult

FULL_SIZE = Design(
    trials=20, runs=500, control_trials=10, scale_errors=(0.2, 0.05, 0.02, 0.01, 0.005)
)
ALASKA = Design(trials=10, runs=40)
SEED = 1940
COLOUR = "#2b6cb0"


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def conduct(name: str, job: Job, design: Design, options: argparse.Namespace) -> None:
    ledger = options.work / f"{name}-times.json"
    times = json.loads(ledger.read_text()) if ledger.exists() else {"cpu": 0, "wall": 0}
    cpu, wall = cpu_seconds(), time.monotonic()
    try:
        with progress_bars() as report:
            result = trials_of(
                job,
                design,
                folder=options.work / name,
                seed=SEED,
                jobs=options.jobs,
                spark=options.spark,
                progress=lambda done, total: report(name, done, total),
            )
    finally:
        times["cpu"] += cpu_seconds() - cpu
        times["wall"] += time.monotonic() - wall
        ledger.write_text(json.dumps(times))
    print(f"{name}: {job.census}\n{result}")
    for point in result.power_curve:
        print(f"  {point.scale_error:.1%} off: caught in {point.caught} of {point.trials} trials")
    for control in result.controls:
        print(f"  {control.name}: caught by {' and '.join(control.caught_by) or 'nothing'}")
    print(f"  {times['cpu'] / 60:.1f} CPU minutes, {times['wall'] / 60:.1f} of wall time")
    (options.work / f"{name}.json").write_text(json.dumps(result.to_json(), indent=2))
    draw(result, (options.figures or options.work) / f"trials-{name}.svg")


def draw(result: TrialsResult, path: Path) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "trials", "font.size": 9})
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
    bins = 10 if result.trials >= 20 else 5
    left.hist(result.p_values, np.linspace(0, 1, bins + 1), color=COLOUR, edgecolor="white")
    left.axhline(result.trials / bins, color="black", linestyle="--", linewidth=1)
    left.yaxis.get_major_locator().set_params(integer=True)
    left.set(xlabel="p-value (dashed: uniform)", ylabel="trials", xlim=(0, 1))
    left.set_title(
        f"{result.trials} trials of {result.runs} + {result.runs} runs: "
        f"KS = {result.ks_statistic:.2f}, p = {result.ks_p_value:.2f}"
    )
    errors = [100 * point.scale_error for point in result.power_curve]
    right.semilogx(errors, [point.power for point in result.power_curve], "o-", color=COLOUR)
    right.set_xticks(errors, [f"{error:g}%" for error in errors])
    right.minorticks_off()
    right.set(xlabel="error in the noise's scale", ylabel="share caught", ylim=(-0.05, 1.05))
    right.set_title(f"Power after TopDown, over {result.power_curve[0].trials} trials")
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--work", type=Path, required=True, help="the folder for finished work")
    parser.add_argument("--alaska", type=Path, help="Alaska's block counts, in PPMF columns")
    parser.add_argument("--figures", type=Path, help="the folder for the charts; by default WORK")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--spark", metavar="MASTER")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    sample = options.work / "synthetic-1940.dat.gz"
    if not sample.exists():
        write_synthetic(sample, PAPER)
    conduct("1940", prepare(data=sample), FULL_SIZE, options)
    if options.alaska:
        conduct("alaska", prepare(data=options.alaska, down_to="tract"), ALASKA, options)


if __name__ == "__main__":
    main()
