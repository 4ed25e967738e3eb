"""Runs an extracted module on stand-ins for the counts, with its samplers intercepted."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from types import FrameType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import extract
from das_adapter.audit.forms import Draw, Form, Hidden, Opaque, Parameter, Table, sampler_of
from das_adapter.core_mechanism import Budget, Extracted
from dpcheck import noise

if TYPE_CHECKING:
    from _typeshed import TraceFunction

# Lines of the mechanism that may run: a loop over the counts takes a few for each.
MAX_STEPS = 1_000_000
MAX_STEPS_A_COUNT = 100


class Probe:
    """A private copy of the module, in which a sampler notes its parameter and draws nothing."""

    def __init__(self, extracted: Extracted) -> None:
        module = extracted.import_module()
        for distribution, name in extract.sampler_names(module).items():
            setattr(module, name, _stand_in(distribution))
        for conversion in (int, float, round):
            vars(module).setdefault(conversion.__name__, _passing_whole_numbers(conversion))
        self._function = getattr(module, extracted.name)

    def whole_table(self, budget: Budget, sensitivity: float) -> Draw | None:
        """The draw of a mechanism that hands the table to one sampler and returns what it gives."""
        try:
            noisy = self._call(Table(), 0, budget, sensitivity)
        except Opaque:
            return None
        if isinstance(noisy, Table) and len(noisy.draws) == 1:
            return noisy.draws[0]
        return None

    def cells(self, size: int, budget: Budget, sensitivity: float) -> list[Form]:
        """What the mechanism returns for each of `size` counts. Raises Opaque."""
        counts = np.fromiter((Form({index: 1}) for index in range(size)), object, size)
        noisy = self._call(counts, size, budget, sensitivity)
        if not isinstance(noisy, list | tuple | np.ndarray) or len(noisy) != size:
            raise Opaque("it does not return one value for each count")
        return [value if isinstance(value, Form) else Form({}) for value in noisy]

    def _call(
        self, counts: Table | NDArray[np.object_], size: int, budget: Budget, sensitivity: float
    ) -> object:
        steps = MAX_STEPS + MAX_STEPS_A_COUNT * size
        try:
            with _step_limit(self._function.__code__.co_filename, steps):
                noisy, variance = self._function(counts, budget, sensitivity, rng=None)
        except Exception as error:
            raise Opaque(Opaque.cause(error)) from None
        if isinstance(variance, Hidden | list | tuple | dict | np.ndarray):
            raise Opaque("the variance that it returns depends on the counts or the noise")
        return noisy


def _add_draws(center: object, sampler: Parameter) -> object:
    if isinstance(center, Table):
        return Table((*center.draws, Draw(*sampler)))
    if isinstance(center, list | tuple | np.ndarray):
        return [_add_draws(item, sampler) for item in center]
    return Form({Draw(*sampler): 1}).about(center)


def _stand_in(distribution: str) -> Callable[..., object]:
    """Takes the sampler's arguments, and adds a `Draw` where it would add noise."""
    names = list(signature(getattr(noise, distribution)).parameters)

    def sampler(*positional: object, rng: object = None, **keywords: object) -> object:
        arguments = dict(zip(names, positional, strict=False), **keywords)
        center = arguments.pop("center", None)
        return _add_draws(center, sampler_of(distribution, arguments))

    return sampler


def _passing_whole_numbers(conversion: Callable[..., object]) -> type:
    """`conversion`, which changes nothing in a form that is a whole number already.

    It is a class, since the module's own helpers pass `int` and `float` to `isinstance`.
    """

    def convert(_class: type, *arguments: object, **keywords: object) -> object:
        match arguments:
            case [Form() as form] if form.is_whole and not keywords:
                return form
        return conversion(*arguments, **keywords)

    return type("Conversion", (), {"__new__": convert})


@contextmanager
def _step_limit(file: str, steps: int) -> Iterator[None]:
    """Raise Opaque once `steps` lines of `file` have run."""

    def count(frame: FrameType, _event: str, _argument: object) -> "TraceFunction | None":
        nonlocal steps
        if frame.f_code.co_filename != file:
            return None
        steps -= 1
        if steps < 0:
            raise Opaque("it does not come to an end")
        return count

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(previous)
