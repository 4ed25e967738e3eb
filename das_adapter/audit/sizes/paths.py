"""Runs a function along every path that some size of table takes, replaying it for each."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import z3

from das_adapter.audit.forms import Opaque
from dpcheck.core.spans import Span

# Passing any of these ends the attempt, so they can cost a pass but never give one. A loop over
# chunks takes some hundred queries. The solver's effort is in its own units, not in seconds.
MAX_QUERIES = 10_000
MAX_EFFORT = 2_000_000
MAX_STEPS = 2_000_000

T = TypeVar("T")
Term = Any
Facts = tuple[Term, ...]


class Unproved(Exception):
    """The attempt ended at `span`, on the path of which `facts` hold."""

    def __init__(self, cause: str, span: Span, facts: Facts) -> None:
        super().__init__(cause)
        self.cause, self.span, self.facts = cause, span, facts


class Impossible(Exception):
    """No table takes this path."""


@dataclass
class State:
    """All that a run can change. Values refer to lists and dicts by their keys in `store`.

    A `frozen` list was copied where Python would have shared it, so it may no longer change.
    `made` counts the keys and symbols handed out, and `looks` the steps that were symbolic.
    """

    store: dict[Hashable, Any] = field(default_factory=dict)
    facts: Facts = ()
    frozen: frozenset[int] = frozenset()
    made: int = 0
    looks: int = 0

    def copy(self) -> "State":
        store = {k: v.copy() if type(v) in (list, dict) else v for k, v in self.store.items()}
        return replace(self, store=store)


class Paths:
    """The solver and the state of the current path. `size` is the number of counts.

    `turns` holds each test that could go either way, with its place, and the facts before it.
    `moduli` and `wanted` serve guesses: the fixed divisors that were met, and the variables that
    were read after a loop had lost them.
    """

    def __init__(self, span: Span) -> None:
        self.context = z3.Context()
        self.size = z3.Int("size", self.context)
        self.state = State(facts=(self.size >= 1,))
        self.span = span
        self.turns: dict[tuple[Span, int], tuple[Facts, Term]] = {}
        self.moduli: set[int] = set()
        self.wanted: set[Hashable] = set()
        self._solver = z3.SimpleSolver(ctx=self.context)
        self._solver.set(rlimit=MAX_EFFORT, ctrl_c=False)
        self._asserted: list[Term] = []
        self._trail: list[list[Any]] = []
        self._depth = self._queries = self._steps = 0

    def step(self, span: Span) -> None:
        self.span = span
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise Opaque("it takes too many steps to follow")

    def key(self) -> int:
        self.state.made += 1
        return self.state.made

    def symbol(self) -> Term:
        return z3.Int(f"x{self.key()}", self.context)

    def assume(self, *facts: Term) -> None:
        self.state.facts += facts

    def example(self, facts: Facts, *more: Term) -> Any:
        """A model of the facts, or None if it is certain that there is none."""
        self._queries += 1
        if self._queries > MAX_QUERIES:
            raise Opaque("it has too many paths to follow")
        solver, asserted = self._solver, self._asserted
        pairs = enumerate(zip(asserted, facts, strict=False))
        shared = next((at for at, (a, b) in pairs if a is not b), min(len(asserted), len(facts)))
        solver.pop(len(asserted) - shared)
        asserted[shared:] = [*facts[shared:], *more]
        for fact in asserted[shared:]:
            solver.push()
            solver.add(fact)
        answer = solver.check()
        if answer == z3.unknown:
            raise Opaque("its arithmetic on sizes is too hard for the solver")
        return solver.model() if answer == z3.sat else None

    def possible(self, *more: Term) -> bool:
        """Whether some table on this path has these properties too."""
        return self.choose(lambda: [self.example(self.state.facts, *more) is not None])

    def choose(self, options: Callable[[], list[T]]) -> T:
        """Each of the options in turn, on successive replays. They are worked out once."""
        if self._depth == len(self._trail):
            if not (found := options()):
                raise Impossible
            self._trail.append(found)
        self._depth += 1
        chosen: T = self._trail[self._depth - 1][0]
        return chosen

    def decide(self, condition: Term) -> bool:
        """Go both ways, as far as each is possible."""
        condition = z3.simplify(condition)
        if z3.is_true(condition) or z3.is_false(condition):
            return bool(z3.is_true(condition))

        def sides() -> list[tuple[bool, Facts]]:
            facts, opposite = self.state.facts, z3.Not(condition)
            if self.example(facts, condition) is None:
                return [(False, ())]
            if self.example(facts, opposite) is None:
                return [(True, ())]
            self.note_turn(condition)
            return [(False, (opposite,)), (True, (condition,))]

        side, learned = self.choose(sides)
        self.assume(*learned)
        self.state.looks += 1
        return side

    def note_turn(self, condition: Term) -> None:
        self.turns[self.span, condition.get_id()] = self.state.facts, condition

    def values(self, term: Term, most: int) -> list[int]:
        """The values that `term` can take on this path, or `most` of them."""
        found: list[int] = []
        while len(found) < most:
            model = self.example(self.state.facts, *(term != value for value in found))
            if model is None:
                break
            found.append(model.eval(term, model_completion=True).as_long())
        return sorted(found)

    def least_size(self, facts: Facts) -> int | None:
        """The smallest table of which the facts can hold."""
        if (model := self.example(facts)) is None:
            return None
        low, best, halve = 1, model.eval(self.size).as_long(), False
        while low < best:
            bound = (low + best) // 2 if halve else best - 1
            if (model := self.example(facts, self.size <= bound)) is None:
                low = bound + 1
            else:
                best = model.eval(self.size).as_long()
            halve = not halve
        return int(best)

    @contextmanager
    def within(self, state: State) -> Iterator[None]:
        outer = self.state, self._trail, self._depth
        self.state, self._trail, self._depth = state, [], 0
        try:
            yield
        finally:
            self.state, self._trail, self._depth = outer

    def explore(self, start: State, run: Callable[[], T]) -> list[tuple[T, State]]:
        """What `run` returns on each path from `start`, and the state that it leaves."""
        ends, trail = [], list[list[Any]]()
        while True:
            with self.within(start.copy()):
                self._trail = trail
                try:
                    ends.append((run(), self.state))
                except Impossible:
                    pass
                except Unproved:
                    raise
                except Exception as error:  # the mechanism's own, or a use of a stand-in
                    raise Unproved(Opaque.cause(error), self.span, self.state.facts) from None
            while trail and len(trail[-1]) == 1:
                trail.pop()
            if not trail:
                return ends
            del trail[-1][0]
