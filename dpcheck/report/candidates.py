"""Pairs to test, and those that have passed."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal, TypeAlias

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.inputs.drafts import Draft
from dpcheck.inputs.spaces import count_numbers
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.neighbors import AddRemove, Pair, Replace
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import size_of
from dpcheck.traces.kernel.rulings import Effort
from dpcheck.traces.kernel.tested import Tested

FEW_FORMS = Cutoff(8, "long pairs left out, as there are many kinds of output")
NO_ANSWER = Cutoff(1, "further tests of a proof that had no answer")
LIGHT_TRACES: Coverage[int] = 500  # each way, for a pair that only probes a constant or a position
FEW_DRAWS: Coverage[int] = 8  # in a run; with so few, an input of any length is cheap


# How many traces a pair gets; see `search.runner`.
Depth: TypeAlias = Literal["light", "usual", "deep", "certified"]


@dataclass(frozen=True)
class Candidate:
    """A pair to test, with the draft that it was made from, if any."""

    setup: Setup
    pair: Pair
    depth: Depth = "usual"
    rows: Draft = ()
    drawn: bool = False  # independently, from the distribution that the guarantee speaks of
    caveat: str = ""  # if the claim does not cover the pair: the warning that its failure gives
    trimmed: bool = False  # whether the screen has made it as short as it could
    optional: bool = False  # it goes beyond the plan, so a test without an answer is no doubt

    @property
    def size(self) -> int:
        return max(map(size_of, self.pair))

    def claim(self, tolerance: Fraction = Fraction(0)) -> Claim:
        """What is claimed of this pair."""
        return self.setup.claim_on(*self.pair, tolerance)

    @property
    def extent(self) -> tuple[int, int | None]:
        """The size; and how many numbers there are, unless neighbours may differ in that."""
        whole_records = isinstance(self.setup.relation, AddRemove | Replace)
        return self.size, None if whole_records else count_numbers(self.pair[0])

    @property
    def identity(self) -> tuple[int, frozenset[str]]:
        """Equal for candidates of the same pair, in either order, under the same setup."""
        return id(self.setup), frozenset(map(repr, self.pair))


@dataclass(frozen=True)
class Passed:
    """A pair that was coupled both ways."""

    candidate: Candidate
    tested: Tested

    @property
    def claim(self) -> Fraction | None:
        return self.tested.claim.limit

    @property
    def cost(self) -> Fraction:
        return self.tested.cost

    @property
    def efforts(self) -> tuple[Effort, Effort]:
        return self.tested.efforts

    @property
    def curve(self) -> Curve | None:
        return self.tested.curve

    @cached_property
    def delta_needed(self) -> float | None:
        """At the claimed epsilon."""
        ceiling = self.tested.certificates[0].claim.ceiling
        epsilon = float(self.cost if ceiling is None else ceiling)
        return self.curve.delta(epsilon) if self.curve else None

    @cached_property
    def share(self) -> float:
        """The share of the claim that it needs: of its limit, or of its delta if that is more."""
        delta = getattr(self.tested.certificates[0].claim, "delta", 0)
        shares = (
            self.cost / self.claim if self.claim else 0,
            (self.delta_needed or 0) / (delta or 1),
        )
        return float(max(shares))


@dataclass(frozen=True)
class Caution:
    """A warning that takes no failed test, with the pair that shows it if there is one."""

    message: str
    reason: str
    candidate: Candidate | None = None


@dataclass(kw_only=True)
class History:
    """The pairs that have passed so far, from which further ones are chosen."""

    passes: list[Passed] = field(default_factory=list)
    skips: Skips = field(default_factory=Skips)
    notes: list[str] = field(default_factory=list)
    warned: set[str] = field(default_factory=set)  # the caveats under which a pair has failed
    cautions: dict[object, Caution] = field(default_factory=dict)  # one of each kind
    outgrown_at: int | None = None  # a size, too long to try, that the cost's rise points to

    def has_few_forms(self) -> bool:
        """Whether the outputs took few forms on every pair, which makes a pair cheap to test."""
        return all(
            effort.buckets <= FEW_FORMS.at for each in self.passes for effort in each.efforts
        )

    def has_few_draws(self) -> bool:
        return all(effort.draws <= FEW_DRAWS for each in self.passes for effort in each.efforts)
