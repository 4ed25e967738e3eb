"""The cases that make up one claim, at one setting of the public arguments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from types import MappingProxyType
from typing import TypeAlias, TypeVar

from dpcheck.constants import Margin
from dpcheck.core import forms
from dpcheck.errors import InputError, InternalError
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.neighbors import AddRemove, Pair, PerElement
from dpcheck.proof.logic.solver import Query, Solver
from dpcheck.proof.logic.terms import Term, le, least, lift, lt
from dpcheck.proof.rules.deltas import implying
from dpcheck.proof.rules.inputs import Neighbors, neighbors, within_bounds_of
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
from dpcheck.proof.two_runs import Proved, Runs
from dpcheck.setup.callbacks import call_by_name, takes
from dpcheck.setup.layouts import DictOf, Layout, ListOf, is_sized, nesting
from dpcheck.setup.options import Settings
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import size_of
from dpcheck.traces.symbolic.draws import families_in

T = TypeVar("T")
Way: TypeAlias = tuple[int, ...]  # see `Neighbors.way`

_CLAIM_ROUNDING: Margin[Fraction] = Fraction(1, 2**48)  # of a claim that is worked out in floats


@dataclass(frozen=True)
class Obstacle:
    """Why some runs have no proof, in words."""

    reason: str


# Proposes a proof of a claim for one pair of a claimant's runs. Nothing else is asked of a search.
Search: TypeAlias = Callable[["Claimant", Runs, Claim], Proved | Obstacle]


@dataclass(frozen=True, eq=False)
class Covered:
    """Some pairs of inputs, of which `claim` is proved. Without a `proof`, they are refused."""

    claimant: "Claimant"
    runs: Runs
    claim: Claim
    inner: int | None  # the most items of a list inside them
    proof: Proved | None

    def is_real(self) -> bool:
        """Whether the proof speaks of some two inputs on which the mechanism returns."""
        return self.proof is not None and self.runs.is_real(self.proof)

    def includes(self, other: "Covered") -> bool:
        """Whether these are the same pairs as the other's, but for allowing longer inner lists."""
        ours, theirs = ((x.claimant, x.runs.size, x.runs.pair.way) for x in (self, other))
        return ours == theirs and (self.inner or 0) >= (other.inner or 0)


@dataclass(frozen=True, eq=False)
class Claimant:
    """Lists the runs of which a claim must be proved, and asks a search for a proof of each."""

    solver: Solver
    program: forms.Program
    layout: Layout
    setup: Setup
    settings: Settings
    _runs: dict[tuple[int | None, int | None, Tail | None], dict[Way, Runs]] = field(
        default_factory=dict
    )

    def _hidden(self, size: int | None) -> list[object]:
        """Inputs of the lengths that a pair of this size has, whose values cannot be read."""
        if size is None or not isinstance(self.layout, ListOf):
            return [Hidden()]
        sizes = range(size - self.most_removed, size + 1)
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

    def claims(self, size: int | None) -> list[Claim]:
        """Claims of which any one is enough to prove, the likeliest first.

        Where the user's claim reads the values, it is all in each pair's `limit`.
        """
        self._require_blind_functions()
        if (claims := self._stated(size)) is None and self.setup.delta is not None:
            raise Unsupported("a claim with a delta depends on the input")
        return claims or [self.setup.kind(Fraction(0), self.settings.tolerance)]

    def _neighbors(self, size: int | None, inner: int | None = None) -> list[Neighbors]:
        """Every pair of this size. The user's functions get unknowns for values that they read."""
        setup, layout = self.setup, self.layout

        def called(function: Callable[..., object], side: Value, read: Callable[[object], T]) -> T:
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
            assert isinstance(setup.relation, PerElement) and callable(setup.relation.bounds)
            bounds = partial(called, setup.relation.bounds, read=with_terms)
            pairs = [within_bounds_of(layout, setup.relation, size or 0, bounds)]
        if self._stated(size) is None:
            assert callable(setup.amount)
            limits = ([called(setup.amount, x, as_term) for x in pair.sides] for pair in pairs)
            return [replace(pair, limit=least(*x)) for pair, x in zip(pairs, limits, strict=True)]
        return pairs

    @property
    def most_removed(self) -> int:
        """How many records a neighbour may lack."""
        relation = self.setup.relation
        return int(relation.radius) if isinstance(relation, AddRemove) else 0

    def runs_of(
        self, size: int | None, tail: Tail | None, inner: int | None = None
    ) -> Mapping[Way, Runs]:
        """The runs on all neighbours of this size, for each way in which they can differ."""
        key = size, size if inner is None else inner, tail
        if key not in self._runs:
            self.solver.spend()
            self._runs[key] = {
                pair.way: Runs(self.solver, self.program, self.setup.arguments, pair, size, tail)
                for pair in self._neighbors(size, inner)
            }
        return MappingProxyType(self._runs[key])

    def runs_on(self, pair: Pair, tail: Tail | None) -> Runs:
        """The runs on two known inputs. They are no part of a theorem."""
        size = max(map(size_of, pair))
        limit = 0 if self._stated(size) else self.setup.claim_at(*pair) or 0
        given = Neighbors((constant(pair[0]), constant(pair[1])), limit=limit)
        return Runs(self.solver, self.program, self.setup.arguments, given, size, tail)

    def tails(self) -> list[Tail | None]:
        """Where the runs may stop: before the statements that follow all noise, or at the end."""
        tail = tail_of(self.program)
        return [tail, None] if tail else [None]

    def at_size(self, size: int, search: Search) -> list[Covered] | Obstacle:
        """A proof for all pairs whose longest list or dict has this size."""
        covered: list[Covered] = []
        for records in reversed(self.counts_of_records(size)):
            found = self._with_records(records, size, search)
            if isinstance(found, Obstacle):
                return found
            covered += found
        return covered

    def counts_of_records(self, size: int) -> range:
        """Where records hold lists, that longest list may be inside one of a few records."""
        nested = isinstance(self.layout, ListOf | DictOf) and nesting(self.layout) > 1
        return range(self.settings.min_size if nested else size, size + 1)

    def _with_records(self, size: int, inner: int, search: Search) -> list[Covered] | Obstacle:
        """A proof for all pairs whose longer input has `size` records, with lists up to `inner`."""
        for claim in self.claims(size):
            for tail in self.tails():
                found = self._every_way(size, inner, claim, tail, search)
                if not isinstance(found, Obstacle):
                    return found
        return found

    def for_all_sizes(self, search: Search) -> list[Covered] | Obstacle:
        """A proof for every size; or else what stood in the way of the likeliest claim."""
        obstacles = []
        for claim in self.claims(None):
            for tail in self.tails():
                found = self._every_way(None, None, claim, tail, search)
                if isinstance(found, Obstacle):
                    obstacle = found
                elif any(case.is_real() for case in found):
                    return found
                else:
                    obstacle = Obstacle(
                        "no two neighbours were found on which the mechanism returns"
                    )
            obstacles.append(obstacle)
        return obstacles[0]

    def _every_way(
        self, size: int | None, inner: int | None, claim: Claim, tail: Tail | None, search: Search
    ) -> list[Covered] | Obstacle:
        """A case for each way in which neighbours of this size can differ."""
        covered = []
        for runs in self.runs_of(size, tail, inner).values():
            if size is not None and runs.is_refused():
                covered.append(Covered(self, runs, claim, inner, None))
                continue
            found = search(self, runs, claim)
            if isinstance(found, Obstacle):
                return found
            if type(found) is not Proved or found.runs is not runs or found.claim != claim:
                raise InternalError("the search gave no proof of this claim for these runs")
            covered.append(Covered(self, runs, claim, inner, found))
        return covered

    def limit_for(self, pair: Pair, covered: Covered) -> Term:
        """That what is proved of these inputs is no weaker than what is claimed of them."""
        size, tolerance = covered.runs.size, self.settings.tolerance
        claimed = self.setup.claim_on(*pair, tolerance)
        if (stated := self._lowest(size)) is None:
            return le(covered.runs.pair.limit, (claimed.ceiling or 0) * (1 + _CLAIM_ROUNDING))
        return lift(all(vars(stated)[name] <= value for name, value in vars(claimed).items()))

    def refusing_over(self, size: int) -> list[Covered]:
        """The pairs of any size, if a precondition refuses all that are longer than this."""
        if nesting(self.layout) > 1 or not isinstance(self.layout, ListOf | DictOf):
            return []
        try:
            pairs = self.runs_of(None, self.tails()[0]).values()
        except Unsupported:
            return []
        for runs in pairs:
            assert runs.pair.size
            longer = lt(size, runs.pair.size() - min(runs.pair.way))
            if Query(self.solver, [runs.admitted, longer]).satisfiable():
                return []
        return [Covered(self, runs, self.claims(size)[0], None, None) for runs in pairs]
