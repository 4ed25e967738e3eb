"""Shared by the tests of the releases: the miniature DAS, small inputs and test mechanisms."""

import hashlib
import os
import shutil
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from das_adapter.census.synthetic import Size, synthetic_census
from das_adapter.config import Number, Place, builtin_config, fit_to_census, with_epsilon

MINIATURE = Path(__file__).with_name("mini_das")
TINY = Size(states=2, counties=3, districts=6, persons=900)
# Spark's processes end before Java's optimising compiler would pay for itself.
FRUGAL_JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
VALIDATOR_BUDGET = Number(Fraction(1, 10_000), "1e-4", Place("the test"))


def inputs(size=TINY, epsilon=None, **options):
    """A synthetic census and the built-in config for it, with a budget for the validator."""
    census = synthetic_census(size, **options)
    config = replace(builtin_config(census), validator_budget=VALIDATOR_BUDGET)
    return census, fit_to_census(with_epsilon(config, epsilon) if epsilon else config, census)


def copy_of(home, target, file=None, old="", new=""):
    """A copy of a checkout's Python files, with `old` changed to `new` in `file`."""
    shutil.copytree(home, target, ignore=shutil.ignore_patterns(".git", "doc", "etl_e2e"))
    if file:
        text = (target / file).read_text()
        assert old in text
        (target / file).write_text(text.replace(old, new))
    return target


def snapshot(home):
    """Every folder's and file's name, and every file's hash."""
    return {
        path: path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest()
        for path in Path(home).rglob("*")
        if ".git" not in path.parts
    }


@dataclass(frozen=True)
class NoNoise:
    """Gives the counts back, so that the output must be the input. It can note who called it."""

    notes: Path | None = None
    name: str = "no_noise"

    def __call__(self, counts, budget, sensitivity, rng):
        if self.notes:
            (self.notes / str(os.getpid())).touch()
        return counts, 1.0


@dataclass(frozen=True)
class KeyedNoise:
    """Noise that depends on the call alone, so that any two ways of running see the same."""

    name: str = "keyed"

    def __call__(self, counts, budget, sensitivity, rng):
        stream = np.random.default_rng([*counts.ravel().tolist(), int(budget * 1e9)])
        return counts + stream.integers(-30, 31, counts.shape), sensitivity / budget
