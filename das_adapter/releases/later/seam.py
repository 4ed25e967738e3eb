"""The swap, inside a guarded process: the release's callers get their noise from our mechanism.

The classes are replaced before the primitives module reaches any importer, so a caller that binds
one with `from ... import` has the replacement too.
"""

import importlib
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from das_adapter.core_mechanism import Budget, Counts, Noise, Rng
from das_adapter.releases.imports import after_import
from das_adapter.releases.later.routes import Route
from das_adapter.releases.release import PRIMITIVES, SwapError

# What the stand-ins for hardware generators read. It serves comparisons, never a real release.
BITS = random.Random()


class Answer(NamedTuple):
    """One call at the seam: what the mechanism was handed, and what it gave."""

    budget: Budget
    sensitivity: float
    noisy: Counts
    variance: float


@dataclass
class _Tap:
    """Where the swapped classes draw from, and the calls that they have made."""

    noise: Noise
    rng: Rng
    answers: list[Answer] = field(default_factory=list)


_originals: dict[str, Any] = {}
_taps: list[_Tap] = []


def install(routes: Iterable[Route]) -> None:
    """Arrange for the swap to happen as the release's primitives are imported."""
    after_import(PRIMITIVES, partial(_swap, tuple(routes)))


def draw_original(
    route: Route, counts: Counts, budget: Budget, sensitivity: float, seed: int | None
) -> tuple[Counts, float]:
    """Build the release's own class on `counts`."""
    importlib.import_module(PRIMITIVES)
    BITS.seed(seed)
    arguments = route.class_arguments(budget, sensitivity)
    mechanism = _originals[route.class_name](true_answer=counts, **arguments)
    return np.asarray(mechanism.protected_answer), float(mechanism.variance)


@contextmanager
def tapped(noise: Noise, rng: Rng) -> Iterator[list[Answer]]:
    """Let the swapped classes draw from `noise`. Outside such a block, building one is an error."""
    _taps.append(_Tap(noise, rng))
    try:
        yield _taps[-1].answers
    finally:
        _taps.pop()


def measure(
    route: Route, requests: Sequence[tuple[Counts, Budget]], noise: Noise, rng: Rng
) -> list[Answer]:
    """Measure flat counts as the release's engine does. Raises SwapError if it goes round us."""
    basic_dp_answer = importlib.import_module(PRIMITIVES).basic_dp_answer
    dp_query = importlib.import_module("programs.queries.constraints_dpqueries").DPquery
    answers = []
    for counts, budget in requests:
        query, arguments = _detailed_query(counts.size), route.caller_arguments(budget)
        with tapped(noise, rng) as calls:
            mechanism = basic_dp_answer(true_data=counts, query=query, bounded_dp=True, **arguments)
        if len(calls) != 1 or not holds(dp_query(query, mechanism), calls[0]):
            raise SwapError(
                f"the answer that the DAS kept at a budget of {float(budget):g} is not that of "
                f"one call of the swapped {route.class_name}: it has noise from elsewhere"
            )
        answers += calls
    return answers


def holds(kept: Any, answer: Answer) -> bool:
    """Whether the release's `DPquery` has just what the mechanism gave."""
    # Noise that is not whole is rounded when it is taken from the count and added again.
    same = np.allclose(kept.DPanswer, answer.noisy, rtol=1e-15, atol=1e-6)
    return same and kept.Var == answer.variance


@lru_cache
def _detailed_query(size: int) -> Any:
    factory = importlib.import_module("programs.queries.querybase").QueryFactory
    return factory.makeTabularGroupQuery(array_dims=(size,), name="detailed")


def _replacement(counts: Counts, budget: Budget, sensitivity: float) -> tuple[Counts, float]:
    if not _taps:
        raise SwapError("the DAS asked for noise outside its measuring")
    tap = _taps[-1]
    noisy, variance = tap.noise(counts, budget, sensitivity, tap.rng)
    tap.answers.append(Answer(budget, sensitivity, noisy, variance))
    return noisy, variance


def _swap(routes: Sequence[Route], primitives: Any) -> None:
    primitives._replacement = _replacement
    for route in routes:
        _originals[route.class_name] = getattr(primitives, route.class_name)
        exec(compile(route.source, "<the swap>", "exec"), vars(primitives))
