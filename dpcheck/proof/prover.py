"""A check's proof: for all sizes if it can be had, and else size by size as far as work allows."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count
from typing import Literal, TypeAlias

from dpcheck.constants import Patience
from dpcheck.lang import Mechanism
from dpcheck.privacy.neighbors import Pair, Pairs
from dpcheck.proof import domain
from dpcheck.proof.certificate import certificate
from dpcheck.proof.claims import Claimant, Covered
from dpcheck.proof.logic.solver import OutOfWork, Solver
from dpcheck.proof.real_runs.comparison import Mismatch, held_to_real_runs
from dpcheck.proof.running.values import Unsupported
from dpcheck.proof.theorem import Proof
from dpcheck.search.proofs import suspects
from dpcheck.setup.layouts import Layout, is_sized
from dpcheck.setup.options import Settings
from dpcheck.setup.setups import Setup
from dpcheck.traces.limits import deep_stack

Sizes: TypeAlias = Literal["all"] | int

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


def why_no_proof(setups: list[Setup], settings: Settings) -> str | None:
    """Why there is nothing to prove, if so."""
    if settings.pair is not None:
        return "one pair was given"
    if isinstance(setups[0].relation, Pairs):
        return "the neighbours are the user's own pairs"
    if setups[0].amount is None:
        return "there is no claim to prove"
    return None if settings.proof_effort else "no proof was asked for"


class Prover:
    """`proof` is the best so far, and `stopped` says why it is not for all sizes.

    A proof that real runs contradict is withdrawn, and no other is sought. `withdrawn` says why.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        layout: Layout,
        setups: list[Setup],
        settings: Settings,
        deadline: float,
    ) -> None:
        self.proof: Proof | None = None
        self.stopped = why_no_proof(setups, settings)
        self.withdrawn: Mismatch | None = None
        self._mechanism, self._settings, self._deadline = mechanism, settings, deadline
        self._solver, self._sized = Solver(settings.proof_effort), is_sized(layout)
        self._claimants = [
            Claimant(self._solver, mechanism.program, layout, setup, settings)
            for setup in ([] if self.stopped else setups)
        ]

    @property
    def is_complete(self) -> bool:
        return self.proof is not None and self.proof.sizes == "all"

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

    def try_all_sizes(self) -> None:
        covered: list[Covered] = []
        complete = False
        with self._within(WORK_FOR_ALL_SIZES * len(self._claimants) * self._settings.proof_effort):
            for claimant in self._claimants:
                if (cases := claimant.for_all_sizes()) is None:
                    self.stopped = claimant.obstacle
                    return
                covered += cases
            complete = True
        if complete and covered:
            self._accept("all", covered, None)

    def go_size_by_size(self) -> list[tuple[Setup, Pair]]:
        """Pairs on which the proof broke, if it did."""
        if self.withdrawn or not self._claimants:
            return []
        covered: list[Covered] = []
        reached: tuple[Sizes, list[Covered], int] | None = None
        with self._within(WORK_SIZE_BY_SIZE * self._settings.proof_effort):
            reserve = AMPLE_SHARE * self._solver.work
            for size in count(self._settings.min_size):
                if (cases := self._at_size(size)) is None:
                    break
                covered = [x for x in covered if not any(y.includes(x) for y in cases)] + cases
                if all(each.is_real for each in self._claimants):
                    reached = size, covered, size
                    refusing = [each.refusing_over(size) for each in self._claimants if self._sized]
                    if all(refusing):
                        reached = "all", [*covered, *chain(*refusing)], size
                        break
                if not self._sized or size == self._settings.max_size:
                    break
                if reached and size >= AMPLE_SIZE and self._solver.work < reserve:
                    break
        if reached:
            self._accept(*reached)
        return [] if self.is_complete else self._suspects()

    def _at_size(self, size: int) -> list[Covered] | None:
        """The cases of every setting, if each has a proof."""
        covered: list[Covered] = []
        for claimant in self._claimants:
            if (cases := claimant.at_size(size)) is None:
                self.stopped = f"at size {size}, " * self._sized + claimant.obstacle
                return None
            covered += cases
        return covered

    def _suspects(self) -> list[tuple[Setup, Pair]]:
        """Each search has a budget of its own, as the proof has mostly used up its own."""
        found: list[tuple[Setup, Pair]] = []
        stopped = self.stopped
        for search in (suspects.too_costly_contests, suspects.at_the_broken_size):
            with self._within(WORK_SIZE_BY_SIZE * self._settings.proof_effort):
                for claimant in self._claimants:
                    found += ((claimant.setup, pair) for pair in search(claimant))
        self.stopped = stopped
        return found

    def covers_in_floats(self, setup: Setup, pair: Pair) -> bool:
        """Whether the proof holds of this pair with its noise-free arithmetic done in floats."""
        with self._within(WORK_SIZE_BY_SIZE * self._settings.proof_effort):
            return next(each for each in self._claimants if each.setup is setup).of_pair(pair)
        return False

    def _accept(self, sizes: Sizes, covered: list[Covered], largest: int | None) -> None:
        """The one place where a proof is made. Its cases go up to the `largest` size, if any."""
        short_of_all, self.stopped = None if sizes == "all" else self.stopped, None
        work = self._solver.work  # of which the real runs take none
        with self._within(WORK_FOR_REAL_RUNS):
            agreement = held_to_real_runs(self._mechanism, covered, largest)
            if agreement.mismatch:
                self.withdrawn = agreement.mismatch
                self.stopped = "a proof was withdrawn, because it disagrees with real runs"
                return
            proof = Proof(
                sizes,
                self._settings.min_size if self._sized else 0,
                refused=domain.refused_sizes(covered),
                real_runs=agreement.runs,
                longest_run=agreement.longest,
            )
            proof = replace(proof, assumes=domain.assumptions(proof, covered))
            self.proof = replace(proof, certificate=certificate(self._mechanism, proof, covered))
            self.stopped, self._solver.work = short_of_all, work
        if not self.proof:
            self.stopped = f"a proof was found, but could not be checked: {self.stopped}"
