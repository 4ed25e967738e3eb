"""What a check found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from dpcheck.commands import Exit
from dpcheck.display import Displayed
from dpcheck.tester.report import wording
from dpcheck.tester.report.guarantee import Guarantee
from dpcheck.tester.values import to_plain

FORMAT_VERSION = 1

Verdict: TypeAlias = Literal["passed", "violated", "no-coupling", "inconclusive"]


@dataclass(frozen=True)
class Witness:
    """An event that fresh runs hit more often on one input of the pair than on the other.

    The lower bounds are wrong with probability at most `error`.
    """

    event: str
    runs: int  # on each side
    left_hits: int
    right_hits: int
    epsilon_lower_bound: float
    rho_lower_bound: float
    error: float

    def bound(self, unit: str) -> float:
        """The lower bound on "epsilon" or on "rho"."""
        return self.rho_lower_bound if unit == "rho" else self.epsilon_lower_bound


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

    left: Any
    right: Any
    args: Mapping[str, Any]
    output: Any
    output_shape: str  # with `?` for each noisy number
    least_cost: float | None  # None: no coupling was found at any cost
    reason: str
    lines: tuple[SourceLine, ...]
    epsilon_lower_bound: float | None  # from the witness, which may fall short of the claim
    rho_lower_bound: float | None
    witness: Witness | None
    replay: str


@dataclass(frozen=True)
class Estimate:
    """With no claim: the loss is at least `lower`, and `upper` is the least claim that passes."""

    lower: float
    upper: float | None  # None: no claim passes
    witness: Witness | None


@dataclass(frozen=True)
class Case:
    """One setting of the public arguments, with the pair that came closest to its claim."""

    args: Mapping[str, Any]
    neighbors: str
    claim: float | None
    cost: float
    pairs: int


@dataclass(frozen=True)
class Crash:
    """An exception that the mechanism raised, and the first input on which it did."""

    input: Any
    kind: str
    message: str
    line: int


@dataclass(frozen=True)
class CheckResult(Displayed):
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
    args: Mapping[str, Any] = field(default_factory=dict)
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

    @property
    def passed(self) -> bool:
        """Whether the verdict is `passed`."""
        return self.verdict == "passed"

    @property
    def exit_code(self) -> Exit:
        """The exit code that `dpcheck check` gives for this verdict."""
        if self.verdict == "inconclusive":
            return Exit.INCONCLUSIVE
        return Exit.OK if self.passed else Exit.FINDING

    def to_json(self) -> dict[str, Any]:
        """The result as plain JSON data."""
        return {"format_version": FORMAT_VERSION, **to_plain(self)}

    def __str__(self) -> str:
        return wording.describe_result(self)
