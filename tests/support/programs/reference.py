"""The reference: CPython runs the author's source, on noise that is scripted and logged."""

import math
import random
import sys
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any

from dpcheck import noise
from support.programs.generator import PUBLIC
from support.sources import IMPORTS

NUMBERS = (bool, int, float, Fraction)

_SAMPLERS = {name: getattr(noise, name) for name in noise.__all__}
_KEYWORDS = {"gaussian": "sigma", "discrete_gaussian": "sigma_sq"}  # the others have a scale
_WHOLE = ("geometric", "discrete_gaussian")
_MOST_LINES, _MOST_ITEMS, _LARGEST = 600, 60, 10**4  # in a run that is compared


class TooLong(BaseException):
    """A run does not end soon, or its values outgrow what is worth comparing."""


@dataclass(frozen=True)
class Raised:
    """An exception. An engine that has no `message` for it, or does not know its `kind`, has None.

    It is `deliberate` if an `assert` or a `raise` made it.
    """

    kind: str | None
    message: str | None = None
    deliberate: bool = False


@dataclass(frozen=True)
class Draw:
    """`value` is the noise, or the outcome of a choice. A softmax has its scores as its centre.

    A coin falls heads if its `share` is under its parameter.
    """

    call: str
    keyword: str
    centre: Any
    parameter: Any
    value: Any
    share: float


@dataclass(frozen=True)
class Run:
    """What a run drew, its output or a `Raised`, and what became of its input."""

    draws: list[Draw]
    outcome: Any
    private: Any


class Script:
    """Stand-ins for the samplers, which refuse what those refuse. Noise goes by its turn alone.

    Real noise is a multiple of a power of two, so that floats add it exactly.
    """

    def __init__(self, seed):
        self.draws, self._rng = [], random.Random(seed)

    def samplers(self):
        choices = ("bernoulli", "uniform_int", "softmax_choice")
        return {
            name: getattr(self, name) if name in choices else partial(self._around, name)
            for name in _SAMPLERS
        }

    def _draw(self, call, keyword, centre, parameter, value_at):
        share = (self._rng.getrandbits(16) + 0.5) / 2**16
        self.draws.append(Draw(call, keyword, centre, parameter, value_at(share), share))
        return self.draws[-1].value

    def bernoulli(self, p, rng=None):
        _check("bernoulli", p=p)
        return self._draw("bernoulli", "p", 0, p, lambda share: share < p)

    def uniform_int(self, n, rng=None):
        _check("uniform_int", n=n)
        return self._draw("uniform_int", "n", 0, n, lambda share: int(share * n))

    def softmax_choice(self, scores, scale, rng=None):
        _check("softmax_choice", scores=scores, scale=scale)
        scores = list(scores)
        return self._draw("softmax_choice", "scale", scores, scale, lambda x: int(x * len(scores)))

    def _around(self, call, center, *given, rng=None, **named):
        ((keyword, parameter),) = named.items() or [(_KEYWORDS.get(call, "scale"), *given)]
        _check(call, center=(), **{keyword: parameter})
        return self._noisy(call, keyword, center, parameter)

    def _noisy(self, call, keyword, centre, parameter):
        if isinstance(centre, list | tuple):
            return [self._noisy(call, keyword, each, parameter) for each in centre]
        if type(centre) not in NUMBERS:
            _check(call, center=centre, **{keyword: parameter})
        return centre + self._draw(call, keyword, centre, parameter, partial(_noise_at, call))


def _noise_at(call, share):
    if call in _WHOLE:
        return int(5 * share) - 2
    return 2 * share if call == "exponential" else 4 * share - 2


_ACCEPTED = set()


def _check(call, **arguments):
    """Lets the real sampler raise, if it would."""
    if (key := (call, repr(arguments))) not in _ACCEPTED:
        _SAMPLERS[call](**arguments, rng=random.Random(0))
        _ACCEPTED.add(key)


def scripted_run(function, values, script):
    """The run of a function whose noise comes from `script`."""
    private = list(values)
    try:
        outcome = function(private, PUBLIC)
    except Exception as error:
        outcome = Raised(type(error).__name__, str(error))
    return Run(script.draws, outcome, private)


@cache
def _imported():
    exec(IMPORTS, names := {})
    return names


def python_run(code, values, seed):
    """CPython's run of the `f` in a compiled module. Raises `TooLong`."""

    def run():
        script = Script(seed)
        exec(code, names := {**_imported(), **script.samplers()})
        return scripted_run(names["f"], values, script)

    require_short(run, code.co_filename)
    return run()  # with nothing watching it


def require_short(run, file):
    """Calls `run`, and raises `TooLong` as soon as the code of this `file` goes too far."""
    lines = 0

    def watch(frame, event, _):
        nonlocal lines
        if frame.f_code.co_filename != file or frame.f_code.co_name == "<module>":
            return None
        lines += 1
        if lines > _MOST_LINES or any(map(_is_large, frame.f_locals.values())):
            raise TooLong
        return watch

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        run()
    finally:
        sys.settrace(before)


def _is_large(value, depth=0):
    if type(value) in NUMBERS:
        return _LARGEST < abs(value) < math.inf
    if type(value) is dict:
        value = [*value, *value.values()]
    if type(value) not in (list, tuple, str):
        return False
    if len(value) > _MOST_ITEMS or depth > 5:
        return True
    return type(value) is not str and any(_is_large(each, depth + 1) for each in value)
