"""Calling the user's own functions: claims, bounds and generators of pairs."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from types import FunctionType
from typing import TYPE_CHECKING

import numpy as np

from dpcheck.core.operations import Value
from dpcheck.errors import InputError

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy
from dpcheck.privacy.neighbors import Pair


def parameters_of(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    """The parameters of `function`; none if Python cannot tell."""
    if isinstance(function, FunctionType):  # a search calls it thousands of times
        return _remembered_parameters(function)
    return _parameters(function)


def _parameters(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


_remembered_parameters = lru_cache(_parameters)


def takes(function: Callable[..., object], name: str) -> bool:
    """Whether `call_by_name` would hand `function` the value of this name."""
    parameters = parameters_of(function)
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def call_by_name(
    function: Callable[..., object], values: Mapping[str, object], role: str
) -> object:
    """Call `function` with those of `values` that it names."""
    chosen: dict[str, object] = {}
    for name, parameter in parameters_of(function).items():
        if parameter.kind is parameter.VAR_KEYWORD:
            chosen.update(values)
        elif name in values:
            chosen[name] = values[name]
        elif (
            parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL
        ):
            raise InputError(f"{role} takes {name!r}, but may take only: {', '.join(values)}")
    with _blaming(role):
        return function(**chosen)


@contextmanager
def _blaming(role: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{role} raised {type(error).__name__}: {error}") from error


def own_pairs(
    source: Value, arguments: Mapping[str, object], sizes: list[int], seed: int, most: int
) -> list[Pair]:
    """Pairs from a `Pairs` source: one for each of `sizes`, or up to `most` if it lists its own."""
    role = "the generator of pairs"
    with _blaming(role):
        if is_strategy(source):
            drawn = _examples(source, len(sizes), seed)
        elif callable(source):
            drawn = _generated(source, arguments, sizes, seed, role)
        else:
            drawn = list(islice(source, most if hasattr(source, "__len__") else len(sizes)))
    pairs = []
    for pair in drawn:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{role} must give (left, right), not {pair!r:.200}")
        pairs.append((pair[0], pair[1]))
    return pairs


def is_strategy(source: object) -> bool:
    """Whether `source` is a Hypothesis strategy, without importing Hypothesis."""
    return any(kind.__name__ == "SearchStrategy" for kind in type(source).__mro__)


def _generated(
    source: Callable[..., object],
    arguments: Mapping[str, object],
    sizes: list[int],
    seed: int,
    role: str,
) -> list[object]:
    rng = np.random.default_rng(seed)
    drawn: list[object] = []
    for size in sizes:
        made = call_by_name(source, {**arguments, "rng": rng, "size": size}, role)
        if isinstance(made, Iterator) and "size" not in parameters_of(source):
            return list(islice(made, len(sizes)))
        drawn += islice(made, len(sizes)) if isinstance(made, Iterator) else [made]
    return drawn


def _examples(strategy: "SearchStrategy[object]", count: int, seed: int) -> list[object]:
    import hypothesis  # only those who pass a strategy need it

    drawn: list[object] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategy)
    def collect(pair: object) -> None:
        drawn.append(pair)

    collect()
    return drawn
