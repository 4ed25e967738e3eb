"""Says how an engine's run differs from CPython's, if it does."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from support.programs.reference import NUMBERS, Raised

_MOST_ATTEMPTS = 150


class Declined(BaseException):
    """An engine has no model of a run, or has reached a limit. No engine's handler catches it."""


@dataclass(frozen=True)
class Difference:
    """Its `kind` is draws, output, types, exception, message, wording or fault.

    A message is the author's, and wording is that of an exception that Python raises itself.
    """

    kind: str
    text: str


@dataclass(frozen=True)
class Precision:
    """How much of a number an engine keeps. Types in one group are alike to it."""

    rounding: float = 0.0
    groups: tuple[tuple[type, ...], ...] = ()


EXACT = Precision()


# Of an error that Python raises itself, only the type must agree. The run must also have Python's
# words, but for a call with the wrong arguments and for a star on something that has no items.
_OWN_WORDS = re.compile(r"wrong arguments for|Value after \*|cannot unpack non-iterable")


def close(first, second, rounding=1e-9):
    if first == second or (first != first and second != second):
        return True
    return rounding > 0 and math.isclose(first, second, rel_tol=rounding, abs_tol=rounding)


def unlike_outcomes(python, engine, precision=EXACT):
    """The `Difference` between two outputs or exceptions, or None."""
    kind = None
    if not isinstance(python, Raised) and not isinstance(engine, Raised):
        kind = _unlike_values(python, engine, precision)
    elif type(python) is not type(engine) or engine.kind not in (None, python.kind):
        kind = "exception"
    elif engine.message not in (None, python.message):
        if engine.deliberate:
            kind = "message"
        elif precision is EXACT and not _OWN_WORDS.search(f"{python.message} {engine.message}"):
            kind = "wording"
    return kind and Difference(kind, f"Python {_ending(python)}, and the engine {_ending(engine)}")


def _ending(outcome):
    if isinstance(outcome, Raised):
        return f"raises {outcome.kind}({outcome.message!r})"
    return f"returns {outcome!r}"


def _unlike_values(python, engine, precision):
    kinds = {type(python), type(engine)}
    if kinds <= set(NUMBERS):
        if not close(python, engine, precision.rounding):
            return "output"
        alike = len(kinds) == 1 or any(kinds <= set(group) for group in precision.groups)
        return None if alike else "types"
    if isinstance(python, dict) and isinstance(engine, dict):
        python, engine = list(python.items()), list(engine.items())
    elif isinstance(python, range) and precision is not EXACT:
        python = list(python)  # as an output, it counts as its items: in a tuple, if it is a key
        engine = list(engine) if isinstance(engine, range | tuple) else engine
    if not any(isinstance(python, kind) and isinstance(engine, kind) for kind in (list, tuple)):
        return None if python == engine else "output"
    if len(python) != len(engine):
        return "output"
    found = {_unlike_values(*both, precision) for both in zip(python, engine, strict=True)}
    return next((kind for kind in ("output", "types") if kind in found), None)


def chances_of(draw):
    """The chance of each outcome of a choice. Other noise has none."""
    if draw.call == "bernoulli":
        return [1 - draw.parameter, draw.parameter]
    if draw.call == "uniform_int":
        return [Fraction(1, int(draw.parameter))] * int(draw.parameter)
    if draw.call == "softmax_choice":
        weights = [math.exp((score - max(draw.centre)) / draw.parameter) for score in draw.centre]
        return [weight / sum(weights) for weight in weights]
    return []


class Matching:
    """Hands CPython's draws, each at most once, to an engine that may draw in another order.

    Where several would fit, it takes the one that its `plan` names, and past the plan the first.
    """

    def __init__(self, draws, plan):
        self.unused, self._plan = dict(enumerate(draws)), plan
        self.choices = []  # for each of the engine's draws: the option taken, and how many it had
        self.spares, self.strays = [], []  # descriptions of those that got none of CPython's

    def take(self, values_for, description, spare):
        """A value that `values_for` offers for an unused draw, or None.

        A `spare` draw is one that Python need not have made. Any other is then a stray.
        """
        distinct = {}  # two draws that are alike even in their noise are one option
        for at, draw in self.unused.items():
            for value in values_for(draw):
                distinct.setdefault((value, repr(draw.centre), draw.parameter), (at, value))
        options = list(distinct.values())
        if spare or not options:
            options.append((None, None))
        turn = len(self.choices)
        choice = self._plan[turn] if turn < len(self._plan) else 0
        self.choices.append((choice, len(options)))
        at, value = options[choice]
        if at is None:
            (self.spares if spare else self.strays).append(description)
        else:
            del self.unused[at]
        return value


def under_every_matching(draws, compare):
    """The first difference that `compare` finds, unless some matching of the draws leaves none.

    Draws are independent, so which of two alike ones goes where is no part of a program's meaning.
    """
    plans, first = [[]], None
    for attempt, plan in enumerate(plans):
        if attempt == _MOST_ATTEMPTS:
            raise Declined("too many ways to match the draws")
        matching = Matching(draws, plan)
        found = compare(matching)
        if matching.strays and not (found and found.kind == "exception"):
            found = Difference("draws", f"the engine draws {matching.strays[0]}; Python {draws}")
        if found is None or found.kind == "wording":
            return found
        first = first or found
        taken = [choice for choice, _ in matching.choices]
        for turn in range(len(plan), len(taken)):
            plans += ([*taken[:turn], other] for other in range(1, matching.choices[turn][1]))
    return first
