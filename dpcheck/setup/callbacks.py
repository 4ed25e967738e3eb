"""Calling the user's own functions: claims, bounds and generators of pairs."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from dpcheck.errors import InputError


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """The parameters of `function`; none if Python cannot tell."""
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def takes(function: Callable[..., Any], name: str) -> bool:
    """Whether `call_by_name` would hand `function` the value of this name."""
    parameters = parameters_of(function)
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def call_by_name(function: Callable[..., Any], values: Mapping[str, Any], role: str) -> Any:
    """Call `function` with those of `values` that it names."""
    chosen: dict[str, Any] = {}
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
    source: Any, arguments: Mapping[str, Any], sizes: list[int], seed: int, most: int
) -> list[tuple[Any, Any]]:
    """Pairs from a `Pairs` source: one for each of `sizes`, or up to `most` if it lists its own."""
    role = "the generator of pairs"
    with _blaming(role):
        if is_strategy(source):
            drawn = _examples(source, len(sizes), seed)
        elif callable(source):
            drawn = _generated(source, arguments, sizes, seed, role)
        else:
            drawn = list(islice(source, most if hasattr(source, "__len__") else len(sizes)))
    for pair in drawn:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{role} must give (left, right), not {pair!r:.200}")
    return [(left, right) for left, right in drawn]


def is_strategy(source: Any) -> bool:
    """Whether `source` is a Hypothesis strategy, without importing Hypothesis."""
    return any(kind.__name__ == "SearchStrategy" for kind in type(source).__mro__)


def _generated(
    source: Callable[..., Any], arguments: Mapping[str, Any], sizes: list[int], seed: int, role: str
) -> list[Any]:
    rng = np.random.default_rng(seed)
    drawn: list[Any] = []
    for size in sizes:
        made = call_by_name(source, {**arguments, "rng": rng, "size": size}, role)
        if isinstance(made, Iterator) and "size" not in parameters_of(source):
            return list(islice(made, len(sizes)))
        drawn += islice(made, len(sizes)) if isinstance(made, Iterator) else [made]
    return drawn


def _examples(strategy: Any, count: int, seed: int) -> list[Any]:
    import hypothesis  # only those who pass a strategy need it

    drawn: list[Any] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategy)
    def collect(pair: Iterable[Any]) -> None:
        drawn.append(pair)

    collect()
    return drawn
