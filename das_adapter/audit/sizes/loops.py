"""Covers every turn of a loop: one by one while nothing is symbolic, and then by induction."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from das_adapter.audit.forms import Opaque
from das_adapter.audit.sizes.invariants import Invariant
from das_adapter.audit.sizes.iterators import Box
from das_adapter.audit.sizes.paths import Impossible, State
from das_adapter.audit.sizes.sequences import Sequences
from dpcheck.core.operations import Value
from dpcheck.core.spans import Span

# A loop that is longer is covered by induction too, which forgets the floats that it works out.
MAX_PLAIN_TURNS = 10_000


@dataclass(frozen=True, eq=False)
class Exit:
    """A jump from `span`, on its way to the block that has its `label`."""

    label: str
    value: Value
    span: Span


Ends = list[tuple[Exit | None, State]]


@dataclass(frozen=True)
class Loop:
    """`test` says whether there is another turn, and `body` takes it. A `short` one is unrolled."""

    sequences: Sequences
    test: Callable[[], bool]
    body: Callable[[], Exit | None]
    short: bool = False

    def run(self) -> Exit | None:
        """The jump that ended the loop, if one did."""
        paths = self.sequences.paths

        def all_ends() -> Ends:
            return [end for ends, _ in paths.explore(paths.state, self._ends) for end in ends]

        left, state = paths.choose(all_ends)
        paths.state = state.copy()
        return left

    def _ends(self) -> Ends:
        paths = self.sequences.paths
        # Relations with the number of turns say that a position is a multiple of the chunk's size.
        turns, span = Box(paths, 0), paths.span
        before = paths.state.copy()
        for _ in range(MAX_PLAIN_TURNS):
            if not self.test():
                return [(None, paths.state)]
            if left := self.body():
                return [(left, paths.state)]
            if paths.state.looks != before.looks and not self.short:
                break
        ends, starts = self._split(paths.state, self._arrive)
        if not starts:
            return ends

        def next_turn() -> Exit | State | None:
            if not self.test():
                raise Impossible  # only states that pass the test were admitted
            turns.add(1)
            return self.body() or self._arrive()

        invariant = Invariant(self.sequences, before, paths.state)
        invariant.admit(starts)
        while True:
            start = invariant.state()
            later_ends, starts = self._split(start, next_turn)
            paths.span = span
            if not invariant.admit(starts):
                break
        if not invariant.shrinks(start, starts):
            raise Opaque("its loop cannot be shown to come to an end")
        return ends + later_ends

    def _arrive(self) -> State | None:
        """The state before the test, if it passes, with what passing it shows."""
        paths = self.sequences.paths
        state = paths.state.copy()
        if not self.test():
            return None
        return replace(state, facts=paths.state.facts)

    def _split(
        self, start: State, run: Callable[[], Exit | State | None]
    ) -> tuple[Ends, list[State]]:
        """The paths that leave the loop, and the states from which it goes round again."""
        results = self.sequences.paths.explore(start, run)
        ends = [(result, state) for result, state in results if not isinstance(result, State)]
        return ends, [result for result, _ in results if isinstance(result, State)]
