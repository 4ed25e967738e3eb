"""Where the intervals are known to fall short. experiments/interval_coverage.py has the figures."""

from das_adapter.accuracy.monte_carlo import USUAL_RUNS
from das_adapter.census.model import Census

ALWAYS = (
    "The intervals are approximate, and cover only the error that disclosure avoidance adds. The "
    "method underestimates bias, and an interval of no width does not show that a count is exact."
)
_COVERAGE = (
    "On Alaska at the 2020 production budget, 90% intervals held 92% of the blocks' true totals. "
    "They fell short for the totals of block groups, at 88%, and where a published 0 hid some "
    "persons, at 75% in blocks. Districts lie off the spine, as block groups do."
)
_SMALLEST_STATE = 400_000  # persons: no state has had so few since 1970
_HELD_FIXED = (
    "Each run keeps the population of {} as it is. If the data is a part of a state that was "
    "protected as a whole, that total has an error too. The intervals then understate the error "
    "of the data's own total, and of areas that hold most of it."
)


def limits_for(census: Census, runs: int) -> tuple[str, ...]:
    """What a reader must know before trusting intervals from `runs` runs on `census`."""
    has_states = census.levels[1].name == "state"
    held = _HELD_FIXED.format("each state in the data" if has_states else "the whole data")
    least = census.roll_up(census.histograms.totals(), int(has_states)).min()
    if has_states and least < _SMALLEST_STATE:
        held = (
            f"The data is smaller than a state: one state has only {least:,} persons in it. {held}"
        )
    few = f"With only {runs} runs, in place of {USUAL_RUNS}, the intervals cover less often."
    return (ALWAYS, _COVERAGE, held, *[few] * (runs < USUAL_RUNS))
