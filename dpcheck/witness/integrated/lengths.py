"""Disproofs on the length of an output whose entries each pass a threshold of their own.

The entries come and go independently, so the chances of all lengths take one convolution each,
however many paths there are. That shows a union of many rare keys, and many keys shown together.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from dpcheck.constants import Margin
from dpcheck.core.forms import Program
from dpcheck.privacy.claims import Claim
from dpcheck.traces.kernel.guarded_values import Formula, Maybe, Spread, Unfit
from dpcheck.traces.kernel.keys import GuardedRun, chance_of, draw_of
from dpcheck.traces.terms import Floats
from dpcheck.witness.bounds import EventBounds, integrated, log_chance

_ERROR: Margin[float] = 1e-10  # that each test adds to a chance, relative
_UNDERFLOW: Margin[float] = 1e-290


def bounds_on_lengths(
    program: Program, frames: Sequence[Mapping[str, object]], claim: Claim
) -> tuple[EventBounds, int] | None:
    """The most telling event on the length of the output, or of one of its fields; and which of two
    inputs it favours."""
    try:
        runs = [GuardedRun(program, frame, None) for frame in frames]
    except Unfit:
        return None
    if any(run.state.risks for run in runs):
        return None
    ours, theirs = (_fields(run.output) for run in runs)
    found = []
    for name in (name for name in ours if name in theirs):
        with suppress(Unfit):
            found.append(_on_lengths(name, [_lengths(ours[name]), _lengths(theirs[name])], claim))
    return max(found, key=lambda each: each[0].epsilon_lower_bound, default=None)


def _fields(output: object) -> dict[str, object]:
    """The output, and those parts that it has for all noise, by name."""
    parts: Iterable[tuple[object, object]] = ()
    if type(output) is dict:
        parts = output.items()
    elif type(output) is tuple:
        parts = enumerate(output)
    return {"output": output} | {f"output[{key!r}]": part for key, part in parts}


def _on_lengths(
    name: str, sides: list[tuple[Floats, int]], claim: Claim
) -> tuple[EventBounds, int]:
    longest = max(len(chances) for chances, _ in sides)
    low, high = zip(*(_tails(chances, longest, tests) for chances, tests in sides), strict=True)
    losses = np.array(
        [claim.least_allowing(log_chance(low[at]), log_chance(high[1 - at])) for at in (0, 1)]
    )
    first, way, length = map(int, np.unravel_index(losses.argmax(), losses.shape))
    left, right = ((low[at][way, length], high[at][way, length]) for at in (first, 1 - first))
    event = f"len({name}) {'>=' if way else '<='} {length}"
    return integrated(event, _floats(left), _floats(right), claim), first


def _floats(ends: tuple[np.float64, np.float64]) -> tuple[float, float]:
    return float(ends[0]), float(ends[1])


def _lengths(output: object) -> tuple[Floats, int]:
    """The chance of each length, and the number of tests that went into it."""
    if isinstance(output, list) and output and type(output[0]) is Spread:
        output = output[0].value
    if type(output) is Formula and output.op == "reordered":
        output = output.args[0]
    if not isinstance(output, list | tuple | dict):
        raise Unfit
    chances, draws = np.ones(1), set[Hashable]()
    for item in output.values() if isinstance(output, dict) else output:
        absent, present = 0.0, 1.0
        guard = item.guard if type(item) is Maybe else ()
        for test, side in guard:
            met, unmet = chance_of(test, side), chance_of(test, not side)
            if met + unmet > 1 + _ERROR or draw_of(test) in draws:
                raise Unfit
            draws.add(draw_of(test))
            absent, present = absent + present * unmet, present * met
        chances = np.convolve(chances, (absent, present))
    return chances, len(draws)


def _tails(chances: Floats, lengths: int, tests: int) -> tuple[Floats, Floats]:
    """Lower and upper bounds on the chances of at most each length, and of at least each."""
    chances = np.append(chances, np.zeros(lengths - len(chances)))
    tails, error = np.stack((chances.cumsum(), chances[::-1].cumsum()[::-1])), _ERROR * (tests + 1)
    low, high = tails * (1 - error) - _UNDERFLOW, tails * (1 + error) + _UNDERFLOW
    return np.maximum(low, 0.0), np.minimum(high, 1.0)
