"""From couplings that the traces have passed to curves that hold for all noise."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

import numpy as np

from dpcheck.constants import Patience
from dpcheck.core.forms import Program
from dpcheck.privacy.claims import Pure, ShiftsByOutput
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.losses import Losses
from dpcheck.traces.batch.random_runs import PILOT_RUNS
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.kernel.all_noise import Survey
from dpcheck.traces.kernel.certificate import Acceptance
from dpcheck.traces.kernel.closed_form import curve_beside
from dpcheck.traces.kernel.rulings import Coupled
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import LimitReached, TimedOut
from dpcheck.traces.symbolic.compiler import compile_program
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import until_settled

T = TypeVar("T")

# The stages of a survey: the work of each, and the share of the room that may be left uncovered
# before it, for it to be skipped.
_STAGES: Patience[tuple[tuple[int, float], ...]] = ((10_000, 0.0), (50_000, 1e-6), (400_000, 1.0))
_HOPELESS: Patience[float] = 0.5  # a chance that is given up, where there is no room to begin with
_DEARER: Patience[Fraction] = 1 + Fraction(1, 10**9)  # than the traces, that a region may be


def on_fresh_trees(
    program: Program,
    accepted: Acceptance,
    read: Callable[[TreePair], T],
    deadline: float | None = None,
    pilot_runs: int = PILOT_RUNS,
) -> T:
    """What `read` makes of the pair of a certificate, starting from the source."""
    code, exemptions = compile_program(program), accepted.numbering.exemptions.copy()

    def attempt() -> T:
        fresh = accepted.numbering.vocabulary(exemptions)
        ours, theirs = (Tree(code, side, fresh) for side in (accepted.left, accepted.right))
        pair = TreePair(ours, theirs, accepted.claim, np.random.default_rng(0))
        for side in (theirs, ours):  # these show how long runs are
            side.deadline = deadline
            walk(side, pilot_runs, NoiseSource(pair.rng), random=pilot_runs)
        return read(pair)

    with np.errstate(all="ignore"):
        return until_settled(attempt)


def traced_curve(part: Coupled) -> Curve | None:
    """The curve that a part would have if its traces had shown all that noise can do."""
    is_pure = type(part.certificates[0].claim) is Pure
    return Curve(Losses((float(part.cost),)).delta) if is_pure else part.curve


@dataclass(frozen=True)
class Bounder:
    """`room` is the delta that the claim has to spare, beyond what the traces need.

    A `brief` survey leaves out its last stage. Its bound holds all the same, and may be higher.
    """

    program: Program
    room: float
    deadline: float | None
    brief: bool = False

    def curves(self, part: Coupled) -> Iterator[Curve]:
        """Upper bounds for a part: with every shift that can be bounded; and then, if some were
        longer than those of the traces, with their regions given up instead."""
        accepted = part.certificates[0]
        with suppress(_TooLong):
            if accepted.parts:  # of a pure mixture, whose costs were weighed
                uncovered = sum(self._uncovered(each) for each in accepted.parts)
                yield curve_beside(Losses((float(part.cost),)), uncovered, 0.0)
            elif accepted.certificate is None or isinstance(accepted.claim, ShiftsByOutput):
                yield from filter(None, [traced_curve(part)])  # a sum or a mean, which is a bound
            else:
                survey = self._surveyed(accepted, None)
                yield from filter(None, [_curve_of(survey)])
                if survey.cost > (limit := part.cost * _DEARER):
                    yield from filter(None, [_curve_of(self._surveyed(accepted, limit))])

    def _uncovered(self, part: Acceptance) -> float:
        return self._surveyed(part, part.cost).uncovered if part.certificate else 0.0

    def _surveyed(self, accepted: Acceptance, limit: Fraction | None) -> Survey:
        def read(pair: TreePair) -> Survey:
            assert accepted.certificate is not None
            survey = Survey(pair, accepted.certificate, limit)
            for work, share in _STAGES[:-1] if self.brief else _STAGES:
                if survey.uncovered > share * self.room and (self.room >= 0 or share < 1):
                    survey.explore(work, self.room if self.room >= 0 else _HOPELESS)
            return survey

        try:
            return on_fresh_trees(self.program, accepted, read, self.deadline, pilot_runs=1)
        except TimedOut:
            raise
        except LimitReached as limit_reached:
            raise _TooLong from limit_reached


class _TooLong(Exception):
    """A run of the survey did not end."""


def _curve_of(survey: Survey) -> Curve | None:
    if type(survey.pair.claim) is Pure:
        return curve_beside(Losses((float(survey.cost),)), survey.uncovered, 0.0)
    return survey.steps.curve(survey.escapes, survey.uncovered)
