"""Which strategies to try on the runs of one claim, and in what order."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.neighbors import AddRemove, Linf, Pair, PerElement, Replace
from dpcheck.proof.claims import Claimant, Obstacle, Way
from dpcheck.proof.logic.terms import FALSE, TRUE
from dpcheck.proof.rules.duties import COSTLY
from dpcheck.proof.rules.plans import Unsound
from dpcheck.proof.running.tails import Tail
from dpcheck.proof.two_runs import Failed, Proved, Runs
from dpcheck.search.proofs.attempts import Attempts
from dpcheck.search.proofs.shifts import Strategy
from dpcheck.setup.layouts import is_sized

_LARGEST_SAMPLE: Patience[int] = 10  # size at which strategies are tried out


class Finder:
    """After a failure at one size, `broken` has the runs, the claim and the failed strategies."""

    def __init__(self, claimant: Claimant) -> None:
        self.claimant = claimant
        self.broken: tuple[Runs, Claim, list[Strategy]] | None = None
        self.too_costly = False  # whether the first strategy that was tried failed on its cost
        self._obstacle = "no shifts of the noise were found to try"
        self._attempts: dict[Runs, Attempts] = {}
        self._served: dict[tuple[Way, Tail | None], Strategy] = {}
        relation = claimant.setup.relation
        self._spread = isinstance(relation, PerElement) or (
            type(relation) is Linf and not relation.moved
        )

    def attempts(self, runs: Runs) -> Attempts:
        if runs not in self._attempts:
            self._attempts[runs] = Attempts(runs)
        return self._attempts[runs]

    def find(self, runs: Runs, claim: Claim) -> Proved | Obstacle:
        """A proof of the claim for these runs, or else what stood in its way."""
        if runs.size is None:
            return self._generalised(runs, claim) or Obstacle(self._obstacle)
        failed: list[Strategy] = []
        coupled = (proof for _, proof in self._coupled(runs, claim, failed))
        if proof := next(coupled, None) or runs.summed(claim):
            return proof
        if failed or not self.broken or self.broken[0].size != runs.size:
            self.broken = runs, claim, failed
        return Obstacle(self._obstacle)

    def _strategies(self, runs: Runs, claim: Claim) -> Iterator[Strategy]:
        """The strategies for these runs, from the one that last served."""
        if last := self._served.get((runs.pair.way, runs.tail)):
            yield last
        attempts = self.attempts(runs)
        usual = attempts.planner.strategies(spread=self._spread)
        for strategy in [*usual, *_spending(attempts, claim)]:
            with suppress(Unsound):
                measured = attempts.measured(strategy, claim, reach=claim.degree > 1)
                if measured != last:
                    yield measured

    def _coupled(
        self, runs: Runs, claim: Claim, failed: list[Strategy]
    ) -> Iterator[tuple[Strategy, Proved]]:
        """The strategies that prove the claim of these runs. Those that do not go into `failed`."""
        for strategy in self._strategies(runs, claim):
            with suppress(Unsound):
                result = self.attempts(runs).prove(strategy, claim)
                if isinstance(result, Proved):
                    self._served[runs.pair.way, runs.tail] = strategy
                    yield strategy, result
                else:
                    if not failed:
                        self._obstacle, self.too_costly = str(result), result.unmet.why == COSTLY
                    failed.append(strategy)

    def _generalised(self, runs: Runs, claim: Claim) -> Proved | None:
        """A proof for inputs of any size, by a strategy that works at a small one."""
        attempts, way = self.attempts(runs), runs.pair.way
        likeliest = attempts.planner.strategies(spread=self._spread)[0]
        plainest = [] if likeliest.roles else [likeliest]
        for plain in plainest + _spending(attempts, claim):
            with suppress(Unsound):  # the commonest case needs no trial at a small size
                plain = attempts.measured(plain, claim, reach=claim.degree > 1)
                if isinstance(result := attempts.prove(plain, claim, hasty=True), Proved):
                    self._served[way, runs.tail] = plain
                    return result
        size = self._sample_size()
        small = runs if size is None else self.claimant.runs_of(size, runs.tail).get(way, runs)
        failures: list[Failed] = []
        for strategy, proof in self._coupled(small, claim, []):
            if small is runs:
                return proof
            with suppress(Unsound):
                # The reach is for guesses at the invariants.
                strategy = self.attempts(small).with_reach(strategy, claim)
                if isinstance(result := attempts.prove(strategy, claim), Proved):
                    return result
                failures.append(result)
        if failures:
            self.too_costly = failures[0].unmet.why == COSTLY
            self._obstacle = f"for inputs of any size, {failures[0]}"
        return None

    def _sample_size(self) -> int | None:
        """A small size that the mechanism admits, in every way in which neighbours can differ."""
        claimant = self.claimant
        by_record = isinstance(claimant.setup.relation, AddRemove | Replace)
        least, removed = claimant.settings.min_size, claimant.most_removed
        first = max(removed + 1, least + removed, 2 if by_record else 3)
        if not is_sized(claimant.layout) or first > _LARGEST_SAMPLE:
            return None
        for size in (*range(first, _LARGEST_SAMPLE + 1), *range(first - 1, least, -1)):
            pairs = claimant.runs_of(size, claimant.tails()[0]).values()
            if pairs and all(runs.admitted is not FALSE for runs in pairs):
                return int(size)
        return None

    def runs_at(self, size: int) -> Runs | None:
        """Runs whose longest list has this size, on as few records as the mechanism admits."""
        claimant = self.claimant
        for records in filter(None, claimant.counts_of_records(size)):
            for runs in claimant.runs_of(records, claimant.tails()[0], size).values():
                if not runs.is_refused():
                    return runs
        return None

    def contests(self, runs: Runs) -> Iterator[tuple[Strategy, Claim]]:
        """The strategies with a contest that give equal outputs on these runs, at whatever cost."""
        claim, attempts = self.claimant.claims(runs.size)[0], self.attempts(runs)
        for strategy in self._strategies(runs, claim):
            with suppress(Unsound):
                free = replace(claim, limit=None)
                if attempts.planner.contenders(strategy) and isinstance(
                    attempts.prove(strategy, free), Proved
                ):
                    yield strategy, claim

    def serves_pair(self, pair: Pair) -> bool:
        """Whether a strategy that has served also proves the claim of these two inputs."""
        for (_, tail), strategy in self._served.items():
            runs = self.claimant.runs_on(pair, tail)
            for claim in self.claimant.claims(runs.size) if runs.admitted is TRUE else ():
                with suppress(Unsound):
                    if isinstance(self.attempts(runs).prove(strategy, claim), Proved):
                        return True
        return False


def _spending(attempts: Attempts, claim: Claim) -> list[Strategy]:
    return attempts.planner.spending_delta() if type(claim) is Approximate else []
