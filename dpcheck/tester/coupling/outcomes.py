"""What goes into the test of one pair, one way, and what comes out of it."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from dpcheck.interpret.shapes import Raised, Shape

# A bucket with fewer traces constrains its shifts too little to count as evidence.
THIN_BUCKET = 10


@dataclass(frozen=True)
class Budget:
    """A coupling may cost `limit + tolerance`, exactly. With no limit, the least cost is sought."""

    limit: Fraction | None
    tolerance: Fraction = Fraction(0)
    unit: Literal["epsilon", "rho"] = "epsilon"

    @property
    def ceiling(self) -> Fraction | None:
        return None if self.limit is None else self.limit + self.tolerance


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
class NoCoupling:
    """The runs with one shape of output have no coupling within the budget."""

    shape: Shape
    output: Any  # one output of that shape, as a Python value or a `Raised`
    least_cost: Fraction | None  # None: no coupling was found at any cost
    reason: str
    draw_lines: tuple[int, ...]  # the source lines in the unsat core
    branch_lines: tuple[int, ...]
    effort: Effort


@dataclass(frozen=True)
class Inconclusive:
    """A limit was reached, or the mechanism does something that no rule can judge soundly."""

    reason: str
    timed_out: bool = False
    suspect: bool = False  # no coupling was found, but not every way to one could be tried


@dataclass(frozen=True)
class Excluded:
    """The pair says nothing about privacy, because the mechanism does not accept it.

    Both sides raise alike whatever the noise, or one fails an `assert` or reaches a `raise` that
    tests only sizes and public arguments. If `raised` is not deliberate, the mechanism crashed.
    """

    side: Literal["left", "right"]
    raised: Raised


Outcome: TypeAlias = Coupled | NoCoupling | Inconclusive | Excluded
