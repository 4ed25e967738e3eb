"""The curve of a pair on which one coupling serves all outputs, from the shifts that it makes.

Why it is sound. The draws that both runs make are numbered in one sequence, so the pair of runs is
an adaptive composition of them. Each row is replaced by a step that is no more private than any
that the row takes, and such steps compose (Zhu, Dong and Wang, 2022). Gaussian draws share one
step, as it does not matter how a run spreads its sum of squared shifts over them (Smith and
Thakurta, 2022). The shifts of the traces only estimate the curve. Those that bound it hold for all
noise, and come from `all_noise`.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from dpcheck.constants import Margin, Neutral
from dpcheck.errors import InternalError
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.families import COIN, GAUSSIAN, SOFTMAX
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.losses import Losses, composed
from dpcheck.traces.batch.traces import distinct, padded
from dpcheck.traces.kernel.choices import by_paths, logit_ranges
from dpcheck.traces.kernel.escapes import Escape
from dpcheck.traces.kernel.exact import shift_of
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.coins import Law
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import Floats

# A shift that floats put within this share of the largest, or this many widths, is no larger.
_SAME: Margin[tuple[float, float]] = 1e-10, 1e-14
_DISAGREE = "floats and rationals disagree on a trace"
_CACHED: Neutral[int] = 256


class Shifted(NamedTuple):
    """Noise that moves by at most `shift`."""

    family: Family
    shift: Fraction
    parameter: Fraction


class Tossed(NamedTuple):
    """A coin with one law in each run. The outcomes that have `escaped` are paid for elsewhere."""

    ours: Law
    theirs: Law
    escaped: frozenset[float] = frozenset()


# What stands for all that a row does. A float bounds its loss, both ways.
Step: TypeAlias = Shifted | Tossed | float


@dataclass
class Steps:
    """What each row does in one run, or the most that it does in any of several."""

    shifts: dict[int, dict[tuple[Family, Fraction], Fraction]] = field(default_factory=dict)
    laws: dict[int, dict[Hashable, tuple[Law, Law]]] = field(default_factory=dict)
    mu_sq: Fraction = Fraction(0)

    def add_shift(self, row: int, family: Family, parameter: Fraction, shift: Fraction) -> None:
        """A further draw of the one run."""
        if family is GAUSSIAN:
            self.mu_sq += (shift / parameter) ** 2
        elif shift:
            self.shifts[row] = {(family, parameter): abs(shift)}

    def add_laws(self, ours: DrawSlot, theirs: DrawSlot) -> None:
        if ours.law and theirs.law:
            key = None if ours.varies or theirs.varies else (ours.law.key, theirs.law.key)
            self.laws.setdefault(ours.row, {})[key] = ours.law, theirs.law

    def update(self, other: "Steps") -> None:
        """Cover the steps of another run too."""
        for row, shifts in other.shifts.items():
            known = self.shifts.setdefault(row, {})
            known.update({key: max(known.get(key, shift), shift) for key, shift in shifts.items()})
        for row, laws in other.laws.items():
            self.laws.setdefault(row, {}).update(laws)
        self.mu_sq = max(self.mu_sq, other.mu_sq)

    def curve(self, escapes: Sequence[Escape], uncovered: float = 0.0) -> Curve | None:
        """None if some row has no closed form. Beside the escapes, `uncovered` is given up."""
        steps: Counter[Step] = Counter()
        for row in sorted({*self.shifts, *self.laws}):
            if (step := _covering(self.shifts.get(row, {}), self.laws.get(row, {}))) is None:
                return None
            if isinstance(step, Tossed):
                ours = (x for x in escapes if x.row == row and not x.on_right)
                cuts = frozenset(x.cut for x in ours if step.ours.side(x.cut)[1] <= x.parameter)
                step = step._replace(escaped=cuts)
            steps[step] += 1
        losses = Losses(mu_sq=float(self.mu_sq)).then(losses_of(tuple(steps.items())))
        left, right = (sum(x.chance() for x in escapes if x.on_right == side) for side in (0, 1))
        return curve_beside(losses, left + (uncovered / (1 - right) if right < 1 else 1), right)


def curve_beside(losses: Losses, left: float, right: float) -> Curve:
    """The curve of these losses, if the two runs escape with the chances `left` and `right`."""

    def delta(epsilon: float) -> float:
        given = losses.delta(epsilon + math.log1p(-right)) if 0 < right < 1 else 1.0
        return min(1.0, left + min(right + losses.delta(epsilon), given))

    return Curve(delta)


class LargestShifts:
    """Gathers, batch by batch, how far one coupling moves each row in the traces."""

    def __init__(self) -> None:
        self.steps = Steps()
        self._reach: dict[tuple[int, float], float] = {}  # in widths, by row and width

    def add(self, replay: Replay) -> None:
        """Floats pick the traces that may hold a larger shift, and rationals measure those."""
        families, moved = replay.pair.families, _in_widths(replay)
        pooled = [row for row in range(len(moved)) if families[row] is GAUSSIAN]
        if pooled:
            self._measure(replay, int(np.argmax((moved[pooled] ** 2).sum(axis=0))))
        for row in np.flatnonzero(moved.any(axis=1)).tolist():
            widths = replay.left.widths[row]
            if row in pooled:
                continue
            for width in distinct(widths[moved[row] > 0]).tolist():
                column = int(np.argmax(np.where(widths == width, moved[row], 0.0)))
                if (
                    moved[row, column]
                    > self._reach.get((row, width), 0) * (1 + _SAME[0]) + _SAME[1]
                ):
                    self._measure(replay, column)
                if len(self.steps.shifts.get(row, ())) > 1:  # only its largest loss will count
                    self._measure(replay, int(np.argmax(moved[row])))
                    break
        coins = [row for row, family in enumerate(families) if family in (COIN, SOFTMAX)]
        if not coins:
            return
        for ours, theirs, columns in by_paths(replay.left, replay.right):
            if replay.escaped[columns].all():
                continue
            for row in coins:
                if row in ours.slots and row in theirs.slots:
                    self.steps.add_laws(ours.slots[row], theirs.slots[row])

    def _measure(self, replay: Replay, column: int) -> None:
        if replay.escaped[column]:
            return
        left, right = replay.traces(column)
        if not (left.leaf and right.leaf):
            raise LimitReached(_DISAGREE)
        steps = Steps()
        for row, ours in left.leaf.slots.items():
            theirs = right.leaf.slots.get(row)
            if theirs is None or ours.family is COIN:
                continue
            shift = shift_of(ours, theirs, left, right, replay.pair.claim)
            if shift is None:
                raise LimitReached(_DISAGREE)
            steps.add_shift(row, ours.family, Fraction(left.value(ours.parameter)), shift)
            width = float(replay.left.widths[row, column])
            reach = max(self._reach.get((row, width), 0.0), abs(float(shift)) / width)
            self._reach[row, width] = reach
        self.steps.update(steps)


def _in_widths(replay: Replay) -> Floats:
    """How far each row's noise moves in each trace; 0 for a coin, and where a trace escapes."""
    left, right, families = replay.left, replay.right, replay.pair.families
    rows = len(left.samples)
    gaps = padded(right.centres, rows)[:rows] - left.centres
    moved: Floats = np.abs(replay.moves[:rows] - gaps) / left.widths
    for row, family in enumerate(families[:rows]):
        if family is SOFTMAX:
            moved[row] = logit_ranges(left, right, slice(row, row + 1))[0]
        elif not family.support.movable:
            moved[row] = 0.0
    return np.where(np.isnan(moved) | replay.escaped, 0.0, moved)


def _covering(
    shifts: dict[tuple[Family, Fraction], Fraction], laws: dict[Hashable, tuple[Law, Law]]
) -> Step | None:
    """What stands for all that a row does: a shift, two laws, a bound on its loss, or None."""
    if len(laws) == 1 and None not in laws:
        ours, theirs = next(iter(laws.values()))
        return 0.0 if ours.key == theirs.key else Tossed(ours, theirs)
    if len(shifts) == 1:
        (((family, parameter), shift),) = shifts.items()
        return Shifted(family, shift, parameter)
    if any(family.support.low is not None and family.support.movable for family, _ in shifts):
        # Noise with an end can have its largest loss on every run, which a two-sided bound lacks.
        (family, parameter), shift = max(shifts.items(), key=lambda each: each[1] / each[0][1])
        return Shifted(family, shift, parameter)
    bounds: list[Fraction | float | None] = [
        f.pure_price.in_rationals(shift, p) for (f, p), shift in shifts.items()
    ]
    if not shifts:
        bounds = [_widest_ratio(*each) for key, each in laws.items() if key is not None]
    finite = [float(bound) for bound in bounds if bound is not None]
    return max(finite, default=0.0) if len(finite) == len(bounds) else None


def _log_ratios(ours: Law, theirs: Law) -> Floats:
    ratios: Floats = ours.log_chances - theirs.sides(ours.values)[1]
    return ratios


def _widest_ratio(ours: Law, theirs: Law) -> float | None:
    widest = max(_log_ratios(ours, theirs).max(), _log_ratios(theirs, ours).max())
    return float(widest) if widest < math.inf else None


@lru_cache(maxsize=_CACHED)
def losses_of(steps: tuple[tuple[Step, int], ...]) -> Losses:
    """The loss of so many of each of these steps."""
    return composed(_of_step(step).times(count) for step, count in steps if step)


def _of_step(step: Step) -> Losses:
    if isinstance(step, float):
        return Losses.within(step)
    if isinstance(step, Tossed):
        ours, theirs, escaped = step
        ratios, masses = _log_ratios(ours, theirs), np.exp(ours.log_chances)
        masses[np.isin(ours.values, list(escaped))] = 0.0
        finite = ratios < math.inf
        return Losses(np.where(finite, ratios, 0), masses * finite, lost=float(masses @ ~finite))
    family, shift, parameter = step
    losses = family.losses(shift, parameter)
    if losses is None:
        raise InternalError(f"{family} was moved, but has no losses")
    return losses
