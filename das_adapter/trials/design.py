"""What an experiment compares, how large it is, and the thresholds of its verdict."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from das_adapter.census.model import Census
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Engine
from das_adapter.trials.defaults import PERMUTATIONS, RUNS, TRIALS
from dpcheck.errors import InputError
from dpcheck.privacy.claims import Claim
from stats.equivalence.permutation import MAX_PERMUTATIONS, MAX_RUNS, MIN_RUNS
from stats.equivalence.second_opinion import check_samples, parse_test

# The chance of calling equal mechanisms different, split evenly over KS, the corrected minimum
# and the raw-noise tests.
ALPHA = 0.001
THRESHOLD = ALPHA / 3

MAX_TRIALS = 1_000  # the corrected minimum of more would need more than MAX_PERMUTATIONS

# A trial catches a control at this level. Two such p-values would already fail KS at THRESHOLD.
CONTROL_ALPHA = 0.01
CONTROL_PERMUTATIONS = 999

# However well the raw noise is tested, "equivalent" needs trials that see this scale error.
REQUIRED_SCALE_ERROR = 0.2

_FIRST_LOOK = 12  # the fewest runs of a control that can give a p-value far below CONTROL_ALPHA
_RAW_DRAWS_PER_RUN = 4_000  # at each budget: small beside the draws of the runs themselves
_RAW_DRAWS = (20_000, 1_000_000)
# A later release has dozens of budgets and a slow sampler, so they share the draws of this many.
_SHARED_RAW_BUDGETS = 3
_LEAST_CONTROL_DRAWS = 50_000  # at the budget where the slight scale error has to be caught


@dataclass(frozen=True)
class Design:
    """The size of an experiment. Raises InputError if it is past a limit.

    Each trial has `runs` runs in each arm. The first `control_trials` also go down
    `scale_errors`, largest first, for the power curve. `test` is a second opinion.
    """

    trials: int = TRIALS
    runs: int = RUNS
    permutations: int = PERMUTATIONS
    test: str | None = None
    control_trials: int = 3
    scale_errors: tuple[float, ...] = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005)

    def __post_init__(self) -> None:
        for name, low, high in (
            ("trials", 1, MAX_TRIALS),
            ("runs", MIN_RUNS, MAX_RUNS),
            ("permutations", 1, MAX_PERMUTATIONS),
            ("control_trials", 1, MAX_TRIALS),
        ):
            value = getattr(self, name)
            if not isinstance(value, int) or not low <= value <= high:
                raise InputError(f"{name} must be from {low} to {high:,}, not {value}")
        if self.test is not None:
            object.__setattr__(self, "test", parse_test(self.test))
            check_samples(self.test, self.runs, self.runs)

    @property
    def options(self) -> dict[str, int | str | None]:
        """The fields that are flags of a command."""
        return {name: getattr(self, name) for name in ("trials", "runs", "permutations", "test")}

    @property
    def needed_p_value(self) -> float:
        """The p-value at which one trial alone makes the verdict "different"."""
        return THRESHOLD / self.trials

    @property
    def looks(self) -> list[int]:
        """The numbers of runs after which a control is tested; it stops once it is caught."""
        looks = [_FIRST_LOOK * 4**step for step in range(3)]
        return [*(look for look in looks if 2 * look <= self.runs), self.runs]

    @property
    def raw_draws(self) -> int:
        """About how many values of raw noise are drawn, for each arm and budget."""
        return int(np.clip(_RAW_DRAWS_PER_RUN * self.runs, *_RAW_DRAWS))

    def shared_raw_draws(self, budgets: int) -> list[int]:
        """The same where the original is slow, for each of `budgets` from the least."""
        each = self.raw_draws * min(_SHARED_RAW_BUDGETS, budgets) // budgets
        return [max(each, _LEAST_CONTROL_DRAWS), *[max(each, _RAW_DRAWS[0])] * (budgets - 1)]


@dataclass(frozen=True)
class Subject:
    """Two mechanisms, and the engine and data to run them on. It is sent to every worker.

    `claim` says what the budgets are, and so which noise they buy. `identity` names each input that
    the results depend on, with a text that changes when it does. With `noise_alone`, the engine is
    a later release's seam, and `census` holds the answers that it measures. `warnings` are about
    the inputs, and go into the result. `slow_original` is a later release's own sampler.
    """

    census: Census
    engine: Engine
    original: Noise
    replacement: Noise
    claim: type[Claim]
    identity: Mapping[str, str]
    noise_alone: bool = False
    warnings: tuple[str, ...] = ()
    slow_original: bool = False
