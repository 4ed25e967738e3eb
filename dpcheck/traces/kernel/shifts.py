"""The shift rule and the exact-ratio rule: how a trace is carried over, and at what cost.

Why they are sound. Take one bucket. A draw that both runs read keeps its noise, or has its sample
moved by a constant, or is a coin that keeps its outcome. A draw that only the right run reads is
drawn afresh. Now fix a right trace: it pins every shared draw of the left run, so the left traces
that lead to it differ only in draws that the right run never reads, whose probabilities sum to at
most 1. Hence the left mass carried onto a right trace is at most its own mass times the ratio of
the densities of the shared draws. Where their parameters are equal, each family's price bounds
the log of that ratio; for a coin it is the log of the ratio of the two biases, which may be
negative. Different buckets never land on the same right trace, because the right run must give the
same shape, holes and all.

A claim that is not `by_output` has its own argument, in `privacy.claims`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby

import numpy as np

from dpcheck.constants import Margin, Neutral, Skips
from dpcheck.core.forms import Program
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.families import COIN, SOFTMAX
from dpcheck.privacy.families.coin import Coin
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.numeric import Reals
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import LOST, Runs, padded
from dpcheck.traces.batch.walking import walk, walk_barred
from dpcheck.traces.kernel.certificate import Coupling
from dpcheck.traces.kernel.choices import logit_ranges, priced_as
from dpcheck.traces.symbolic.compiler import compile_program
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import Frame, Run
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import Flags, Floats, Indices

# Floats only screen. Within these margins, rationals decide.
_HOLE_MARGIN: Margin[float] = 1e-9
_WHOLE_MARGIN: Margin[float] = 1e-6
_ROUNDING: Margin[float] = 2.0**-51
_BLOCK_NUMBERS: Neutral[int] = 1 << 14


class Code:
    """A compiled mechanism that knows its source, so that what is accepted of it can name that."""

    def __init__(self, source: Program) -> None:
        self._source, self._compiled = source, compile_program(source)

    @property
    def source(self) -> Program:
        return self._source

    def __call__(self, run: Run, frame: Frame) -> object:
        return self._compiled(run, frame)


@dataclass(frozen=True)
class TreePair:
    """The trees of two inputs, which share a vocabulary. Traces go from left to right."""

    left: Tree
    right: Tree
    claim: Claim
    rng: np.random.Generator
    skips: Skips = field(default_factory=Skips)

    @property
    def source(self) -> Program | None:
        """The program that both trees were grown from, if that is known."""
        code = self.left.code
        is_one_pair = self.right.code is code and self.right.vocabulary is self.left.vocabulary
        return code.source if isinstance(code, Code) and is_one_pair else None

    @property
    def families(self) -> list[Family]:
        return self.left.vocabulary.families

    @property
    def movable(self) -> Flags:
        """Which rows can be shifted. The others always keep their samples."""
        return np.array([family.support.movable for family in self.families], dtype=bool)

    @property
    def whole(self) -> Flags:
        """Which rows have whole noise."""
        return np.array([family.support.whole for family in self.families], dtype=bool)


def move_table(couplings: Sequence[Coupling], which: Indices, rows: int) -> Floats:
    """The move of each row in each trace, with NaN where the noise is kept."""
    table = np.empty((rows, len(couplings)))
    for moves, coupling in zip(table.T, couplings, strict=True):
        moves[:] = np.nan if coupling.others is None else coupling.others
        for row, move in coupling.moves.items():
            if row < rows:
                moves[row] = np.nan if move is None else move
    if len(couplings) == 1:
        return np.broadcast_to(table, (rows, len(which)))
    return table[:, which]


def carry(
    onto: Tree, runs: Runs, moves: Floats, fresh: NoiseSource, confined: Flags | None = None
) -> Runs:
    """Replay `runs` on another tree, with their draws moved. Other draws are `fresh`.

    A trace that is `confined` is lost as soon as it reads a draw that it did not read before.
    """
    supply = _Moved(runs, moves, fresh)
    if confined is None:
        return walk(onto, len(runs), supply)
    unread = padded(np.isnan(runs.samples), len(runs.samples) + 1, True)
    return walk_barred(onto, supply, unread & confined)


def carry_unmoved(pair: TreePair, runs: Runs) -> Runs:
    """Replay left `runs` on the right input, with the very same samples."""
    return carry(pair.right, runs, np.broadcast_to(0.0, runs.samples.shape), NoiseSource(pair.rng))


@dataclass(frozen=True)
class _Moved:
    """Supplies the samples of `runs`, moved; and fresh ones for the draws that they never read."""

    runs: Runs
    moves: Floats
    sampler: NoiseSource

    def many(self, slot: DrawSlot, columns: Indices, centre: Reals, width: Reals) -> Floats:
        runs, row = self.runs, slot.row
        if row >= len(runs.samples):
            return self.sampler.fresh(slot, columns, centre, width)
        where = slice(None) if len(columns) == len(runs.forms) else columns
        samples = runs.samples[row][where]
        if slot.family.support.movable:
            if self.moves.strides[1]:
                move = self.moves[row][where]
                move = np.where(np.isnan(move), centre - runs.centres[row][where], move)
            elif np.isnan(move := self.moves[row, 0]):  # one coupling serves every trace
                move = centre - runs.centres[row][where]
            samples = samples + move
        return self.sampler.completed(samples, slot, columns, centre, width)

    def one(self, slot: DrawSlot, column: int, centre: float, width: float) -> float:
        runs, row = self.runs, slot.row
        sample: float = runs.samples[row, column] if row < len(runs.samples) else np.nan
        if sample == sample and slot.family.support.movable:
            move = self.moves[row, column]
            sample += move if move == move else centre - runs.centres[row, column]
        return sample if sample == sample else self.sampler.one(slot, column, centre, width)


def same_shape(left: Runs, right: Runs) -> Flags:
    """Whether each trace gives the same shape on both sides."""
    cells = min(len(left.values), len(right.values))  # equal forms have no cell beyond these
    holes = left.holes[:cells]
    same = (holes == right.holes[:cells]) & (holes | (left.values[:cells] == right.values[:cells]))
    alike: Flags = (left.forms == right.forms) & (left.forms != LOST) & same.all(axis=0)
    return alike


def same_output(left: Runs, right: Runs) -> Flags:
    """Whether each trace gives the same output on both sides, as far as floats can tell."""
    same = same_shape(left, right)
    cells = min(len(left.values), len(right.values))
    ours, theirs = left.values[:cells], right.values[:cells]
    columns = np.flatnonzero(same & (ours != theirs).any(axis=0))
    if len(columns):
        ours, theirs = ours[:, columns], theirs[:, columns]
        samples = np.concatenate((left.samples[:, columns], right.samples[:, columns]))
        size = np.fmax.reduce(np.abs(samples), axis=0, initial=0.0)
        close = np.abs(ours - theirs) <= _HOLE_MARGIN * (np.abs(ours) + size)
        same[columns] = (close | (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))).all(axis=0)
    return same


def price(
    pair: TreePair, left: Runs, right: Runs, moves: Floats, slack: Reals = 0.0
) -> tuple[Floats, Floats, float]:
    """Each trace's cost and a bound on its rounding error; and the largest shift of any noise.

    `slack` is the size of the numbers from which each trace's moves were computed, if they were.
    """
    claim, costs, errors, largest = pair.claim, np.zeros(len(left)), np.zeros(len(left)), 0.0
    theirs, widths = (padded(table, len(left.centres)) for table in (right.centres, right.widths))
    for family, rows in _blocks(pair.families[: len(left.centres)], len(left)):
        ours, width = left.centres[rows], left.widths[rows]
        gap = theirs[rows] - ours
        family = priced_as(family, claim)
        if family is COIN:
            shift, size = -gap, np.abs(ours) + np.abs(theirs[rows])
        elif family is SOFTMAX:
            shift, size = logit_ranges(left, right, rows)
        else:
            costs[(np.abs(widths[rows] - width) > _HOLE_MARGIN * width).any(axis=0)] = np.inf
            shift = moves[rows] - gap if family.support.movable else -gap
            size = (2 * np.abs(ours) + np.abs(gap) + np.abs(shift) + slack) / width
        kept = np.isnan(shift)  # the noise is kept, or only one side reads the draw
        if kept.all():
            continue
        shift[kept], size[~(size < np.inf)] = 0.0, 0.0
        if not isinstance(family, Coin):
            largest = max(largest, float(np.abs(shift).max()))
        if not isinstance(family, Coin) and family.support.whole:
            exact, shift = shift, np.rint(shift)
            costs[(np.abs(exact - shift) > _WHOLE_MARGIN).any(axis=0)] = np.inf
        each = np.where(kept, 0.0, claim.price(family).in_floats(shift, width))
        costs, errors = reduce(claim.compose, each, costs), errors + size.sum(axis=0)
    finite = np.where(np.isfinite(costs), np.abs(costs), 0.0)
    return costs, (errors * (1 + finite) + finite * len(left.centres)) * _ROUNDING, largest


def _blocks(families: Sequence[Family], columns: int) -> Iterator[tuple[Family, slice]]:
    """Stretches of rows of one family, each small enough for the processor's cache."""
    start, most = 0, max(1, _BLOCK_NUMBERS // max(columns, 1))
    for family, run in groupby(families):
        end = start + len(list(run))
        yield from ((family, slice(row, min(row + most, end))) for row in range(start, end, most))
        start = end
