"""What a check found, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from dpcheck.core.operations import Value
from dpcheck.privacy.curves import Point
from dpcheck.proof.theorem import Proof
from dpcheck.report.guarantee import Guarantee
from dpcheck.setup.values import brief
from dpcheck.traces.kernel.certificate import Acceptance
from dpcheck.witness.bounds import EventBounds

Verdict: TypeAlias = Literal[
    "passed", "violated", "no-coupling", "inconclusive", "no-violation-found"
]


@dataclass(frozen=True)
class SourceLine:
    """A line of the mechanism that the solver needed in order to rule out every coupling."""

    file: str
    line: int
    role: Literal["draw", "branch"]
    text: str


@dataclass(frozen=True)
class Counterexample:
    """Neighbours, and an output on `left` that could not be matched on `right` within the claim."""

    left: Value
    right: Value
    args: Mapping[str, Value]
    output: Value
    output_shape: str  # with `?` for each noisy number
    least_cost: float | None  # None: no coupling was found at any cost
    reason: str
    lines: tuple[SourceLine, ...]
    epsilon_lower_bound: float | None  # from the witness, which may fall short of the claim
    rho_lower_bound: float | None
    witness: EventBounds | None
    replay: str


@dataclass(frozen=True)
class Caveat:
    """Something that a pass does not cover. `left` and `right` show it, or are both None."""

    message: str
    left: Value
    right: Value
    reason: str
    replay: str

    def __str__(self) -> str:
        if self.left is None and self.right is None:
            return self.message
        return f"{brief(self.left)} against {brief(self.right)}: {self.message}"


@dataclass(frozen=True)
class Estimate:
    """With no claim: the loss is at least `lower`, and `upper` is the least claim that passes."""

    lower: float
    upper: float | None  # None: no claim passes
    witness: EventBounds | None


@dataclass(frozen=True)
class Case:
    """One setting of the public arguments, with the pair that came closest to its claim."""

    args: Mapping[str, Value]
    neighbors: str
    claim: float | None
    cost: float
    pairs: int


@dataclass(frozen=True)
class Crash:
    """An exception that the mechanism raised, and the first input on which it did."""

    input: Value
    kind: str
    message: str
    line: int


@dataclass(frozen=True)
class Skipped:
    """Something that the check left out, how many times, and the value of the constant that did."""

    what: str
    count: int
    cutoff: object


@dataclass(frozen=True)
class Evidence:
    """The verdict of a check, and its evidence.

    One of `epsilon` and `rho` holds the claim. Where the claim varies with the input or the
    arguments, it and `cost` are those of the pair that failed, or else came closest to failing.
    """

    verdict: Verdict
    mechanism: str
    seed: int
    epsilon: float | None = None
    rho: float | None = None
    cost: float | None = None  # the largest coupling cost that was needed
    excess: float | None = None  # of the cost over the claim, worked out exactly; 0 if none
    tolerance: float = 0.0
    neighbors: str = ""
    args: Mapping[str, Value] = field(default_factory=dict)
    pairs: int = 0  # each was run both ways
    refused_pairs: int = 0  # those that a precondition or a crash kept from running
    traces: int = 0  # for each way, of the pairs that had most of them
    total_traces: int = 0
    largest_size: int = 0
    rules: tuple[str, ...] = ()
    cases: tuple[Case, ...] = ()
    guarantee: Guarantee | None = None
    counterexample: Counterexample | None = None
    estimate: Estimate | None = None
    reason: str | None = None  # why the verdict is `inconclusive`
    exceptions: tuple[Crash, ...] = ()
    notes: tuple[str, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    # What the kernel accepted, if the check passed: at least one for each pair, each way.
    certificates: tuple[Acceptance, ...] = field(default=(), compare=False, repr=False)
    warnings: tuple[Caveat, ...] = ()
    proof: Proof | None = None
    proof_stopped: str | None = None  # why a pass is not proved for all sizes
    delta: float | None = None  # of an (epsilon, delta) claim; `cost` is then the epsilon there
    delta_needed: float | None = None  # at `epsilon`: an upper bound, over the pairs tested
    curve: tuple[Point, ...] = ()  # likewise, under a claim with a delta or under none

    @property
    def is_proved(self) -> bool:
        """Whether the claim is proved for all sizes."""
        return self.proof is not None and self.proof.sizes == "all"

    @property
    def passed(self) -> bool:
        """Whether the verdict is `passed`."""
        return self.verdict == "passed"
