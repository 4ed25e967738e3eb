"""A tiny census and an engine that only adds noise, so that whole experiments take a moment."""

import json
import os
import sys
import time
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from das_adapter.census.model import Attribute, Census, Format, Level
from das_adapter.core_mechanism import OriginalGaussian, OriginalGeometric
from das_adapter.engine import Measurement, Protected
from das_adapter.trials.design import Design, Subject
from das_adapter.trials.experiment import trials_of
from dpcheck.privacy.claims import ZCDP, Pure

SMALL = Design(trials=3, runs=14, control_trials=1, scale_errors=(0.5, 0.2))
FEW = Design(trials=1, runs=4, control_trials=1, scale_errors=(0.5,))
EPSILON = 0.25


def tiny_census(towns=12):
    codes = tuple(f"t{town:02}" for town in range(towns))
    levels = (
        Level("all", ("0",), np.array([-1]), "", ("0",)),
        Level("town", codes, np.zeros(towns, np.int64), "TOWN", codes),
    )
    attributes = tuple(
        Attribute(name, tuple(labels), name, tuple(labels))
        for name, labels in (("age", "abcde"), ("job", "uvwxyz"))
    )
    counts = np.random.default_rng(0).poisson(30, (towns, 30))
    return Census(Format.TABLE, levels, attributes, counts, None, (), "tiny")


@dataclass(frozen=True)
class AddsNoise:
    """With a `gate`, every run waits for as long as that file exists, and leaves its process id."""

    counts: np.ndarray
    budget: float | Fraction = EPSILON
    gate: Path | None = None
    description = "noise alone"

    def run(self, noise, rng):
        while self.gate and self.gate.exists():
            self.gate.with_name(f"waiting-{os.getpid()}").touch()
            time.sleep(0.05)
        noisy, variance = noise(self.counts, self.budget, 2.0, rng)
        asked = Measurement("town", "detailed", self.budget, 2.0, *self.counts.shape, variance)
        return Protected(np.rint(noisy).astype(np.int64), (asked,))


def subject(replacement=None, *, gaussian=False, budget=EPSILON, gate=None, towns=12):
    census = tiny_census(towns)
    original = OriginalGaussian() if gaussian else OriginalGeometric()
    replacement = replacement or original
    engine = AddsNoise(census.counts, budget, gate)
    identity = {"mechanism": replacement.name}
    return Subject(census, engine, original, replacement, ZCDP if gaussian else Pure, identity)


def untimed(result):
    return {**result.to_json(), "seconds": None}


def child_command(folder, **options):
    """A command that runs `main` in a process of its own, and the environment that it needs."""
    code = "from support.trial_subjects import main; main()"
    tests = Path(__file__).parent.parent
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tests.parent), str(tests)])}
    return [sys.executable, "-c", code, str(folder), json.dumps(options)], environment


def main():
    """Run FEW in a folder. With `stall`, the workers hang once the first runs are stored."""
    folder, options = Path(sys.argv[1]), json.loads(sys.argv[2])
    gate, stall = folder.with_name("gate"), [options.pop("stall", False)]

    def progress(done, total):
        if stall[0] and any(folder.glob("runs-*")):
            stall[0] = False
            gate.touch()

    result = trials_of(subject(gate=gate), FEW, folder=folder, progress=progress, **options)
    print(json.dumps(untimed(result)))


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def waiting_workers(folder):
    """The ids of the processes that hang at the gate beside `folder`."""
    return [int(path.name.split("-")[1]) for path in folder.parent.glob("waiting-*")]
