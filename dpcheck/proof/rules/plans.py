"""What the search proposes for a pair of runs: how far each draw's noise moves."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from fractions import Fraction
from typing import TypeAlias

from dpcheck.proof.logic.terms import Term
from dpcheck.proof.running import events
from dpcheck.proof.running.events import Event

Row: TypeAlias = tuple[Event | None, Event | None]  # an event of each run, or of one alone


class Unsound(Exception):
    """A plan breaks a rule of the argument in `product`."""


@dataclass(frozen=True, eq=False)
class Contest:
    """Comparisons that pick a winner, which the proof treats as one more output.

    A run's winner is the label of the last of `entries` that it wins, or else `first`. By row, an
    entry is a label and the outcome that wins. `choice` is the winner that is being coupled. The
    contest opens before the row `opens`, and closes after the row `closes`.
    """

    choice: Term
    opens: int
    closes: int
    first: Term
    entries: Mapping[int, tuple[Term, bool]]


@dataclass(frozen=True)
class Move:
    """The right run's noise is the left run's plus `shift`. A coin is turned over where it holds.

    With `winning`, the noise moves only if this label wins that contest. `reach` bounds the shift,
    where the price of a longer one is more than proportional. With `most`, that bound is paid for
    in its place, which keeps the cost linear where the input sets the noise's size.
    """

    shift: Term
    winning: tuple[Contest, Term] | None = None
    reach: Fraction = Fraction(0)
    most: Term | None = None


@dataclass(frozen=True)
class ShiftPlan:
    """`moves` are by row. Costs are multiplied by `unit`, to keep them linear.

    A delta pays for leaving out the highest noise of the `bounded` rows, or else the lowest.
    """

    moves: Mapping[int, Move]
    contests: tuple[Contest, ...] = ()
    unit: Term | None = None
    bounded: frozenset[int] = frozenset()
    above: bool = True


def draws_in(row: Row) -> tuple[events.Draw, events.Draw]:
    """The two draws of a row for which a plan has a move."""
    left, right = row
    if not (isinstance(left, events.Draw) and isinstance(right, events.Draw)):
        raise Unsound
    return left, right


def line_of(row: Row) -> int:
    return next(event.line for event in row if event)


def aligned(left: list[Event], right: list[Event]) -> list[Row]:
    """The events of two runs in order, with those that are alike side by side, draws before all."""
    draws = [sum(isinstance(event, events.Draw) for event in run) for run in (left, right)]

    def anchor(event: Event) -> Hashable:
        if isinstance(event, events.Draw):
            return event.family, event.noise.args, event.site if draws[0] != draws[1] else None
        if isinstance(event, events.Enter):
            return event.round
        return type(event).__name__ if isinstance(event, events.Repeat | events.Output) else None

    def place(event: Event) -> Hashable:
        kind = (event.kind, event.deliberate) if isinstance(event, events.Raise) else None
        return None if anchor(event) else (type(event), event.line, kind)

    rows: list[Row] = []
    for first, second, pair in _between(left, right, anchor):
        for ours, theirs, inner in _between(first, second, place):
            rows += [(each, None) for each in ours] + [(None, each) for each in theirs] + inner
        rows += pair
    return rows


def _between(
    left: list[Event], right: list[Event], key: Callable[[Event], Hashable]
) -> Iterator[tuple[list[Event], list[Event], list[Row]]]:
    """The events that come before each match of keys, and that match. None matches nothing."""
    places = [[at for at, event in enumerate(run) if key(event)] for run in (left, right)]
    first, second = [key(left[at]) for at in places[0]], [key(right[at]) for at in places[1]]
    blocks: Sequence[tuple[int, int, int]] = [(0, 0, len(first))]
    if first != second:
        blocks = SequenceMatcher(None, first, second, autojunk=False).get_matching_blocks()
    i = j = 0
    for a, b in ((places[0][a + k], places[1][b + k]) for a, b, n in blocks for k in range(n)):
        yield left[i:a], right[j:b], [(left[a], right[b])]
        i, j = a + 1, b + 1
    yield left[i:], right[j:], []
