"""What a check has learned so far, and the result that this amounts to."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

from dpcheck.constants import Neutral
from dpcheck.errors import InternalError
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import ZCDP, Approximate, Claim
from dpcheck.privacy.curves import Curve, points
from dpcheck.privacy.neighbors import Pair
from dpcheck.proof.theorem import Proof, Theorem
from dpcheck.report import relevance
from dpcheck.report.candidates import LIGHT_TRACES, NO_ANSWER, Candidate, Caution, History, Passed
from dpcheck.report.counterexamples import counterexample, replay
from dpcheck.report.evidence import Case, Caveat, Crash, Estimate, Skipped
from dpcheck.report.failures import Finding, NoCoupling, Stopped
from dpcheck.report.guarantee import guarantee_of
from dpcheck.report.result import CheckResult
from dpcheck.setup.options import Settings
from dpcheck.setup.question import Question
from dpcheck.setup.relations import describe_relation
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import brief, length_of
from dpcheck.traces.kernel.preconditions import RefusedForSize
from dpcheck.traces.kernel.rulings import Excluded
from dpcheck.traces.kernel.tested import Tested
from dpcheck.traces.shapes import Raised
from dpcheck.witness.bounds import Witness

# An estimate is said to grow if the longer half of the sizes needs this much more.
GROWTH: Neutral[Fraction] = Fraction(5, 4)
_NO_CLAIM_OF_DELTA = (
    "--delta and --guarantee-delta only choose the number of traces. "
    "To claim (epsilon, delta), give --claim-delta."
)


@dataclass
class Record(History):
    """Only a record that is `complete`, with no doubt and some pair run, is a pass.

    The tester fills it in. What can make a verdict is sealed: the `tested` of each pass, `theorem`,
    and the witnesses. `result` first checks that each of them is about this check's question.
    """

    mechanism: Mechanism
    settings: Settings
    question: Question | None = None  # until the time limit has let it be read
    refused: list[Stopped] = field(default_factory=list)
    doubts: list[Stopped] = field(default_factory=list)
    unbounded: list[Stopped] = field(default_factory=list)  # only a proof can vouch for their delta
    current: Candidate | None = None
    finding: Finding | None = None
    estimated: Witness | None = None
    crashes: dict[tuple[str, int], Crash] = field(default_factory=dict)
    warnings: list[Caveat] = field(default_factory=list)
    total_traces: int = 0
    complete: bool = False
    theorem: Theorem | None = None
    proof_stopped: str | None = None
    for_curve: list[Tested] = field(default_factory=list)  # with no claim: under a loose delta
    disputed: bool = False  # the proof covers the pair of the finding

    @property
    def setups(self) -> tuple[Setup, ...]:
        return self.question.setups if self.question else ()

    @property
    def proof(self) -> Proof | None:
        return self.theorem.domain if self.theorem else None

    def settle_unbounded(self) -> None:
        """A pair whose traces passed, and gave no bound, is a doubt unless a proof covers it."""
        for stopped in self.unbounded:
            if self.proof and all(self.proof.covers(length_of(side)) for side in stopped.pair):
                self.skips.add(NO_ANSWER)
            else:
                self.doubts.append(stopped)
        self.unbounded.clear()

    def is_disproved(self) -> bool:
        """Whether the finding's witness exceeds the claim."""
        witness = self.finding.witness if self.finding else None
        return bool(witness and witness.disproves)

    def _is_about(self, setup: Setup, pair: Pair) -> bool:
        return self.question is not None and self.question.is_about(setup, pair)

    def add(self, passed: Passed) -> None:
        """Count a coupled pair, unless the generator could find nothing to move in it."""
        for side, effort in zip(passed.candidate.pair, passed.efforts, strict=True):
            self.skips.update(effort.skips)
            for raised in effort.exceptions:
                self.crashes.setdefault((raised.kind, raised.line), _crash(side, raised))
        if passed.candidate.pair[0] != passed.candidate.pair[1] or self.settings.pair is not None:
            self.passes.append(passed)

    def warn(self, result: Passed | Stopped) -> None:
        """Keep the failure of a pair that the claim does not cover, as a warning."""
        if isinstance(result, Stopped) and isinstance(result.outcome, NoCoupling):
            found = counterexample(Finding(result), self.mechanism, self.settings)
            caveat = result.candidate.caveat
            self.warnings.append(
                Caveat(caveat, found.left, found.right, found.reason, found.replay)
            )
            self.warned.add(caveat)

    def result(self) -> CheckResult:
        """The result as things stand."""
        self._require_own()
        self.settle_unbounded()
        result = self._judged()
        if result.passed or self.settings.delta is None or result.delta is not None:
            return result
        return replace(result, notes=(*result.notes, _NO_CLAIM_OF_DELTA))

    def _require_own(self) -> None:
        """Raise InternalError if anything that can make a verdict is about another question."""
        question = self.question
        witness = self.finding.witness if self.finding else None
        witnesses = [each for each in (witness, self.estimated) if each]
        if question is None:
            is_own = not (self.passes or self.for_curve or self.theorem or witnesses)
        else:
            is_own = (
                question.mechanism is self.mechanism
                and question.settings is self.settings
                and all(relevance.of_pass(each, question) for each in self.passes)
                and all(relevance.of_curve(each, question) for each in self.for_curve)
                and all(relevance.of_witness(each, question) for each in witnesses)
                and (self.finding is None or relevance.of_finding(self.finding))
                and (self.theorem is None or relevance.of_theorem(self.theorem, question))
            )
        if not is_own:
            raise InternalError("a verdict was about to rest on the answer to another question")

    def _judged(self) -> CheckResult:
        estimated = [each.curve for each in self.for_curve if each.curve]
        base = replace(self._summary(), curve=points(estimated) if estimated else ())
        finding = self.finding
        if finding and self.disputed:
            where = _in_words(finding.failure.pair)
            clash = f"it was {self.proof}, yet its traces found no coupling on {where}"
            return replace(base, reason=f"{clash}; please report this as a fault of DPCheck")
        if finding and not self._is_about(finding.failure.candidate.setup, finding.failure.pair):
            where = _in_words(finding.failure.pair)
            stray = f"its tests stopped at {where}, of which nothing is claimed"
            return replace(base, reason=f"{stray}; please report this as a fault of DPCheck")
        if finding and (isinstance(finding.failure.outcome, NoCoupling) or self.is_disproved()):
            return self._rejected(base, finding)
        if reason := self._doubt():
            return replace(base, reason=reason)
        if self.setups[0].amount is None:
            base = self._with_estimate(base)
        if curves := [each.curve for each in self.passes if each.curve]:
            base = self._with_curve(base, curves)
        if base.cost == 0 and not base.delta_needed and self.settings.pair is None:
            idle = "No pair cost anything. If the input should matter, say where its values lie."
            base = replace(base, notes=(*base.notes, idle))
        warnings = (*base.warnings, *map(self._caveat, self._cautions()))
        base = replace(base, proof=self.proof, proof_stopped=self.proof_stopped, warnings=warnings)
        if self.settings.require_proof and not base.is_proved:
            known = f"it passed its tests{f', and is {self.proof}' if self.proof else ''}"
            return replace(base, reason=f"a proof for all sizes was required; {known}")
        kept = tuple(accepted for each in self.passes for accepted in each.tested.certificates)
        return replace(
            base, verdict="passed", guarantee=guarantee_of(self.passes), certificates=kept
        )

    def _cautions(self) -> Iterator[Caution]:
        """The warnings of a pass that come from no failed test."""
        by_size = (each for each in self.refused[::-1] if isinstance(each.outcome, RefusedForSize))
        for stopped in {_refusal(each)[1].line: each for each in by_size}.values():
            side, raised = _refusal(stopped)
            message = (
                f"line {raised.line} refuses one of these neighbours for its size, so the refusal "
                "itself tells them apart. That is safe only if it is public whether the size is "
                "allowed. Otherwise, decide on a noisy count."
            )
            candidate = replace(stopped.candidate, pair=stopped.pair)
            yield Caution(message, f"{brief(side)} raises {raised}", candidate)
        yield from self.cautions.values()

    def _caveat(self, caution: Caution) -> Caveat:
        if (candidate := caution.candidate) is None:
            return Caveat(caution.message, None, None, caution.reason, "")
        again = replay(candidate, LIGHT_TRACES, self.settings.seed, self.mechanism, self.settings)
        return Caveat(caution.message, *candidate.pair, caution.reason, again)

    def _skipped(self) -> tuple[Skipped, ...]:
        skips = self.skips
        if self.finding and isinstance(self.finding.failure.outcome, NoCoupling):
            skips = self.finding.failure.outcome.effort.skips  # the other pairs no longer matter
        return tuple(Skipped(cutoff.what, count, cutoff.at) for cutoff, count in skips.items())

    def _summary(self) -> CheckResult:
        settings = self.settings
        delta = self.setups[0].delta if self.setups else None
        counts = Counter(each.efforts[0].traces for each in self._certified() or self._full())
        result = CheckResult(
            "inconclusive",
            self.mechanism.name,
            settings.seed,
            tolerance=float(settings.tolerance),
            pairs=len(self.passes),
            traces=settings.traces or max(counts, key=counts.__getitem__, default=0),
            total_traces=self.total_traces,
            largest_size=max((each.candidate.size for each in self.passes), default=0),
            rules=tuple(sorted({rule for each in self.passes for rule in each.tested.rules})),
            cases=tuple(case for setup in self.setups if (case := self._case(setup))),
            refused_pairs=len(self.refused),
            exceptions=self._crashes(),
            notes=tuple(self.notes),
            delta=float(delta) if isinstance(delta, Fraction) else None,
            warnings=tuple(self.warnings),
            skipped=self._skipped(),
        )
        if not self.passes:
            amount = self.setups[0].amount if self.setups else None
            claim = amount if isinstance(amount, Fraction) else None
            return self._priced(result, self.setups[0], claim, None) if self.setups else result
        worst = max(self.passes, key=_closeness)
        result = replace(result, delta=_delta_of(worst.candidate))
        return self._priced(result, worst.candidate.setup, worst.claim, worst.cost)

    def _priced(
        self, result: CheckResult, setup: Setup, claim: Fraction | None, cost: Fraction | None
    ) -> CheckResult:
        given = self.settings.pair is not None
        return replace(
            _with_limit(result, setup.kind, None if claim is None else float(claim)),
            cost=None if cost is None else float(cost),
            excess=None if cost is None or claim is None else float(max(cost - claim, Fraction(0))),
            neighbors="the given pair" if given else describe_relation(setup.relation),
            args=setup.arguments,
        )

    def _case(self, setup: Setup) -> Case | None:
        passes = [each for each in self.passes if each.candidate.setup is setup]
        if not passes:
            return None
        worst = max(passes, key=_closeness)
        claim = None if worst.claim is None else float(worst.claim)
        relation = describe_relation(setup.relation)
        return Case(setup.arguments, relation, claim, float(worst.cost), len(passes))

    def _crashes(self) -> tuple[Crash, ...]:
        crashes = dict(self.crashes)
        for stopped in self.refused:
            side, raised = _refusal(stopped)
            if not raised.deliberate:
                crashes.setdefault((raised.kind, raised.line), _crash(side, raised))
        return tuple(crashes.values())

    def _rejected(self, base: CheckResult, finding: Finding) -> CheckResult:
        failure, setup = finding.failure, finding.failure.candidate.setup
        cost = failure.outcome.least_cost if isinstance(failure.outcome, NoCoupling) else None
        lower = finding.bounds.bound(setup.kind.symbol) if finding.bounds else 0.0
        curve = failure.outcome.curve if isinstance(failure.outcome, NoCoupling) else None
        claim = failure.candidate.setup.claim_on(*failure.pair, self.settings.tolerance)
        return replace(
            self._priced(base, setup, claim.limit, cost),
            delta=_delta_of(replace(failure.candidate, pair=failure.pair)),
            delta_needed=curve.delta(float(claim.ceiling)) if curve and claim.ceiling else None,
            verdict="violated" if self.is_disproved() else "no-coupling",
            pairs=base.pairs + 1,
            largest_size=max(base.largest_size, failure.candidate.size),
            traces=failure.traces,
            counterexample=counterexample(finding, self.mechanism, self.settings),
            estimate=Estimate(lower, None, finding.bounds) if setup.amount is None else None,
        )

    def _doubt(self) -> str | None:
        """Why the pairs that ran do not make a pass, if they do not."""
        if self.doubts:
            first = self.doubts[0]
            reason = getattr(first.outcome, "reason", "")
            return f"{reason}, on {_in_words(first.pair)}"
        if not self.complete:
            where = f", on {_in_words(self.current.pair)}" if self.current else ""
            return f"{out_of_time(self.settings)} after {len(self.passes)} pairs had passed{where}"
        if not self.refused and not self._has_neighbors():
            return "no two different inputs are neighbours, at these types, sizes and limits"
        ran = {(id(each.candidate.setup), each.candidate.extent) for each in self.passes}
        for stopped in reversed(self.refused):
            side, raised = _refusal(stopped)
            if not any(id(stopped.candidate.setup) == setup for setup, _ in ran):
                where = (
                    f" with {brief(dict(stopped.candidate.setup.chosen))}" if self.passes else ""
                )
                return f"no pair ran{where}: on {brief(side)} the mechanism raised {raised}"
            if (
                not raised.deliberate
                and (id(stopped.candidate.setup), stopped.candidate.extent) in ran
            ):
                return (
                    f"on {brief(side)} the mechanism raised {raised}, but not on other inputs of "
                    "that size, so the crash itself may tell neighbours apart"
                )
        if not self._has_neighbors():
            return "no two neighbours were tested"
        if self.settings.delta is not None and not self._certified():
            return "the mechanism refused every pair that was to meet delta; set their size"
        if self.outgrown_at is not None and not (self.proof and self.proof.sizes == "all"):
            return (
                "the cost was still rising at the longest input that could be tried, and may "
                f"exceed the claim by a size of {self.outgrown_at:,}; assert a bound on the size, "
                "or give --max-size"
            )
        return None

    def _has_neighbors(self) -> bool:
        """Whether some pair that passed is one that the claim is about."""
        return any(self._is_about(each.candidate.setup, each.tested.pair) for each in self.passes)

    def _certified(self) -> list[Passed]:
        return [each for each in self.passes if each.candidate.depth == "certified"]

    def _full(self) -> list[Passed]:
        return [each for each in self.passes if each.candidate.depth != "light"] or self.passes

    def _with_curve(self, base: CheckResult, curves: list[Curve]) -> CheckResult:
        """Where the claim varies, the delta is that of the pairs which share the one shown."""
        if base.estimate:
            needed = max(curve.delta(base.epsilon or 0.0) for curve in curves)
            return replace(base, delta_needed=needed, curve=points(curves))
        worst = max(self.passes, key=_closeness)
        stated = worst.claim, _delta_of(worst.candidate), worst.candidate.setup.arguments
        alike = [
            each
            for each in self.passes
            if (each.claim, _delta_of(each.candidate), each.candidate.setup.arguments) == stated
        ]
        return replace(
            base,
            cost=float(max(each.cost for each in alike)),
            delta_needed=max(each.delta_needed or 0.0 for each in alike),
            curve=points([each.curve for each in alike if each.curve]),
        )

    def _with_estimate(self, base: CheckResult) -> CheckResult:
        unit = self.setups[0].kind.symbol
        cost = max(each.cost for each in self.passes)
        upper = float(cost) if float(cost) >= cost else math.nextafter(float(cost), math.inf)
        shorter = [
            each.cost for each in self.passes if 0 < 4 * each.candidate.size <= base.largest_size
        ]
        notes = base.notes
        if shorter and cost > GROWTH * max(shorter):
            notes += ("The cost grew with the size of the input: longer ones may need more.",)
        seen = self.estimated.bounds if self.estimated else None
        lower = seen.bound(unit) if seen else 0.0
        base = _with_limit(base, self.setups[0].kind, upper)
        return replace(base, estimate=Estimate(lower, upper, seen), notes=notes)


def out_of_time(settings: Settings) -> str:
    """The reason for a verdict that the time limit cut short."""
    return f"the time limit of {settings.timeout:g} s was reached"


def timed_out_loading(name: str, settings: Settings) -> CheckResult:
    """The result of a check that never got to its mechanism."""
    reason = f"{out_of_time(settings)} while loading the mechanism"
    return CheckResult("inconclusive", name, settings.seed, reason=reason)


def _with_limit(result: CheckResult, kind: type[Claim], limit: float | None) -> CheckResult:
    if kind.symbol == ZCDP.symbol:
        return replace(result, rho=limit)
    return replace(result, epsilon=limit)


def _delta_of(candidate: Candidate) -> float | None:
    claim = candidate.claim() if candidate.setup.delta is not None else None
    return float(claim.delta) if isinstance(claim, Approximate) else None


def _in_words(pair: Pair) -> str:
    return f"{brief(pair[0])} against {brief(pair[1])}"


def _closeness(passed: Passed) -> tuple[Fraction, Fraction | float]:
    """Orders pairs by their excess over the claim, then by the share of it that they need."""
    if not passed.claim:
        return passed.cost, passed.cost
    return max(passed.cost - passed.claim, Fraction(0)), passed.share


def _refusal(stopped: Stopped) -> tuple[object, Raised]:
    assert isinstance(stopped.outcome, Excluded)
    left, right = stopped.pair
    return left if stopped.outcome.side == "left" else right, stopped.outcome.raised


def _crash(value: object, raised: Raised) -> Crash:
    return Crash(value, raised.kind, raised.message, raised.line)
