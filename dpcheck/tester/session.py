"""One check from start to end. It can give its result at any moment, as a time limit demands."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from dpcheck.constants import Coverage, Cutoff, Patience
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import Approximate
from dpcheck.privacy.neighbors import magnitude, numbers_in
from dpcheck.report.candidates import NO_ANSWER, Candidate, Caution, Passed
from dpcheck.report.failures import Stopped
from dpcheck.report.record import Record
from dpcheck.search.coupling.outcomes import Excluded, Inconclusive, NoCoupling, TestedOnly
from dpcheck.search.pairs import cautions
from dpcheck.search.pairs.sketch import Sketcher
from dpcheck.search.pairs.sources import PairSource
from dpcheck.search.runner import Runner
from dpcheck.setup.options import Settings
from dpcheck.setup.question import Question, ask
from dpcheck.setup.values import length_of
from dpcheck.traces.limits import LimitReached

if TYPE_CHECKING:
    from dpcheck.proof.prover import Prover
    from dpcheck.search.proofs.proof_search import ProofSearch

# After this many pairs without an answer, further ones are unlikely to give one.
MOST_DOUBTS = Cutoff(4, "checks ended early, after several pairs had no answer")
# Most faulty mechanisms fail on one of the first few pairs, and then need no prover.
PAIRS_BEFORE_PROOF: Coverage[int] = 6
# With no claim, the curve is that of so many pairs. Each must have an epsilon at this delta.
CURVE_PAIRS: Coverage[int] = 3
LOOSEST_DELTA: Patience[Fraction] = Fraction(1, 2)
# With fewer seconds than this, the tests come first, so that the proof cannot take their time.
AMPLE_TIME: Patience[float] = 120.0
# Beside larger numbers, floats may lose some of the noise.
EXACT_BELOW: Patience[float] = 1e6
_WITHDRAWN = "A proof was withdrawn because it disagrees with real runs"
_NOT_AS_MODELLED = (
    "On some input, the code does not compute what the prover expected; the note says where. If "
    "floats round or overflow there, the tests may not see what that leaks."
)


class Session:
    """Tests pairs until one fails, and keeps what it learns in `record`."""

    def __init__(self, mechanism: Mechanism, settings: Settings, deadline: float) -> None:
        self._mechanism, self._settings, self._deadline = mechanism, settings, deadline
        self._runner = Runner(mechanism, settings, deadline)
        self.record = Record(mechanism, settings)
        self._proof_search: ProofSearch | None = None

    def run(self) -> None:
        """Run the check to its end, or to the deadline."""
        record = self.record
        question = record.question = ask(self._mechanism, self._settings, self._deadline)
        if question.guessed:
            private = question.setups[0].private
            record.notes.append(
                f"{private} has no full annotation; it was taken as {question.guessed}."
            )
        source = PairSource(self._mechanism, self._settings, question.setups, question.layout)
        failure = self._test(self._proving_early(source, question))
        if record.complete and record.passes and not (failure or record.doubts):
            failure = self._test_where_the_proof_breaks(source, question)
            self._look_at_printing()
        record.settle_unbounded()
        if not record.complete:
            return
        failure = failure or next(iter(record.doubts), None)
        if failure or record.setups[0].amount is None:
            self._measure(failure, source)

    def _measure(self, failure: Stopped | None, source: PairSource) -> None:
        """Seek a witness of the failure, or else estimate the loss."""
        from dpcheck.search.refute import investigation  # a claim that passes does without

        record = self.record
        if failure:
            for record.finding in investigation.investigate(
                failure, self._runner, source, self._settings
            ):
                record.total_traces = self._runner.total_traces
            self._compare_with_proof()
        elif record.passes:
            worst = max(record.passes, key=lambda each: (each.cost, -each.candidate.size)).candidate
            with suppress(LimitReached):
                lead = investigation.scout(worst, self._runner)
                record.estimated = investigation.measure(worst, lead, self._runner)
        if record.setups[0].amount is None and record.setups[0].delta is None:
            self._estimate_curve(source)

    def _estimate_curve(self, source: PairSource) -> None:
        """With no claim: the curve of the costliest pairs, and of more if one had no coupling."""
        record = self.record
        ranked = sorted(record.passes, key=lambda each: (-each.cost, each.candidate.size))
        chosen = [each.candidate for each in ranked[:CURVE_PAIRS]]
        if record.finding:
            failure = record.finding.failure
            chosen += [replace(failure.candidate, pair=failure.pair), *source.amplified()]
        setups = {id(x): replace(x, kind=Approximate, delta=LOOSEST_DELTA) for x in record.setups}
        tested = []
        for each in chosen:
            result = self._runner.run(replace(each, setup=setups[id(each.setup)], depth="light"))
            if isinstance(result, Passed) and result.curve:
                tested.append(result.tested)
            elif isinstance(result, Passed) or not isinstance(result.outcome, Excluded):
                return
        record.for_curve = tested

    def _test(self, candidates: Iterable[Candidate]) -> Stopped | None:
        """The first pair for which no coupling is found."""
        record, failure = self.record, None
        record.complete = False
        for candidate in candidates:
            record.current = candidate
            result = self._runner.run(candidate)
            record.total_traces = self._runner.total_traces
            if candidate.caveat:
                record.warn(result)
            elif isinstance(result, Passed):
                record.add(result)
            elif isinstance(result.outcome, Excluded):
                record.refused.append(result)
                record.skips.update(result.outcome.skips)
            elif isinstance(result.outcome, Inconclusive):
                if result.outcome.timed_out:
                    return None
                if isinstance(result.outcome, TestedOnly) and (
                    record.proof or not candidate.optional
                ):
                    record.unbounded.append(result)
                    continue
                if candidate.optional:
                    record.skips.add(NO_ANSWER)
                    continue
                record.doubts.append(result)
                if len(record.doubts) == MOST_DOUBTS.at:
                    record.skips.add(MOST_DOUBTS)
                    break
            else:
                failure = result
                break
        record.complete = True
        return failure

    def _proving_early(self, source: PairSource, question: Question) -> Iterator[Candidate]:
        """The pairs to test. After the first few the prover has its turn, and may shorten them."""
        for candidate in source.candidates(self.record):
            yield candidate
            ample = self._deadline - time.monotonic() > AMPLE_TIME
            if not self._proof_search and ample and len(self.record.passes) >= PAIRS_BEFORE_PROOF:
                source.proved = self._prove_all_sizes(question).prover.is_complete

    def _prove_all_sizes(self, question: Question) -> "ProofSearch":
        self.record.proof_stopped = "the time limit was reached"
        # A check that fails early does without.
        from dpcheck.search.proofs.proof_search import ProofSearch

        search = self._proof_search = ProofSearch(question, self._deadline)
        search.try_all_sizes()
        self._take_proof(search.prover)
        return search

    def _take_proof(self, prover: "Prover") -> None:
        record = self.record
        if prover.withdrawn and prover.stopped != record.proof_stopped:
            record.notes.append(f"{_WITHDRAWN}, so the tests ran in full: {prover.withdrawn}.")
            record.cautions[_WITHDRAWN] = Caution(_NOT_AS_MODELLED, str(prover.withdrawn))
        record.theorem, record.proof_stopped = prover.theorem, prover.stopped

    def _look_at_printing(self) -> None:
        """Equal outputs may print differently, on pairs that no search has looked at."""
        for setup in self.record.setups:
            tested = [x.candidate for x in self.record.passes if x.candidate.setup is setup]
            sketcher = Sketcher(self._mechanism.core, setup)
            cautions.look_at_printing(self.record, sketcher, tested)

    def _test_where_the_proof_breaks(
        self, source: PairSource, question: Question
    ) -> Stopped | None:
        """Short of a proof for all sizes, prove what can be, and test the pair that ends that."""
        search = self._proof_search or self._prove_all_sizes(question)
        prover = search.prover
        broken = [] if prover.is_complete else search.go_size_by_size()
        self._take_proof(prover)
        candidates = [Candidate(*each, "deep") for each in broken]
        if prover.withdrawn and prover.withdrawn.run:
            candidates += source.near(*prover.withdrawn.run)
        return self._test(candidates) if candidates else None

    def _compare_with_proof(self) -> None:
        """A proved mechanism can still leak through floats. Any other finding is our fault."""
        record, finding = self.record, self.record.finding
        if not (finding and record.proof and isinstance(finding.failure.outcome, NoCoupling)):
            return
        setup, pair = finding.failure.candidate.setup, finding.failure.pair
        if not all(record.proof.covers(length_of(side)) for side in pair):
            return
        moderate = all(magnitude(x) < EXACT_BELOW for x in numbers_in(pair))
        search = self._proof_search
        if not (moderate and search and search.covers_in_floats(setup, pair)):
            record.notes.append(
                "Over the reals the claim is proved, so look at what floats do here."
            )
        elif record.is_disproved():
            record.notes.append(
                f"{_WITHDRAWN}: the claim was {record.proof}, yet these runs disprove it. "
                "Please report this as a fault of DPCheck."
            )
        else:
            record.disputed = True
