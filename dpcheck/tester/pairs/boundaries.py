"""Boundaries that the source does not spell out, found by bisection.

The mechanism is run without noise on inputs of equal values, and its comparisons and roundings
are logged. Between two values, or two sizes, whose logs differ there is a boundary, however it is
computed.
"""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.lang import operations, tree
from dpcheck.lang.plain import Frame
from dpcheck.privacy.neighbors import is_number

# Expressions evaluated in one run, and in one search: a few tenths of a second.
MOST_STEPS = Cutoff(40_000, "runs without noise cut short, in the search for boundaries")
MOST_SEARCH_STEPS = Cutoff(150_000, "searches for boundaries cut short")
# Each boundary costs two pairs.
MOST_BOUNDARIES = Cutoff(40, "searches for boundaries ended, as they had found many")
# Sizes between which boundaries are sought. Shorter inputs are tried anyway.
SIZES: Coverage[tuple[int, ...]] = (6, 64, 1024)
ROUNDINGS = ("int", "round", "math.ceil", "math.floor")


@dataclass
class Log:
    """Each comparison of a run: which it was and how it went, and the numbers that it weighed."""

    outcomes: list[tuple[int, Any]] = field(default_factory=list)
    operands: list[tuple[Any, Any]] = field(default_factory=list)
    steps: int = 0


class _TooLong(BaseException):
    """Ends a run. No mechanism can raise it, or catch it."""


class _Logging(Frame):
    """Draws give their centres. The log travels from call to call in the place of the `rng`."""

    def value(self, node: tree.Expr) -> Any:
        self.rng.steps += 1
        if self.rng.steps > MOST_STEPS.at:
            raise _TooLong
        if isinstance(node, tree.Binary) and node.op in ("//", "%"):
            left, right = self.value(node.left), self.value(node.right)
            result = operations.BINARY[node.op](left, right)
            self._log_step(node, left // right if is_number(left) else None)
            return result
        if not isinstance(node, tree.Noise):
            result = super().value(node)
            if isinstance(node, tree.Builtin) and node.name in ROUNDINGS:
                self._log_step(node, result)
            return result
        given = self.named(node.arguments)
        return given["p"] >= 0.5 if "p" in given else given["center"]

    def _log_step(self, node: tree.Expr, step: Any) -> None:
        """Rounding is a staircase, whose steps about 0 stand for all."""
        if is_number(step) and step == step:
            self.rng.outcomes.append((id(node), (step > 0) - (step < 0)))
            self.rng.operands.append((math.nan, math.nan))

    def compare(self, node: tree.Compare) -> Any:
        left = self.value(node.operands[0])
        for op, operand in zip(node.ops, node.operands[1:], strict=True):
            right = self.value(operand)
            holds = operations.COMPARISONS[op](left, right)
            numeric = is_number(left) and is_number(right)
            self.rng.outcomes.append(
                (id(operand), (left > right) - (left < right) if numeric else holds)
            )
            self.rng.operands.append((left, right) if numeric else (math.nan, math.nan))
            if not holds:
                return False
            left = right
        return True


class Explorer:
    """Finds boundaries among the inputs that `make(size, value)` gives."""

    def __init__(
        self,
        program: tree.Program,
        arguments: Mapping[str, Any],
        make: Callable[[int, float], Any],
        skips: Skips,
    ) -> None:
        self._program, self._arguments, self._make = program, arguments, make
        self._steps, self._skips = 0, skips

    def values(self, size: int, grid: Sequence[float], resolution: float) -> list[float]:
        """Values on a boundary, or within `resolution` below one; those nearest to 0 first."""
        self._steps = 0
        found: dict[float, None] = {}
        spans = sorted(pairwise(sorted(set(grid))), key=lambda span: min(map(abs, span)))
        for low, high in spans:  # which grows, as spans are split
            if len(found) >= MOST_BOUNDARIES.at:
                self._skips.add(MOST_BOUNDARIES)
                break
            if self._steps > MOST_SEARCH_STEPS.at:
                self._skips.add(MOST_SEARCH_STEPS)
                break
            operands = _first_difference(self._log(size, low), self._log(size, high))
            if operands is None:
                continue
            inside = [each for pair in operands for each in pair if low < each < high]
            if high - low <= resolution:
                found[high if operands[1][0] == operands[1][1] else low] = None
            elif operands[0][0] == operands[0][1]:
                found[low] = None
                spans.append((low + resolution, high))
            elif operands[1][0] == operands[1][1]:
                found[high] = None
                spans.append((low, high - resolution))
            else:
                middle = float(inside[0]) if inside else _middle(low, high, resolution)
                spans += [(low, middle), (middle, high)]
        return list(found)

    def sizes(self, values: Sequence[float]) -> Iterator[tuple[int, float]]:
        """Each size at which, for one of `values`, some comparison first goes a new way."""
        self._steps = 0
        for value in values:
            ends = [(size, self._ways(size, value)) for size in SIZES]
            spans = list(pairwise(ends))
            for (low, below), (high, above) in spans:  # which grows, as spans are split
                if self._steps > len(values) * MOST_SEARCH_STEPS.at // 2:
                    self._skips.add(MOST_SEARCH_STEPS)
                    return
                if below is None or above is None or above <= below:
                    continue
                if high == low + 1:
                    yield high, value
                else:
                    middle = (low + high) // 2, self._ways((low + high) // 2, value)
                    spans += [((low, below), middle), (middle, (high, above))]

    def _ways(self, size: int, value: float) -> set[tuple[int, Any]] | None:
        log = self._log(size, value)
        return set(log.outcomes) if log.steps <= MOST_STEPS.at else None

    def _log(self, size: int, value: float) -> Log:
        log, main = Log(), self._program.main
        given = {**self._arguments, main.parameters[0].name: self._make(size, value)}
        try:
            _Logging(self._program, log, {}, 0).call(main, copy.deepcopy(given))
        except _TooLong:
            self._skips.add(MOST_STEPS)
        except Exception as error:  # the mechanism's own, which is an outcome like any other
            log.outcomes.append((0, type(error)))
            log.operands.append((math.nan, math.nan))
        self._steps += log.steps
        return log


def _first_difference(first: Log, second: Log) -> tuple[tuple[Any, Any], tuple[Any, Any]] | None:
    """Both runs' operands at the first comparison that went differently, if any did."""
    for place, (one, other) in enumerate(zip(first.outcomes, second.outcomes, strict=False)):
        if one != other:
            return first.operands[place], second.operands[place]
    unknown = (math.nan, math.nan)
    return None if len(first.outcomes) == len(second.outcomes) else (unknown, unknown)


def _middle(low: float, high: float, resolution: float) -> float:
    """A round number about halfway."""
    step = max(resolution, 2.0 ** math.floor(math.log2((high - low) / 4)))
    middle = round((low + high) / 2 / step) * step
    return middle if low < middle < high else (low + high) / 2
