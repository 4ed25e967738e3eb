"""Which pairs a black box is run on. Its constants are read from its bytecode and arguments."""

import dis
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from random import Random
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dpcheck.blackbox.subject import BUDGETS, Subject
from dpcheck.constants import Coverage
from dpcheck.inputs.code_constants import LARGEST_VALUE, CodeConstants
from dpcheck.inputs.drafts import Draft, Drafter
from dpcheck.lang.scope import look_up
from dpcheck.privacy.neighbors import (
    Metric,
    Number,
    Pair,
    PerElement,
    is_number,
    magnitude,
    numbers_in,
)
from dpcheck.search.pairs.non_finite import drafts_with
from dpcheck.setup.layouts import DictOf, Layout, ListOf, TupleOf, conform
from dpcheck.setup.options import Settings
from dpcheck.setup.setups import Setup

SIZES: Coverage[tuple[int, ...]] = (1, 2, 5, 10)  # each gets every corner
LONG_SIZE: Coverage[int] = 32
MOST_ANCHORS: Coverage[int] = 6  # constants that inputs are set to, and that lengths are
MOST_LENGTHS: Coverage[int] = 3
LONGEST: Coverage[int] = 1000
RANDOM_PAIRS: Coverage[int] = 6
_MOST_FUNCTIONS: Coverage[int] = 12  # of the callable's module, that are read for constants
_MOST_WORDS: Coverage[int] = 8
_ATTEMPTS: Coverage[int] = 20  # random drafts for each pair that is asked for


def values_in(subject: Subject) -> Iterator[Any]:
    """The public arguments, and what the code names: constants, and the globals that it reads."""
    budgets = {name for names in BUDGETS.values() for name in names}
    named = sorted(subject.arguments, key=lambda name: not name.lower().startswith(("t", "cut")))
    yield from (subject.arguments[name] for name in named if name not in budgets)
    owner = getattr(subject.function, "__self__", subject.function)
    attributes = {} if isinstance(owner, ModuleType) else getattr(owner, "__dict__", {})
    yield from (value for name, value in attributes.items() if name.strip("_") not in budgets)
    yield from subject.function.args if isinstance(subject.function, partial) else ()
    functions = list(subject.functions())
    for function in islice(functions, _MOST_FUNCTIONS):  # it grows as helpers are met
        for value in _named_by(function.__code__, function):
            own = isinstance(value, FunctionType) and value.__globals__ is function.__globals__
            functions += [value] if own and value not in functions else []
            yield value


def _named_by(code: CodeType, function: FunctionType) -> Iterator[Any]:
    steps = list(dis.get_instructions(code))
    for step, following in zip(steps, [*steps[1:], steps[-1]], strict=True):
        if isinstance(step.argval, CodeType):
            yield from _named_by(step.argval, function)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            yield look_up(function, step.argval)
        elif step.opname in ("LOAD_CONST", "LOAD_SMALL_INT") and following.opname != "CALL_KW":
            yield step.argval


def constants_of(values: Sequence[Any]) -> CodeConstants:
    """Any number may be a threshold, and any whole one, or the length of a table, a size."""
    flat: list[Any] = []
    lengths: list[int] = []
    for value in values:
        if isinstance(value, np.ndarray | np.generic):
            value = (np.asarray(value)[:LONGEST] if value.ndim else value).tolist()
        if isinstance(value, list | tuple | dict | set | frozenset):
            lengths.append(len(value))
            parts = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            flat += islice(parts, MOST_ANCHORS)
        else:
            flat.append(value)
    usable = (each for each in flat if is_number(each) and not isinstance(each, bool))
    numbers = tuple(dict.fromkeys(n for n in usable if magnitude(n) <= LARGEST_VALUE.at))
    lengths += (each for each in numbers if isinstance(each, int))
    words = (each for each in flat if isinstance(each, str) and each.isidentifier())
    return CodeConstants(
        thresholds=numbers[:MOST_ANCHORS],
        numbers=numbers[:MOST_ANCHORS],
        sizes=tuple(dict.fromkeys(each for each in lengths if 2 < each <= LONGEST)),
        words=tuple(dict.fromkeys(words))[:_MOST_WORDS],
    )


class PairMaker:
    """The pairs of one layout. Where that is only a guess, whole steps make whole numbers.

    Integer noise on a count is private, but not if the count may move by a half.
    """

    def __init__(
        self,
        setup: Setup,
        layout: Layout,
        constants: CodeConstants,
        settings: Settings,
        guessed: bool,
    ) -> None:
        self._setup, self._layout, self._settings = setup, layout, settings
        relation = setup.relation
        amounts = [
            relation.low,
            relation.high,
            relation.radius if isinstance(relation, Metric) else 1,
        ]
        self.whole = (
            guessed
            and not (settings.non_finite or isinstance(relation, PerElement))
            and all(each == int(each) for each in numbers_in(amounts))
        )
        self._constants = constants
        self._drafter = Drafter(
            setup, _whole(layout) if self.whole else layout, constants, settings
        )

    def examples(self, sizes: Sequence[int]) -> Iterator[tuple[int, Any]]:
        """Ordinary inputs, with their numbers of rows."""
        drafter = self._drafter
        for size in dict.fromkeys(map(drafter.fit, (*sizes, *self._constants.sizes))):
            for value in dict.fromkeys((1, drafter.anchor)):
                yield size, self._typed(drafter.left([drafter.row(drafter.plain(value))] * size))

    def pairs(self, accepted: int | None) -> list[Pair]:
        """Distinct neighbours, the likeliest to show a leak first. An `accepted` size joins in."""
        found: dict[frozenset[str], Pair] = {}
        for rows in self._drafts(accepted):
            if len(found) == self._settings.pairs:
                break
            left, right = map(self._typed, self._drafter.pair(rows))
            sides = frozenset((repr(left), repr(right)))
            if len(sides) == 2 and sides not in found and self._setup.admits(left, right):
                found[sides] = left, right
        return list(found.values())

    def _typed(self, value: Any) -> Any:
        return conform(value, self._layout, "an input") if self.whole else value

    def _drafts(self, accepted: int | None) -> Iterator[Draft]:
        drafter, settings = self._drafter, self._settings
        sizes = [*dict.fromkeys(map(drafter.fit, (accepted,) if accepted else SIZES))]
        anchors = [*dict.fromkeys((drafter.anchor, 0, *self._constants.thresholds))]

        def corners(size: int, value: Number, count: int | None = None) -> Iterator[Draft]:
            return islice(drafter.corners(drafter.fit(size), value), count)

        # Size 1 comes later, as its neighbour may be empty, which many a function cannot take.
        for size in sorted(sizes, key=lambda size: size == 1 and drafter.whole_records):
            yield from corners(size, anchors[0])
        for value in anchors:
            yield from corners(sizes[0], value, 1)
            yield from corners(sizes[:2][-1], value - drafter.palette.unit, 1)
            yield from corners(sizes[:3][-1], value, 3 if drafter.dense else 1)
        lengths = [each + 1 for each in self._constants.sizes if each >= max(SIZES)]
        for size in (settings.max_size or LONG_SIZE, *lengths[:MOST_LENGTHS]):
            yield from corners(accepted or size, anchors[0], 3)
        for odd in (np.nan, np.inf, -np.inf) if settings.non_finite else ():
            yield from islice(drafts_with(drafter, odd, sizes[:2][-1]), 4)
        rng = Random(settings.seed)
        for _ in range(settings.pairs * _ATTEMPTS if settings.pairs else RANDOM_PAIRS):
            yield drafter.at_random(rng.choice(sizes), rng)


def _whole(layout: Layout) -> Layout:
    match layout:
        case ListOf(item, kind):
            return ListOf(_whole(item), kind)
        case TupleOf(fields):
            return TupleOf(tuple(map(_whole, fields)))
        case DictOf(key, value):
            return DictOf(key, _whole(value))
    return int if layout is float else layout
