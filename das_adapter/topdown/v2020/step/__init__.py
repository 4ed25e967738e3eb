"""One step of the 2020 TopDown: from a parent's histogram to its children's."""

from das_adapter.topdown.v2020.step.model import (
    Group,
    InfeasibleStepError,
    Pass,
    Scheme,
    Solved,
    Step,
)
from das_adapter.topdown.v2020.step.solve import live_counts, solve

__all__ = [
    "Group",
    "InfeasibleStepError",
    "Pass",
    "Scheme",
    "Solved",
    "Step",
    "live_counts",
    "solve",
]
