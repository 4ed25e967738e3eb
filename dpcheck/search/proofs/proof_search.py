"""A check's search for a proof, and for pairs to test where that breaks."""

from dpcheck.privacy.claims import Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.proof.claims import Claimant, Obstacle
from dpcheck.proof.prover import Prover
from dpcheck.proof.two_runs import Proved, Runs
from dpcheck.search.proofs import suspects
from dpcheck.search.proofs.finder import Finder
from dpcheck.setup.question import Question
from dpcheck.setup.setups import Setup


class ProofSearch:
    """Proposes proofs to `prover`, which alone says what they amount to."""

    def __init__(self, question: Question, deadline: float) -> None:
        self.prover = Prover(question, deadline)
        self._finders = {claimant: Finder(claimant) for claimant in self.prover.claimants}

    def _find(self, claimant: Claimant, runs: Runs, claim: Claim) -> Proved | Obstacle:
        return self._finders[claimant].find(runs, claim)

    def try_all_sizes(self) -> None:
        self.prover.try_all_sizes(self._find)

    def go_size_by_size(self) -> list[tuple[Setup, Pair]]:
        """Pairs on which the proof broke, if it did."""
        if self.prover.withdrawn:
            return []
        stuck = self.prover.go_size_by_size(self._find)
        for claimant, finder in self._finders.items():
            if claimant is not stuck:
                finder.broken = None
        return [] if self.prover.is_complete else self._suspects()

    def _suspects(self) -> list[tuple[Setup, Pair]]:
        """Each search has a budget of its own, as the proof has mostly used up its own."""
        found: list[tuple[Setup, Pair]] = []
        for search in (suspects.too_costly_contests, suspects.at_the_broken_size):
            with self.prover.aside():
                for claimant, finder in self._finders.items():
                    found += ((claimant.setup, pair) for pair in search(finder))
        return found

    def covers_in_floats(self, setup: Setup, pair: Pair) -> bool:
        """Whether the proof holds of this pair with its noise-free arithmetic done in floats."""
        with self.prover.aside():
            finder = next(x for x in self._finders.values() if x.claimant.setup is setup)
            return finder.serves_pair(pair)
        return False
