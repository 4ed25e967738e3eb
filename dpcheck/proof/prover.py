"""A check's proof: for all sizes if it can be had, and else size by size as far as work allows.

The search is asked about one pair of runs at a time. Which runs make up a size, which sizes are
then covered, and the comparison with real runs are all decided here.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count

from dpcheck.constants import Patience
from dpcheck.core.limits import deep_stack
from dpcheck.privacy.neighbors import Pairs
from dpcheck.proof import domain
from dpcheck.proof.certificate import certificate
from dpcheck.proof.claims import Claimant, Covered, Obstacle, Search
from dpcheck.proof.logic.solver import OutOfWork, Solver
from dpcheck.proof.real_runs.comparison import Mismatch, held_to_real_runs
from dpcheck.proof.running.values import Unsupported
from dpcheck.proof.theorem import Proof, Theorem
from dpcheck.seal import SEAL
from dpcheck.setup.layouts import is_sized
from dpcheck.setup.question import Question

# In Z3's units, of which it does a few million a second. The first is for each setting of
# the public arguments, and the second for all of them together.
WORK_FOR_ALL_SIZES: Patience[int] = 30_000_000
WORK_SIZE_BY_SIZE: Patience[int] = 24_000_000
WORK_FOR_REAL_RUNS: Patience[int] = 500_000_000  # ample, as their number is bounded anyway
# From this size on, a further one is begun only while this share of that work is left.
AMPLE_SIZE: Patience[int] = 8
AMPLE_SHARE: Patience[float] = 0.68
# Of the time that is left, so that the tests still have theirs.
TIME_SHARE: Patience[float] = 0.25
_FRAMES: Patience[int] = 4000  # many of ours also take room on the C stack


def why_no_proof(question: Question) -> str | None:
    """Why there is nothing to prove, if so."""
    if question.settings.pair is not None:
        return "one pair was given"
    if isinstance(question.setups[0].relation, Pairs):
        return "the neighbours are the user's own pairs"
    if question.setups[0].amount is None:
        return "there is no claim to prove"
    return None if question.settings.proof_effort else "no proof was asked for"


class Prover:
    """`theorem` is the best so far, and `stopped` says why it is not for all sizes.

    A proof that real runs contradict is withdrawn, and no other is sought. `withdrawn` says why.
    """

    def __init__(self, question: Question, deadline: float) -> None:
        self.theorem: Theorem | None = None
        self.stopped = why_no_proof(question)
        self._withdrawn: Mismatch | None = None
        self._question, self._settings, self._deadline = question, question.settings, deadline
        self._solver, self._sized = Solver(self._settings.proof_effort), is_sized(question.layout)
        program = question.mechanism.core
        self._claimants = tuple(
            Claimant(self._solver, program, question.layout, setup, self._settings)
            for setup in (() if self.stopped else question.setups)
        )

    @property
    def claimants(self) -> tuple[Claimant, ...]:
        """One for each setting of the public arguments; none if there is nothing to prove."""
        return self._claimants

    @property
    def withdrawn(self) -> Mismatch | None:
        return self._withdrawn

    @property
    def is_complete(self) -> bool:
        return self.theorem is not None and self.theorem.domain.sizes == "all"

    @contextmanager
    def _within(self, work: float) -> Iterator[None]:
        """Whatever goes wrong in the block costs the proof, and never the check."""
        now = time.monotonic()
        self._solver.work = int(work)
        self._solver.deadline = now + TIME_SHARE * (self._deadline - now)
        try:
            with deep_stack(_FRAMES):
                yield
        except (OutOfWork, Unsupported) as error:
            self.stopped = self.stopped or str(error)
        except RecursionError:
            self.stopped = "a list holds itself, or calls nest too deeply"
        except Exception as error:
            self.stopped = f"a fault in the prover ({type(error).__name__}: {error})"

    @contextmanager
    def aside(self) -> Iterator[None]:
        """A budget for queries that are no part of the proof. A failure only ends the block."""
        stopped = self.stopped
        with self._within(WORK_SIZE_BY_SIZE * self._settings.proof_effort):
            yield
        self.stopped = stopped

    def try_all_sizes(self, search: Search) -> None:
        """Prove the claim of inputs whose size is one more unknown."""
        if self._withdrawn or not self._claimants:
            return
        covered: list[Covered] = []
        complete = False
        with self._within(WORK_FOR_ALL_SIZES * len(self._claimants) * self._settings.proof_effort):
            for claimant in self._claimants:
                cases = claimant.for_all_sizes(search)
                if isinstance(cases, Obstacle):
                    self.stopped = cases.reason
                    return
                covered += cases
            complete = True
        if complete:
            self._accept(covered, largest=None, is_all=True)

    def go_size_by_size(self, search: Search) -> Claimant | None:
        """Prove each size in turn, from the least. Gives the claimant that had no proof, if any."""
        if self._withdrawn or not self._claimants:
            return None
        covered: list[Covered] = []
        not_vacuous: set[Claimant] = set()
        stuck: Claimant | None = None
        reached: tuple[list[Covered], int, bool] | None = None
        with self._within(WORK_SIZE_BY_SIZE * self._settings.proof_effort):
            reserve = AMPLE_SHARE * self._solver.work
            for size in count(self._settings.min_size):
                cases = self._at_size(size, search)
                if isinstance(cases, Claimant):
                    stuck = cases
                    break
                covered = [x for x in covered if not any(y.includes(x) for y in cases)] + cases
                for case in cases:
                    if case.claimant not in not_vacuous and case.is_real():
                        not_vacuous.add(case.claimant)
                if len(not_vacuous) == len(self._claimants):
                    # An input without lists or dicts has but one size.
                    reached = covered, size, not self._sized
                    if self._sized and (refused := self._refused_over(size)):
                        reached = covered + refused, size, True
                        break
                if not self._sized or size == self._settings.max_size:
                    break
                if reached and size >= AMPLE_SIZE and self._solver.work < reserve:
                    break
        if reached:
            self._accept(*reached)
        return stuck

    def _at_size(self, size: int, search: Search) -> list[Covered] | Claimant:
        """The cases of every setting, or else the first claimant that has no proof."""
        covered: list[Covered] = []
        for claimant in self._claimants:
            cases = claimant.at_size(size, search)
            if isinstance(cases, Obstacle):
                self.stopped = f"at size {size}, {cases.reason}" if self._sized else cases.reason
                return claimant
            covered += cases
        return covered

    def _refused_over(self, size: int) -> list[Covered]:
        """The cases of all longer inputs, if the mechanism refuses them under every setting."""
        refused = [claimant.refusing_over(size) for claimant in self._claimants]
        return list(chain(*refused)) if all(refused) else []

    def _accept(self, covered: list[Covered], largest: int | None, is_all: bool) -> None:
        """The one place where a theorem is made. Its proofs go up to the `largest` size, if any."""
        short_of_all = None if is_all else self.stopped
        self.stopped, work = None, self._solver.work  # of which the real runs take none
        mechanism = self._question.mechanism
        with self._within(WORK_FOR_REAL_RUNS):
            agreement = held_to_real_runs(mechanism, covered, largest)
            if agreement.mismatch:
                self.theorem, self._withdrawn = None, agreement.mismatch
                self.stopped = "a proof was withdrawn, because it disagrees with real runs"
                return
            proof = Proof(
                "all" if is_all or largest is None else largest,
                self._settings.min_size if self._sized else 0,
                refused=domain.refused_sizes(covered),
                real_runs=agreement.runs,
                longest_run=agreement.longest,
            )
            proof = replace(proof, assumes=domain.assumptions(proof, covered))
            proof = replace(proof, certificate=certificate(mechanism, proof, covered))
            self.theorem = Theorem(self._question, proof, seal=SEAL)
            self.stopped, self._solver.work = short_of_all, work
        if not self.theorem:
            self.stopped = f"a proof was found, but could not be checked: {self.stopped}"
