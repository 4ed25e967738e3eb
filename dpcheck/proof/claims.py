"""The proof of one claim, at one setting of the public arguments."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

from dpcheck.constants import Margin, Patience
from dpcheck.errors import InputError
from dpcheck.lang import tree
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.neighbors import AddRemove, Linf, Pair, PerElement, Replace
from dpcheck.proof.logic.solver import Query, Solver
from dpcheck.proof.logic.terms import FALSE, TRUE, Term, le, least, lift, lt
from dpcheck.proof.rules.deltas import implying
from dpcheck.proof.rules.duties import COSTLY
from dpcheck.proof.rules.inputs import Neighbors, neighbors, within_bounds_of
from dpcheck.proof.rules.plans import Unsound
from dpcheck.proof.rules.stated import (
    Hidden,
    as_term,
    is_blind,
    on_unknowns,
    shown,
    with_terms,
)
from dpcheck.proof.running.tails import Tail, tail_of
from dpcheck.proof.running.values import Unsupported, Value, constant
from dpcheck.proof.two_runs import Failed, Proved, Runs
from dpcheck.search.proofs.shifts import Strategy
from dpcheck.setup.callbacks import call_by_name, takes
from dpcheck.setup.layouts import DictOf, Layout, ListOf, is_sized, nesting
from dpcheck.setup.options import Settings
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import size_of
from dpcheck.traces.symbolic.draws import families_in

Way: TypeAlias = tuple[int, ...]  # see `Neighbors.way`

_CLAIM_ROUNDING: Margin[Fraction] = Fraction(1, 2**48)  # of a claim that is worked out in floats
_LARGEST_SAMPLE: Patience[int] = 10  # size at which strategies are tried out


@dataclass(frozen=True, eq=False)
class Covered:
    """Some pairs of inputs, of which `claim` is proved. Without a `proof`, they are refused."""

    claimant: "Claimant"
    runs: Runs
    claim: Claim
    inner: int | None  # the most items of a list inside them
    proof: Proved | None

    def includes(self, other: "Covered") -> bool:
        """Whether these are the same pairs as the other's, but for allowing longer inner lists."""
        ours, theirs = ((x.claimant, x.runs.size, x.runs.pair.way) for x in (self, other))
        return ours == theirs and (self.inner or 0) >= (other.inner or 0)


@dataclass(eq=False)
class Claimant:
    """After a failure, `obstacle` says what it was, and `broken` has the runs and strategies."""

    solver: Solver
    program: tree.Program
    layout: Layout
    setup: Setup
    settings: Settings
    obstacle: str = "no shifts of the noise were found to try"
    broken: tuple[Runs, Claim, list[Strategy]] | None = None
    too_costly: bool = False  # whether the first strategy that was tried failed on its cost
    is_real: bool = False  # some two inputs, with runs that return, are covered size by size
    _runs: dict[tuple[int | None, int | None, Tail | None], dict[Way, Runs]] = field(
        default_factory=dict
    )
    _served: dict[tuple[Way, Tail | None], Strategy] = field(default_factory=dict)

    def _hidden(self, size: int | None) -> list[Any]:
        """Inputs of the lengths that a pair of this size has, whose values cannot be read."""
        if size is None or not isinstance(self.layout, ListOf):
            return [Hidden()]
        sizes = range(size - self._shrinks(), size + 1)
        return [self.layout.kind(Hidden() for _ in range(each)) for each in sizes]

    def _require_blind_functions(self) -> None:
        """The user's functions get stand-ins for the input, and must not be able to tell."""
        setup = self.setup
        for function in (setup.amount, setup.delta, getattr(setup.relation, "bounds", None)):
            if callable(function) and takes(function, setup.private) and not is_blind(function):
                raise Unsupported(
                    "the function that gives the claim or the bounds may look at the input's "
                    "types, or calls code that cannot be followed"
                )

    def _lowest(self, size: int | None) -> Claim | None:
        """The user's claim for all pairs of this size; None if it reads the input's values."""
        try:
            claims = [
                self.setup.claim_on(x, x, self.settings.tolerance) for x in self._hidden(size)
            ]
        except InputError:
            return None
        lowest = {name: min(vars(each)[name] for each in claims) for name in vars(claims[0])}
        return replace(claims[0], **lowest)

    def _stated(self, size: int | None) -> list[Claim] | None:
        """Claims of which each implies that one."""
        lowest = self._lowest(size)
        return None if lowest is None else implying(lowest, families_in(self.program))

    def _claims(self, size: int | None) -> list[Claim]:
        """Where the claim reads the values, it is all in each pair's `limit`."""
        self._require_blind_functions()
        if (claims := self._stated(size)) is None and self.setup.delta is not None:
            raise Unsupported("a claim with a delta depends on the input")
        return claims or [self.setup.kind(Fraction(0), self.settings.tolerance)]

    def _neighbors(self, size: int | None, inner: int | None = None) -> list[Neighbors]:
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
            pairs = list(neighbors(layout, relation, size, self.settings.min_size, inner))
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

    def _pairs(
        self, size: int | None, tail: Tail | None, inner: int | None = None
    ) -> dict[Way, Runs]:
        key = size, size if inner is None else inner, tail
        if key not in self._runs:
            self.solver.spend()
            self._runs[key] = {
                pair.way: Runs(self.solver, self.program, self.setup.arguments, pair, size, tail)
                for pair in self._neighbors(size, inner)
            }
        return self._runs[key]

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
                    if not failed:
                        self.obstacle, self.too_costly = str(result), result.unmet.why == COSTLY
                    failed.append(strategy)

    def at_size(self, size: int) -> list[Covered] | None:
        """A proof for all pairs whose longest list or dict has this size."""
        covered: list[Covered] = []
        for records in reversed(self._counts_of_records(size)):
            if (found := self._with_records(records, size)) is None:
                return None
            covered += found
        return covered

    def _counts_of_records(self, size: int) -> range:
        """Where records hold lists, that longest list may be inside one of a few records."""
        nested = isinstance(self.layout, ListOf | DictOf) and nesting(self.layout) > 1
        return range(self.settings.min_size if nested else size, size + 1)

    def _with_records(self, size: int, inner: int) -> list[Covered] | None:
        """A proof for all pairs whose longer input has `size` records, with lists up to `inner`."""
        broken = None
        for claim in self._claims(size):
            for tail in self._tails():
                covered = []
                for runs in self._pairs(size, tail, inner).values():
                    failed: list[Strategy] = []
                    if runs.is_refused():
                        covered.append(Covered(self, runs, claim, inner, None))
                        continue
                    coupled = (proof for _, proof in self._coupled(runs, claim, tail, failed))
                    if not (proof := next(coupled, None) or runs.summed(claim)):
                        broken = (runs, claim, failed) if failed or not broken else broken
                        break
                    covered.append(Covered(self, runs, claim, inner, proof))
                    self.is_real = self.is_real or runs.is_real(proof)
                else:
                    return covered
        self.broken = broken if size <= (self.settings.max_size or size) else None
        return None

    def runs_at(self, size: int) -> Runs | None:
        """Runs whose longest list has this size, on as few records as the mechanism admits."""
        for records in filter(None, self._counts_of_records(size)):
            for runs in self._pairs(records, self._tails()[0], size).values():
                if not runs.is_refused():
                    return runs
        return None

    def contests(self, runs: Runs) -> Iterator[tuple[Strategy, Claim]]:
        """The strategies with a contest that give equal outputs on these runs, at whatever cost."""
        claim = self._claims(runs.size)[0]
        for strategy in self._strategies(runs, claim, runs.tail):
            with suppress(Unsound):
                free = replace(claim, limit=None)
                if runs.planner.contenders(strategy) and isinstance(
                    runs.prove(strategy, free), Proved
                ):
                    yield strategy, claim

    def limit_for(self, pair: Pair, covered: Covered) -> Term:
        """That what is proved of these inputs is no weaker than what is claimed of them."""
        size, tolerance = covered.runs.size, self.settings.tolerance
        claimed = self.setup.claim_on(*pair, tolerance)
        if (stated := self._lowest(size)) is None:
            return le(covered.runs.pair.limit, (claimed.ceiling or 0) * (1 + _CLAIM_ROUNDING))
        return lift(all(vars(stated)[name] <= value for name, value in vars(claimed).items()))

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

    def for_all_sizes(self) -> list[Covered] | None:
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
                    runs = self._pairs(None, tail)
                    if any(runs[way].is_real(proofs[way]) for way in proofs):
                        return [
                            Covered(self, runs[way], claim, None, proofs[way]) for way in proofs
                        ]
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
            self.too_costly = failures[0].unmet.why == COSTLY
            self.obstacle = f"for inputs of any size, {failures[0]}"
        return None

    def refusing_over(self, size: int) -> list[Covered]:
        """The pairs of any size, if a precondition refuses all that are longer than this."""
        if nesting(self.layout) > 1 or not isinstance(self.layout, ListOf | DictOf):
            return []
        try:
            pairs = self._pairs(None, self._tails()[0]).values()
        except Unsupported:
            return []
        for runs in pairs:
            assert runs.pair.size
            longer = lt(size, runs.pair.size() - min(runs.pair.way))
            if Query(self.solver, [runs.admitted, longer]).satisfiable():
                return []
        return [Covered(self, runs, self._claims(size)[0], None, None) for runs in pairs]


def _spending(runs: Runs, claim: Claim) -> list[Strategy]:
    return runs.planner.spending_delta() if type(claim) is Approximate else []
