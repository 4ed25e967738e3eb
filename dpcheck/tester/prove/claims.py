"""The proof of one claim, at one setting of the public arguments."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any, TypeAlias

from dpcheck.constants import Coverage, Patience
from dpcheck.errors import InputError
from dpcheck.interpret.symbolic.draws import families_in
from dpcheck.lang import tree
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.neighbors import AddRemove, Linf, Pair, PerElement, Replace
from dpcheck.tester.layouts import DictOf, Layout, ListOf, conform, is_sized, nesting
from dpcheck.tester.options import Settings
from dpcheck.tester.prove.attempts import Failed, Proved, Runs
from dpcheck.tester.prove.logic.solver import Query, Solver
from dpcheck.tester.prove.logic.terms import FALSE, TRUE, least, lt
from dpcheck.tester.prove.rules.deltas import implying
from dpcheck.tester.prove.rules.inputs import Neighbors, neighbors, within_bounds_of
from dpcheck.tester.prove.rules.plans import Unsound
from dpcheck.tester.prove.rules.stated import Hidden, as_term, on_unknowns, shown, with_terms
from dpcheck.tester.prove.running.tails import Tail, tail_of
from dpcheck.tester.prove.running.values import Unsupported, Value, constant
from dpcheck.tester.prove.search.breakers import breaking_pair, repeating
from dpcheck.tester.prove.search.shifts import Strategy
from dpcheck.tester.setup.callbacks import call_by_name
from dpcheck.tester.setup.setups import Setup
from dpcheck.tester.values import size_of

Way: TypeAlias = tuple[int, ...]  # see `Neighbors.way`

_LARGEST_SAMPLE: Patience[int] = 10  # size at which strategies are tried out
_MOST_BROKEN: Patience[int] = 6  # strategies that one pair is to break, or else the likeliest alone
# A pair that breaks the claim by these factors is sought first, as it is easier to confirm.
_MARGINS: Coverage[tuple[Fraction, ...]] = (Fraction(3, 2), Fraction(101, 100), Fraction(1))


@dataclass
class Claimant:
    """After a failure, `obstacle` says what it was, and `breakers` may have pairs that show it."""

    solver: Solver
    program: tree.Program
    layout: Layout
    setup: Setup
    settings: Settings
    obstacle: str = "no shifts of the noise were found to try"
    breakers: list[Pair] = field(default_factory=list)
    is_real: bool = False  # some two inputs, with runs that return, are covered size by size
    _runs: dict[tuple[int | None, Tail | None], dict[Way, Runs]] = field(default_factory=dict)
    _served: dict[tuple[Way, Tail | None], Strategy] = field(default_factory=dict)

    def _hidden(self, size: int | None) -> list[Any]:
        """Inputs of the lengths that a pair of this size has, whose values cannot be read."""
        listed = size is not None and isinstance(self.layout, ListOf)
        sizes = range(size - self._shrinks(), size + 1) if listed else ()  # type: ignore[operator]
        return [[Hidden()] * max(each, 0) for each in sizes] or [Hidden()]

    def _stated(self, size: int | None) -> list[Claim] | None:
        """Claims of which each implies the user's; None if that reads the input's values."""
        try:
            claims = [
                self.setup.claim_on(x, x, self.settings.tolerance) for x in self._hidden(size)
            ]
        except InputError:
            return None
        lowest = {name: min(vars(each)[name] for each in claims) for name in vars(claims[0])}
        return implying(replace(claims[0], **lowest), families_in(self.program))

    def _claims(self, size: int | None) -> list[Claim]:
        """Where the claim reads the values, it is all in each pair's `limit`."""
        if (claims := self._stated(size)) is None and self.setup.delta is not None:
            raise Unsupported("a claim with a delta depends on the input")
        return claims or [self.setup.kind(Fraction(0), self.settings.tolerance)]

    def _neighbors(self, size: int | None) -> list[Neighbors]:
        """Every pair of this size. The user's functions get unknowns for values that they read."""
        setup, layout = self.setup, self.layout

        def called(function: Any, side: Value, read: Callable[[Any], Any]) -> Any:
            if size is None and is_sized(layout):
                raise Unsupported("the claim or the neighbours depend on the input")
            try:
                named = {setup.private: shown(side), **setup.arguments}
                return read(call_by_name(on_unknowns(function), named, ""))
            except (InputError, TypeError):
                raise Unsupported(
                    "the claim or the neighbours branch on the input's values"
                ) from None

        try:
            relation = setup.relation_at(self._hidden(size)[-1])
            pairs = list(neighbors(layout, relation, size, self.settings.min_size))
        except InputError:
            assert isinstance(setup.relation, PerElement)
            bounds = partial(called, setup.relation.bounds, read=with_terms)
            pairs = [within_bounds_of(layout, setup.relation, size or 0, bounds)]
        if self._stated(size) is None:
            limits = ([called(setup.amount, x, as_term) for x in pair.sides] for pair in pairs)
            return [replace(pair, limit=least(*x)) for pair, x in zip(pairs, limits, strict=True)]
        return pairs

    def _shrinks(self) -> int:
        relation = self.setup.relation
        return int(relation.radius) if isinstance(relation, AddRemove) else 0

    def _pairs(self, size: int | None, tail: Tail | None) -> dict[Way, Runs]:
        if (size, tail) not in self._runs:
            self.solver.spend()
            self._runs[size, tail] = {
                pair.way: Runs(self.solver, self.program, self.setup.arguments, pair, size, tail)
                for pair in self._neighbors(size)
            }
        return self._runs[size, tail]

    def _tails(self) -> list[Tail | None]:
        return [*filter(None, [tail_of(self.program)]), None]

    @property
    def _spread(self) -> bool:
        relation = self.setup.relation
        return isinstance(relation, PerElement) or (type(relation) is Linf and not relation.moved)

    def _strategies(self, runs: Runs, claim: Claim, tail: Tail | None) -> Iterator[Strategy]:
        """The strategies for these runs, from the one that last served."""
        last = self._served.get((runs.pair.way, tail))
        yield from [last] if last else []
        for strategy in [*runs.planner.strategies(spread=self._spread), *_spending(runs, claim)]:
            with suppress(Unsound):
                if (measured := runs.measured(strategy, claim, reach=claim.degree > 1)) != last:
                    yield measured

    def _coupled(
        self, runs: Runs, claim: Claim, tail: Tail | None, failed: list[Strategy]
    ) -> Iterator[tuple[Strategy, Proved]]:
        """The strategies that prove the claim of these runs. Those that do not go into `failed`."""
        for strategy in self._strategies(runs, claim, tail):
            with suppress(Unsound):
                result = runs.prove(strategy, claim)
                if isinstance(result, Proved):
                    self._served[runs.pair.way, tail] = strategy
                    yield strategy, result
                else:
                    self.obstacle = self.obstacle if failed else str(result)
                    failed.append(strategy)

    def at_size(self, size: int) -> list[Proved] | None:
        """A proof for all pairs whose longer input has this size."""
        broken = None
        for claim in self._claims(size):
            for tail in self._tails():
                proofs = []
                for runs in self._pairs(size, tail).values():
                    failed: list[Strategy] = []
                    if runs.admitted is FALSE:
                        continue
                    coupled = (proof for _, proof in self._coupled(runs, claim, tail, failed))
                    if not (proof := next(coupled, None) or runs.summed(claim)):
                        broken = (runs, claim, failed) if failed or not broken else broken
                        break
                    proofs.append(proof)
                    self.is_real = self.is_real or runs.is_real(proof)
                else:
                    return proofs
        if broken and size <= (self.settings.max_size or size):
            self._note_breaker(*broken)
        return None

    def of_pair(self, pair: Pair) -> bool:
        """Whether a strategy that has served also proves the claim of these two inputs."""
        size = max(map(size_of, pair))
        limit = 0 if self._stated(size) else self.setup.claim_at(*pair)
        given = Neighbors((constant(pair[0]), constant(pair[1])), limit=limit)
        for (_, tail), strategy in self._served.items():
            runs = Runs(self.solver, self.program, self.setup.arguments, given, size, tail)
            for claim in self._claims(size):
                with suppress(Unsound):
                    if runs.admitted is TRUE and isinstance(runs.prove(strategy, claim), Proved):
                        return True
        return False

    def _note_breaker(self, runs: Runs, claim: Claim, failed: list[Strategy]) -> None:
        for margin, broken in product(_MARGINS, dict.fromkeys((min(len(failed), _MOST_BROKEN), 1))):
            wider = replace(claim, limit=(claim.limit or Fraction(0)) * margin)
            failures = [runs.failure(strategy, wider) for strategy in failed[:broken]]
            if found := breaking_pair(self.solver, runs.pair, failures):
                with suppress(InputError, OverflowError):
                    left, right = (conform(_in_floats(side), self.layout, "") for side in found)
                    if left != right and self.setup.admits(left, right):
                        self.breakers += [
                            (left, right),
                            *filter(self._admits, repeating((left, right))),
                        ]
                        return

    def _admits(self, pair: Pair) -> bool:
        return len(pair[0]) <= (self.settings.max_size or math.inf) and self.setup.admits(*pair)

    def sample_size(self) -> int | None:
        """A small size that the mechanism admits, in every way in which neighbours can differ."""
        by_record = isinstance(self.setup.relation, AddRemove | Replace)
        first: int = max(
            self._shrinks() + 1, self.settings.min_size + self._shrinks(), 3 - by_record
        )
        sizes = [*range(first, _LARGEST_SAMPLE + 1), *range(first - 1, self.settings.min_size, -1)]
        for size in sizes if is_sized(self.layout) and first <= _LARGEST_SAMPLE else ():
            pairs = self._pairs(size, self._tails()[0]).values()
            if pairs and all(runs.admitted is not FALSE for runs in pairs):
                return int(size)
        return None

    def for_all_sizes(self) -> list[Proved] | None:
        """A proof for every size, by strategies that work at a small one."""
        claims, obstacle = self._claims(None), ""
        for claim in claims:
            for tail in self._tails():
                proofs: dict[Way, Proved] = {}
                for pair in self._neighbors(None):
                    if not (proof := self._generalised(pair.way, claim, tail)):
                        break
                    proofs[pair.way] = proof
                else:
                    if any(self._pairs(None, tail)[way].is_real(proofs[way]) for way in proofs):
                        return list(proofs.values())
                    self.obstacle = "no two neighbours were found on which the mechanism returns"
                obstacle = self.obstacle if claim is claims[0] else obstacle
        self.obstacle = obstacle
        return None

    def _generalised(self, way: Way, claim: Claim, tail: Tail | None) -> Proved | None:
        runs = self._pairs(None, tail)[way]
        likeliest = runs.planner.strategies(spread=self._spread)[0]
        for plain in [likeliest] * (not likeliest.roles) + _spending(runs, claim):
            with suppress(Unsound):  # the commonest case needs no trial at a small size
                plain = runs.measured(plain, claim, reach=claim.degree > 1)
                if isinstance(result := runs.prove(plain, claim, hasty=True), Proved):
                    self._served[way, tail] = plain
                    return result
        size = self.sample_size()
        small = runs if size is None else self._pairs(size, tail).get(way, runs)
        failures: list[Failed] = []
        for strategy, proof in self._coupled(small, claim, tail, []):
            if small is runs:
                return proof
            with suppress(Unsound):
                strategy = small.with_reach(strategy, claim)  # for guesses at the invariants
                if isinstance(result := runs.prove(strategy, claim), Proved):
                    return result
                failures.append(result)
        if failures:
            self.obstacle = f"for inputs of any size, {failures[0]}"
        return None

    def admits_over(self, size: int) -> bool:
        """Whether the mechanism may take an input that is longer, or has longer inner lists."""
        if nesting(self.layout) > 1 or not isinstance(self.layout, ListOf | DictOf):
            return True
        try:
            pairs = self._pairs(None, self._tails()[0]).values()
        except Unsupported:
            return True
        for runs in pairs:
            assert runs.pair.size
            longer = lt(size, runs.pair.size() - min(runs.pair.way))
            if Query(self.solver, [runs.admitted, longer]).satisfiable():
                return True
        return False


def _spending(runs: Runs, claim: Claim) -> list[Strategy]:
    return runs.planner.spending_delta() if type(claim) is Approximate else []


def _in_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {_in_floats(key): _in_floats(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_in_floats, value))
    return float(value) if isinstance(value, Fraction) else value
