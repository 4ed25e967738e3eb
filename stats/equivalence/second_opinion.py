"""hyppo's two-sample tests, on the same standardised runs as ours."""

import atexit
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from stats.equivalence.pooled import Pooled
from stats.errors import InputError

# These depend on the runs only through their distances, so they can be given the runs in as
# many dimensions as there are runs. Tests that invert a covariance need more runs than cells.
HYPPO_TESTS = ("Energy", "MMD", "DISCO", "Dcorr", "Hsic", "HHG", "MGC")
HYPPO_MIN_RUNS = 5  # hyppo refuses smaller samples
_PREFIX = "hyppo:"


def parse_test(test: str) -> str:
    """The standard spelling of `hyppo:<name>`, or InputError."""
    for name in HYPPO_TESTS:
        if test.lower() == f"{_PREFIX}{name}".lower():
            return f"{_PREFIX}{name}"
    choices = ", ".join(f"{_PREFIX}{name}" for name in HYPPO_TESTS)
    raise InputError(f"unknown test {test!r}: choose from {choices}")


def check_samples(test: str, first: int, second: int) -> None:
    """Raise InputError unless hyppo's `test` takes samples of these sizes."""
    if min(first, second) < HYPPO_MIN_RUNS:
        raise InputError(f"{test} needs at least {HYPPO_MIN_RUNS} runs in each sample")
    if test == f"{_PREFIX}DISCO" and first != second:
        raise InputError(f"{test} needs samples of one size, not {first} and {second} runs")


def hyppo_p_value(test: str, pooled: Pooled, permutations: int, rng: np.random.Generator) -> float:
    """The p-value of `test`, as `parse_test` spells it, from real permutations."""
    if not pooled.cells:
        return 1.0
    name, ksample = test.removeprefix(_PREFIX), _import_ksample()
    tester = getattr(ksample, name)() if hasattr(ksample, name) else ksample.KSample(name)
    first, second = np.split(pooled.coordinates(), [pooled.first])
    seed = int(rng.integers(2**31))
    with warnings.catch_warnings(), _global_seed(seed):
        warnings.simplefilter("ignore", RuntimeWarning)  # of few permutations, or of equal runs
        # With auto=True, hyppo would ignore `reps` and use a chi-square approximation.
        answer = tester.test(first, second, reps=permutations, auto=False, random_state=seed)
    return float(answer[1])


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """HHG, Hsic and MMD drop their `random_state`, and permute with NumPy's global generator."""
    before = np.random.get_state()
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(before)


def _import_ksample() -> Any:
    """hyppo cannot be imported unless numba has a folder for its compiled code."""
    try:
        return import_module("hyppo.ksample")
    except RuntimeError:  # Neither hyppo's folder nor the user's cache can be written.
        from numba import config

        before, config.CACHE_DIR = config.CACHE_DIR, tempfile.mkdtemp(prefix="dpcheck-numba-")
        atexit.register(shutil.rmtree, config.CACHE_DIR, ignore_errors=True)
        try:
            return import_module("hyppo.ksample")
        finally:
            config.CACHE_DIR = before
