"""Single runs of a mechanism with chosen noise, which log their draws and comparisons."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from random import Random
from typing import Any

from dpcheck.constants import Coverage, Neutral
from dpcheck.core import analysis, forms
from dpcheck.privacy.families import COIN, SOFTMAX, UNIFORM_INT
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.neighbors import magnitude
from dpcheck.search.pairs.native import Refusal, as_function
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.paths import copied

# Work is counted in steps of about a tenth of a microsecond, so that a seed repeats a search.
_DRAW_STEPS: Neutral[int] = 10
_COMPARISON_STEPS: Neutral[int] = 3
_RUN_STEPS: Neutral[int] = 60
_ITEMS_A_STEP: Neutral[int] = 8
_BITS: Neutral[int] = 5  # coins that stand for a uniform number
_ROUNDING: Coverage[float] = 1e-9  # the share of a number that another order of sums may change
_NUMBERS = (int, float, Fraction)
_SEQUENCES = (list, tuple)
_COLLECTIONS = (list, tuple, range, dict)

Key = tuple[Hashable, Hashable]  # a place in the code, and one way in which it can go


@dataclass(slots=True)
class Draw:
    """A draw that is not a coin. `total` is its sum with the first number that was added to it."""

    centre: Any
    width: float
    sample: Any
    whole: bool
    twin: "Draw | None"
    place: int
    total: Any = None


@dataclass(slots=True)
class Log:
    """What one run did. `keys` has the last two operands of each way that a comparison went."""

    draws: list[Draw] = field(default_factory=list)
    coins: list[tuple[float, bool]] = field(default_factory=list)  # each bias and outcome
    keys: dict[Key, tuple[Any, ...]] = field(default_factory=dict)
    output: Any = None
    raised: Key | None = None
    message: Any = None  # of what was raised


_NO_TWIN = Log()


def agree(first: Log, second: Log) -> bool:
    """Whether two runs end alike and draw about the same centres, in any order and to rounding."""
    centres = (sorted(draw.centre for draw in log.draws) for log in (first, second))
    return first.raised == second.raised and _close(
        [first.output, next(centres)], [second.output, next(centres)]
    )


def _close(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        first, second = list(first.items()), list(second.items())
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return not abs(first - second) > _ROUNDING * (1 + abs(first))
    return bool(first == second)


@dataclass(frozen=True)
class Luck:
    """The noise of a run's draws in widths, and whether its coins come up heads. Each repeats."""

    noise: Sequence[float]
    heads: Sequence[bool]
    aimed: Mapping[int, Sequence[float]] = field(default_factory=dict)  # comes first, by place

    @classmethod
    def at_random(cls, rng: Random, length: int) -> "Luck":
        noise = [rng.expovariate(1) - rng.expovariate(1) for _ in range(length)]
        return cls(noise, [rng.random() < 0.5 for _ in range(length)])


class _TooLong(BaseException):
    """Ends a run."""


class _Loose:
    """Noise about a constant. The first number that is added to it becomes its centre."""

    draw: Draw
    real: Any

    def __add__(self, other: Any) -> Any:
        draw, other = self.draw, getattr(other, "real", other)
        if draw.total is not None or not isinstance(other, _NUMBERS) or other - other != 0:
            return self.real + other
        draw.centre += other
        kept = draw.twin.total if draw.twin else None
        own = self.real + other
        draw.total = own if kept is None else _in_type_of(own, kept)
        return draw.total

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -(self + -other)

    def __mul__(self, other: Any) -> Any:
        draw, other = self.draw, getattr(other, "real", other)
        if draw.total is not None or draw.whole or not isinstance(other, _NUMBERS) or not other:
            return self.real * other
        draw.centre, draw.width = draw.centre * other, draw.width * magnitude(other)
        return _loosened(self.real * other, draw)

    __radd__, __rmul__ = __add__, __mul__


_LooseInt, _LooseFloat = (type("Loose", (_Loose, kind), {}) for kind in (int, float))


def _in_type_of(own: Any, kept: Any) -> Any:
    """A twin's sample, in the type that this run would give it, if that type holds it."""
    if type(own) is type(kept) or not abs(kept) < math.inf:
        return kept
    converted = type(own)(kept)
    return converted if converted == kept else kept


def _loosened(sample: Any, draw: Draw) -> Any:
    value = (_LooseInt if type(sample) is int else _LooseFloat)(sample)
    value.draw = draw
    return value


class Observer:
    """Runs one mechanism, with one setting of its public arguments. `steps` counts all its work."""

    def __init__(self, program: forms.Program, arguments: Mapping[str, Any]) -> None:
        self.steps = self._limit = 0
        self._arguments = [arguments[name] for name in program.main.parameters[1:]]
        self._log, self._luck = Log(), Luck((), ())
        self._twin = self._log
        self._aimed: dict[int, Iterator[float]] = {}
        self._widths: dict[int, tuple[Any, float]] = {}  # by place: the last parameter, its width
        self._changes_inputs = analysis.changes_in_place(program, program.main.body)
        self._function = as_function(program, self)

    def run(self, private: Any, luck: Luck, most: int, twin: Log | None = None) -> Log | None:
        """A run that keeps the samples of its `twin`. None if it takes over `most` steps."""
        self.steps += _RUN_STEPS + (len(private) if isinstance(private, _COLLECTIONS) else 0)
        self._log = log = Log()
        self._twin, self._luck, self._limit = twin or _NO_TWIN, luck, self.steps + most
        self._aimed = {at: iter(noise) for at, noise in luck.aimed.items()} if luck.aimed else {}
        if self._function is None:
            return None
        given = private, *self._arguments
        try:
            log.output = self._function(*(map(copied, given) if self._changes_inputs else given))
        except (_TooLong, LimitReached, RecursionError, MemoryError):
            return None
        except Exception as error:  # the mechanism's own, which is an outcome like any other
            raised: Any = type(error), error.args[0] if isinstance(error, Refusal) else None
            log.raised, log.keys[raised], log.message = raised, (), error.args
        return log

    def tick(self) -> bool:
        self.steps += 1
        if self.steps > self._limit:
            raise _TooLong
        return True

    def bulk(self, items: Any) -> Any:
        if isinstance(items, _COLLECTIONS):
            self.steps += len(items) // _ITEMS_A_STEP
            self.tick()
        return items

    def weigh(self, place: int, op: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        self.steps += _COMPARISON_STEPS
        self._log.keys[place, (left > right) - (left < right)] = left, right
        return op(left, right)

    def match(self, place: int, op: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        if isinstance(left, _NUMBERS) and isinstance(right, _NUMBERS):
            return self.weigh(place, op, left, right)
        self.steps += _COMPARISON_STEPS
        self._log.keys[place, (result := op(left, right))] = ()
        return result

    def note(self, place: int, value: Any) -> Any:
        """Rounding is a staircase, whose steps about 0 stand for all."""
        self.steps += _COMPARISON_STEPS
        way = (value > 0) - (value < 0) if isinstance(value, _NUMBERS) else bool(value)
        self._log.keys[place, way] = ()
        return value

    def wrap(self, place: int, left: Any, right: Any) -> Any:
        self.note(place, left // right)
        return left % right

    def draw(self, place: int, family: Family, loose: bool, centre: Any, parameter: Any) -> Any:
        if family is COIN:
            return self._toss(parameter)
        known = self._widths.get(place)
        if known is None or known[0] is not parameter:
            if not 0 < parameter < family.below:
                raise ValueError(parameter)
            if family is UNIFORM_INT:
                bits = sum(self._toss(0.5) << bit for bit in range(_BITS))
                return bits * int(parameter) >> _BITS
            width = float(parameter) if family is SOFTMAX else family.width(float(parameter))
            known = self._widths[place] = parameter, width
        if family is SOFTMAX:  # which is a noisy max
            scores = self._about(centre, known[1], False, False, place)
            return scores.index(max(scores))
        if isinstance(centre, _SEQUENCES):
            return self._about(centre, known[1], family.support.whole, loose, place)
        return self._about((centre,), known[1], family.support.whole, loose, place)[0]

    def _about(
        self, centres: Sequence[Any], width: float, whole: bool, loose: bool, place: int
    ) -> list[Any]:
        """A draw for each number. Searches spend more time here than anywhere else."""
        draws, twins, noises = self._log.draws, self._twin.draws, self._luck.noise
        aimed = self._aimed.get(place)
        samples: list[Any] = []
        for centre in centres:
            if type(centre) is not float and isinstance(centre, _SEQUENCES):
                samples.append(self._about(centre, width, whole, loose, place))
                continue
            self.steps += _DRAW_STEPS
            if not abs(centre) < math.inf:
                samples.append(centre)
                continue
            if (turn := len(draws)) < len(twins):
                twin = twins[turn]
                sample = _in_type_of(centre + 0, twin.sample) if whole else twin.sample
            else:
                twin, noise = None, noises[turn % len(noises)]
                noise = width * (noise if aimed is None else next(aimed, noise))
                sample = centre + (round(noise) if whole else noise)
            draws.append(draw := Draw(centre, width, sample, whole, twin, place))
            samples.append(_loosened(sample, draw) if loose else sample)
        return samples

    def _toss(self, bias: Any) -> bool:
        self.steps += _DRAW_STEPS
        if not 0 <= bias <= 1:
            raise ValueError(bias)
        coins, twins, heads = self._log.coins, self._twin.coins, self._luck.heads
        side = twins[len(coins)][1] if len(coins) < len(twins) else heads[len(coins) % len(heads)]
        if bias in (0, 1):
            side, self._log.keys["sure", bias] = bool(bias), ()
        coins.append((float(bias), side))
        return side
