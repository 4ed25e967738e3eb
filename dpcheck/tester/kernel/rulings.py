"""What the kernel says of one pair, one way."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from dpcheck.interpret.shapes import Raised

# A bucket with fewer traces constrains its shifts too little to count as evidence.
THIN_BUCKET = 10


@dataclass(frozen=True)
class Effort:
    """What was run for one pair, one way."""

    traces: int
    buckets: int
    draws: int  # the most that any trace made
    thin_mass: float  # the share of the traces that lay in buckets of fewer than THIN_BUCKET
    solver_traces: int  # how many traces Z3 saw
    shift_range: float = 0.0  # the largest shift of a draw, in absolute value
    smallest_scale: float = 0.0  # of any draw; 0 when there was none
    exceptions: tuple[Raised, ...] = ()  # those that were among the outputs


@dataclass(frozen=True)
class Coupled:
    """Every bucket has a coupling. `cost` is the largest, exact or else rounded up."""

    cost: Fraction
    effort: Effort
    rules: tuple[str, ...] = ()  # of "shift", "exact ratio", "pivot", "exact sum"


@dataclass(frozen=True)
class Excluded:
    """The pair says nothing about privacy, because the mechanism does not accept it.

    Both sides raise alike whatever the noise, or one fails an `assert` or reaches a `raise` that
    tests only sizes and public arguments. If `raised` is not deliberate, the mechanism crashed.
    """

    side: Literal["left", "right"]
    raised: Raised
