"""What the kernel says of one pair, one way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from dpcheck.constants import Margin, Skips
from dpcheck.core.forms import Program
from dpcheck.privacy.curves import Curve
from dpcheck.seal import Sealed
from dpcheck.traces.batch.traces import Keys, Runs
from dpcheck.traces.kernel.certificate import Acceptance
from dpcheck.traces.shapes import Raised
from dpcheck.traces.terms import Indices

# A bucket with fewer traces constrains its shifts too little to count as evidence.
THIN_BUCKET: Margin[int] = 10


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
    skips: Skips = field(default_factory=Skips)


@dataclass(frozen=True)
class Coupled(Sealed):
    """Every bucket has a coupling. `cost` is the largest, exact or else rounded up.

    Only the kernel makes one. The first of its `certificates` is for this pair, this way. `source`
    is the program that both trees of paths were grown from, if that is known.
    """

    cost: Fraction
    effort: Effort
    rules: tuple[str, ...] = ()  # such as "shift", "exact ratio", "pivot", "exact sum", "mixture"
    certificates: tuple[Acceptance, ...] = field(default=(), compare=False, repr=False)
    curve: Curve | None = field(default=None, compare=False, repr=False)  # of this way
    source: Program | None = field(kw_only=True, compare=False, repr=False)


def common_source(parts: Sequence[Coupled]) -> Program | None:
    """The source of what is put together from these parts."""
    first = parts[0].source
    return first if all(part.source is first for part in parts) else None


@dataclass(frozen=True)
class Objection:
    """The `columns` of `runs` lie in buckets whose coupling is missing, or breaks on some trace.

    It is `final` if the certificate offers again a coupling that was seen to break.
    """

    runs: Runs
    keys: Keys  # the bucket of each trace of `runs`
    columns: Indices
    final: bool = False


@dataclass(frozen=True)
class Excluded:
    """The pair says nothing about privacy, because the mechanism does not accept it.

    Both sides raise alike whatever the noise, or one fails an `assert` or reaches a `raise` that
    tests only sizes and public arguments. If `raised` is not deliberate, the mechanism crashed.
    """

    side: Literal["left", "right"]
    raised: Raised
    skips: Skips = field(default_factory=Skips)
