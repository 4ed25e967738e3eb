"""A check's proof: for all sizes if it can be had, and else size by size as far as work allows."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from dpcheck.constants import Patience
from dpcheck.interpret.limits import deep_stack
from dpcheck.lang import Mechanism
from dpcheck.privacy.neighbors import Pair, Pairs
from dpcheck.tester.layouts import Layout, is_sized
from dpcheck.tester.options import Settings
from dpcheck.tester.prove.attempts import Proved
from dpcheck.tester.prove.claims import Claimant
from dpcheck.tester.prove.logic.solver import OutOfWork, Solver
from dpcheck.tester.prove.proof import Proof, certificate
from dpcheck.tester.prove.running.values import Unsupported
from dpcheck.tester.setup.relations import describe_relation
from dpcheck.tester.setup.setups import Setup
from dpcheck.tester.values import brief

# In Z3's units, of which it does a few million a second. The first is for each setting of
# the public arguments, and the second for all of them together.
WORK_FOR_ALL_SIZES: Patience[int] = 30_000_000
WORK_SIZE_BY_SIZE: Patience[int] = 24_000_000
# From this size on, a further one is begun only while this share of that work is left.
AMPLE_SIZE: Patience[int] = 8
AMPLE_SHARE: Patience[float] = 0.8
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
    """`proof` is the best so far, and `stopped` says why it is not for all sizes."""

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
        self._name, self._settings, self._deadline = mechanism.name, settings, deadline
        self._solver, self._sized = Solver(settings.proof_effort), is_sized(layout)
        self._claimants = [
            Claimant(self._solver, mechanism.program, layout, setup, settings)
            for setup in ([] if self.stopped else setups)
        ]

    @property
    def is_complete(self) -> bool:
        return self.proof is not None and self.proof.sizes == "all"

    @contextmanager
    def _within(self, work: int) -> Iterator[None]:
        """Whatever goes wrong in the block costs the proof, and never the check."""
        now = time.monotonic()
        self._solver.work = int(work * self._settings.proof_effort)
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
        scripts: list[tuple[str, str]] = []
        with self._within(WORK_FOR_ALL_SIZES * len(self._claimants)):
            for claimant in self._claimants:
                if (proofs := claimant.for_all_sizes()) is None:
                    self.stopped = claimant.obstacle
                    return
                scripts += _described(claimant, "all sizes", proofs)
            if self._claimants:
                self._record("all", scripts)

    def go_size_by_size(self) -> list[tuple[Setup, Pair]]:
        """Pairs on which the proof broke, if it did."""
        scripts: list[tuple[str, str]] = []
        with self._within(WORK_SIZE_BY_SIZE):
            reserve = AMPLE_SHARE * self._solver.work
            for size in count(self._settings.min_size) if self._claimants else ():
                for claimant in self._claimants:
                    if (proofs := claimant.at_size(size)) is None:
                        self.stopped = (
                            f"at size {size}, {claimant.obstacle}"
                            if self._sized
                            else claimant.obstacle
                        )
                        return [(claimant.setup, pair) for pair in claimant.breakers]
                    scripts += _described(claimant, f"size {size}", proofs)
                if all(each.is_real for each in self._claimants):
                    self._record(size if self._sized else "all", scripts)
                    if not any(each.admits_over(size) for each in self._claimants if self._sized):
                        self._record("all", scripts)
                if self.is_complete or not self._sized or size == self._settings.max_size:
                    break
                if self.proof and size >= AMPLE_SIZE and self._solver.work < reserve:
                    break
        return []

    def covers_in_floats(self, setup: Setup, pair: Pair) -> bool:
        """Whether the proof holds of this pair with its noise-free arithmetic done in floats."""
        with self._within(WORK_SIZE_BY_SIZE):
            return next(each for each in self._claimants if each.setup is setup).of_pair(pair)
        return False

    def _record(self, sizes: int | str, scripts: list[tuple[str, str]]) -> None:
        text = certificate(self._name, scripts)
        self.proof = Proof(sizes, self._settings.min_size if self._sized else 0, text)  # type: ignore[arg-type]
        self.stopped = None if sizes == "all" else self.stopped


def _described(claimant: Claimant, sizes: str, proofs: list[Proved]) -> list[tuple[str, str]]:
    setup = claimant.setup
    about = (
        f"{sizes}; {describe_relation(setup.relation)}; arguments {brief(dict(setup.arguments))}"
    )
    return [(about, script) for proof in proofs for script in proof.scripts]
