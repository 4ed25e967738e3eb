"""Bounds on the chance of an event, summed over all the paths of one input.

Every run is in one case: at the end of a path, or on the way to one. The upper bound counts in
full whatever has not been followed to its end, so it holds at any stage of the exploration.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count, islice
from typing import NamedTuple

from dpcheck.constants import Margin, Patience
from dpcheck.core.operations import Value
from dpcheck.privacy.neighbors import is_number
from dpcheck.traces.limits import check_deadline
from dpcheck.traces.shapes import Hole, Raised, describe
from dpcheck.traces.symbolic.outputs import Form, assemble
from dpcheck.traces.symbolic.paths import Leaf, Node, Tree
from dpcheck.traces.terms import BOOL, MIXED, Term
from dpcheck.witness.events import DECIMALS, Event, Range
from dpcheck.witness.integrated.cases import MOST_PARTS, Case, Known, Linear
from dpcheck.witness.integrated.quadrature import Bounds, chance

# As in runs that are counted, numbers are rounded before they are compared.
_ROUNDING: Margin[Fraction] = Fraction(1, 2 * 10**DECIMALS)
# Covers the rounding of sums and products of chances, and all that underflowed.
_ERROR: Margin[float] = 1e-9
_UNDERFLOW: Margin[float] = 1e-290
_MOST_SPLITS: Patience[int] = 4  # for each cell of an output, on average
_ROUGHLY: Patience[float] = 0.5  # the precision of what is unexplored
# Work, in the steps of a run: for a part of a case or a condition, and for a chance.
_SPLIT_WORK: Patience[int] = 10
_CHANCE_WORK: Patience[int] = 100


class Between(NamedTuple):
    """A number in this range. As in Python, a bool counts as 0 or 1."""

    low: float = -math.inf
    high: float = math.inf


_ANY_NUMBER = Between()


@dataclass(frozen=True)
class Outline:
    """The outputs of a form whose cells are each `Between` two ends, or are equal to a constant."""

    form: Form
    cells: tuple[Hashable, ...]

    def __str__(self) -> str:
        if isinstance(self.form[0], Raised):
            return str(Event(describe(self.form[0])))
        holes = (Hole(0, False) if type(cell) is Between else cell for cell in self.cells)
        ranges = (
            Range(((path, 1),), *cell)
            for path, cell in zip(_paths(iter(self.form), ()), self.cells, strict=True)
            if type(cell) is Between and cell != _ANY_NUMBER
        )
        return str(Event(describe(assemble(iter(self.form), holes)), tuple(ranges)))


def plain_form(form: Form) -> Form:
    """Without an exception's message, which may hold noise on one input alone."""
    return (replace(form[0], message=""),) if isinstance(form[0], Raised) else form


def _paths(form: Iterator[Value], path: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if (token := next(form)) is None:
        yield path
    for place in range(token[1] if token else 0):
        yield from _paths(form, (*path, place))


class Chances:
    """The paths of one input, the shortest first or the `likeliest`. `work` is what they took."""

    def __init__(self, tree: Tree, likeliest: bool = False) -> None:
        self.work = 0
        self.ends: dict[Hashable, list[tuple[Leaf, Case]]] = defaultdict(list)
        self._tree, self._likeliest, self._order = tree, likeliest, count()
        self._waiting = [(0.0, next(self._order), tree.top, 0.0, Case())]  # a heap
        self._given_up: list[Case] = []
        self._unexplored: float | None = None

    @property
    def is_explored(self) -> bool:
        return not self._waiting

    def explore(self, work: int) -> None:
        tree, end, self._unexplored = self._tree, self.work + work, None
        while self._waiting and self.work < end:
            check_deadline(tree.deadline)
            rarity, _, parent, decision, case = heapq.heappop(self._waiting)
            if decision not in parent.children:
                before = tree.work
                tree.descend(_downwards, (parent, decision), grow=True, detour=True)
                self.work += tree.work - before
            if (node := parent.children.get(decision)) is None:
                self._given_up.append(case)
            elif node.leaf is not None:
                self.ends[plain_form(node.leaf.form)].append((node.leaf, case.reading(node.slots)))
            else:
                for part, value in self._split(case.reading(node.slots), node.test):
                    if value is None or type(value) is Linear:
                        self._given_up.append(part)
                    else:
                        rank = rarity + _rarity(part, case) if self._likeliest else 0.0
                        waiting = rank, next(self._order), node, float(value), part
                        heapq.heappush(self._waiting, waiting)

    def unexplored(self) -> float:
        """At least the chance of the runs that were not followed to their end."""
        if self._unexplored is None:
            cases = (*self._given_up, *(each[-1] for each in self._waiting))
            self._unexplored = sum(self._chance(case, _ROUGHLY).high for case in cases)
        return self._unexplored

    def of(self, event: Outline, precision: float) -> Bounds:
        """Bounds on the chance of `event`."""
        parts = [self._chance(case, precision) for _, case in self.matches(event)]
        low = sum(part.low for part in parts) * (1 - _ERROR) - _UNDERFLOW
        high = (sum(part.high for part in parts) + self.unexplored()) * (1 + _ERROR) + _UNDERFLOW
        return Bounds(max(low, 0.0), min(high, 1.0))

    def matches(self, event: Outline) -> Iterator[tuple[Leaf, Case]]:
        """The explored cases within `event`."""
        check_deadline(self._tree.deadline)
        for leaf, whole in self.ends.get(event.form, ()):
            places = [
                place
                for place, (wanted, cell) in enumerate(zip(event.cells, leaf.cells, strict=False))
                if wanted != _ANY_NUMBER or type(cell) is not Term or cell.kind is MIXED
            ]
            waiting = [(whole, 0)]
            end = self.work + _SPLIT_WORK * (MOST_PARTS + _MOST_SPLITS * len(places))
            while waiting:
                case, done = waiting.pop()
                if done == len(places):
                    yield leaf, case
                elif self.work > end:
                    yield leaf, replace(case, loose=True)
                else:
                    for part, value in self.cell(leaf, case, places[done]):
                        if within := _within(part, value, event.cells[places[done]]):
                            waiting.append((within, done + 1))

    def cell(self, leaf: Leaf, case: Case, place: int) -> Iterator[tuple[Case, Value]]:
        """The parts of a case, each with a cell's value: Python's, a `Linear`, or else `...`."""
        for part, value in self._split(case, leaf.cells[place]):
            if value is None or type(value) is Linear:
                yield part, value or ...
            else:
                yield part, leaf.labels.decode(float(value), MIXED)

    def outputs(self, leaf: Leaf, whole: Case) -> Iterator[tuple[Hashable, ...]]:
        """The cells of each output of a case, as `cell` gives them."""
        waiting: list[tuple[Case, tuple[Hashable, ...]]] = [(whole, ())]
        while waiting:
            case, values = waiting.pop()
            if len(values) == len(leaf.kinds):
                yield values
                continue
            parts = list(self.cell(leaf, case, len(values)))
            if self._likeliest and parts[1:]:
                parts.sort(key=lambda each: -_rarity(each[0], case))
            waiting += [(part, (*values, value)) for part, value in parts]

    def _split(self, case: Case, term: Value) -> list[tuple[Case, Known]]:
        parts = list(islice(case.split(term), MOST_PARTS + 1))
        self.work += _SPLIT_WORK * len(parts) if len(parts) > 1 else 1
        return parts if len(parts) <= MOST_PARTS else [(case, None)]

    def _chance(self, case: Case, precision: float) -> Bounds:
        self.work += _CHANCE_WORK + _SPLIT_WORK * len(case.conditions)
        return case.chance(precision)


def _rarity(part: Case, whole: Case) -> float:
    """About the log of how many times as likely a case is as this part of it."""
    share = chance(part.conditions[len(whole.conditions) :], _ROUGHLY).high
    return -math.log(share * part.coins / (whole.coins or 1) + _UNDERFLOW)


def _downwards(node: Node) -> float | None:
    """A run that is made for one node may as well go on to a leaf."""
    return 0.0 if node.test is not None and node.test.kind is BOOL else None


def _within(case: Case, value: object, wanted: object) -> Case | None:
    """The part of a case in which a cell with this value is as wanted, if there may be one."""
    if value is ...:
        return replace(case, loose=True)
    if is_number(wanted):
        wanted = Between(float(wanted), float(wanted))
    if type(wanted) is not Between:
        return case if value == wanted else None
    if not isinstance(value, Linear | int | float | Fraction):
        return None
    for end, sign in zip(wanted, (1, -1), strict=True):
        if math.isinf(end):
            continue
        limit = Fraction(end) - sign * _ROUNDING
        if isinstance(value, Linear):
            beyond = Linear(value.offset - limit, value.slopes)
            case = case.where(beyond if sign > 0 else -beyond, strict=False)
        elif not sign * value >= sign * limit:
            return None
    return case
