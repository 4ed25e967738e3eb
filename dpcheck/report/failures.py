"""What the search hands in about a pair that did not pass. None of it can make a pass."""

from dataclasses import dataclass, field
from fractions import Fraction

from dpcheck.privacy.curves import Curve
from dpcheck.privacy.neighbors import Pair
from dpcheck.report.candidates import Candidate
from dpcheck.traces.kernel.rulings import Effort, Excluded
from dpcheck.traces.shapes import Shape
from dpcheck.witness.bounds import EventBounds, Witness


@dataclass(frozen=True)
class NoCoupling:
    """The runs with one shape of output have no coupling within the budget."""

    shape: Shape
    output: object  # one output of that shape, as a Python value or a `Raised`
    least_cost: Fraction | None  # None: no coupling was found at any cost
    reason: str
    draw_lines: tuple[int, ...]  # the source lines in the unsat core
    branch_lines: tuple[int, ...]
    effort: Effort
    curve: Curve | None = field(default=None, compare=False)  # the best found, for a delta


@dataclass(frozen=True)
class Inconclusive:
    """A limit was reached, or the mechanism does something that no rule can judge soundly."""

    reason: str
    timed_out: bool = False
    suspect: bool = False  # no coupling was found, but not every way to one could be tried


@dataclass(frozen=True)
class Stopped:
    """A pair that was not coupled. `pair` is in the order in which it met `outcome`."""

    candidate: Candidate
    pair: Pair
    outcome: NoCoupling | Inconclusive | Excluded
    traces: int
    seed: int


@dataclass(frozen=True)
class Finding:
    """A pair that was not coupled, and the best event that was measured on it."""

    failure: Stopped
    witness: Witness | None = None

    @property
    def bounds(self) -> EventBounds | None:
        """Those of the witness, with the two sides in the order of the failure's pair."""
        if self.witness is None:
            return None
        if self.witness.pair == self.failure.pair:
            return self.witness.bounds
        return self.witness.bounds.turned()
