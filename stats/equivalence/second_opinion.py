"""hyppo's two-sample tests, on the same standardised runs as ours."""

import warnings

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
    from hyppo import ksample

    if not pooled.cells:
        return 1.0
    name = test.removeprefix(_PREFIX)
    tester = getattr(ksample, name)() if hasattr(ksample, name) else ksample.KSample(name)
    first, second = np.split(pooled.coordinates(), [pooled.first])
    seed = int(rng.integers(2**31))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of few permutations, or of equal runs
        # With auto=True, hyppo would ignore `reps` and use a chi-square approximation.
        answer = tester.test(first, second, reps=permutations, auto=False, random_state=seed)
    return float(answer[1])
