"""The swap itself, inside a guarded process: every draw goes to our mechanism and is recorded.

The engine calls `geometric_mechanism`, and the validator goes round it to `GeometricMechanism`.
Both are replaced, and the original's samplers raise an error if anything still reaches them.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from das_adapter.config import DETAILED
from das_adapter.core_mechanism import Counts, Noise, Rng
from das_adapter.progress import MEASURING
from das_adapter.releases.e2e.calls import UNNAMED, VALIDATOR_QUERY, Call
from das_adapter.releases.imports import after_import
from das_adapter.releases.release import PRIMITIVES, ReleaseError, SwapError
from das_adapter.releases.tally import tick

ENGINE = "programs.engine.topdown_engine"
SAMPLERS = ("geometric_lrng", "laplace_lrng")


@dataclass
class Tap:
    """While it is open, draws go to `noise`. It keeps each call and the answer given."""

    noise: Noise
    rng: Rng
    calls: list[Call] = field(default_factory=list)
    answers: list[Counts] = field(default_factory=list)


_taps: list[Tap] = []
_originals: dict[str, Any] = {}
_engine_functions: dict[str, Any] = {}


def install() -> None:
    """Arrange for the swap to happen as the release's modules are imported."""
    after_import(PRIMITIVES, _swap)
    after_import(ENGINE, lambda engine: _engine_functions.update(measure=engine.make_dp_node))


@contextmanager
def tapped(noise: Noise, rng: Rng) -> Iterator[Tap]:
    """Let the release draw from `noise`. Outside such a block, asking for noise is an error."""
    _taps.append(Tap(noise, rng))
    try:
        yield _taps[-1]
    finally:
        _taps.pop()


def draw_original(counts: Counts, budget: float, sensitivity: float) -> tuple[Counts, float]:
    """Run the release's own mechanism, as its engine calls it."""
    names = vars(importlib.import_module(PRIMITIVES))
    swapped = {name: names[name] for name in _originals}
    names.update(_originals)
    try:
        noisy, variance = names["geometric_mechanism"](counts, budget, sensitivity, np.random)
    finally:
        names.update(swapped)
    return np.asarray(noisy).astype(np.int64), float(variance)


@dataclass
class Measurer:
    """Takes the place of the engine's `make_dp_node`, and travels in its tasks to the workers.

    It adds each unit's calls to `ledger`, a list or a Spark accumulator. Under a `seed`, each unit
    has a stream of its own, so that the noise does not depend on which worker drew it.
    """

    noise: Noise
    seed: int | None
    ledger: Any

    def __call__(self, config: Any, node: Any) -> Any:
        importlib.import_module(ENGINE)
        with tapped(self.noise, self._rng(node.geocode)) as tap:
            node = _engine_functions["measure"](config, node)
        kept = {**node.dp_queries, DETAILED: node.dp}
        for name, query, answer in zip(kept, kept.values(), tap.answers, strict=False):
            if len(kept) == len(tap.calls) and not np.array_equal(query.DPanswer, answer):
                raise SwapError(
                    f"the engine's answer to the query {name} of unit {node.geocode} is not the "
                    f"one that {self.noise.name} gave: it has noise from elsewhere"
                )
        if any(call.variance == 0 for call in tap.calls):
            raise ReleaseError(
                f"the noise of {self.noise.name} has variance 0 at level {node.geolevel}, and the "
                "DAS weights each query by 1 / variance; lower the budget"
            )
        names = list(kept) if len(kept) == len(tap.calls) else [UNNAMED] * len(tap.calls)
        self.ledger += [
            call._replace(level=node.geolevel, unit=node.geocode, query=name)
            for call, name in zip(tap.calls, names, strict=True)
        ]
        tick(MEASURING)
        return node

    @contextmanager
    def validating(self) -> Iterator[None]:
        """Let the validator draw, in the driver."""
        with tapped(self.noise, self._rng("validator")) as tap:
            yield
        self.ledger += [call._replace(query=VALIDATOR_QUERY) for call in tap.calls]

    def _rng(self, unit: str) -> Rng:
        if self.seed is None:
            return None
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[*unit.encode()]))


def _draw(true_answer: Any, budget: float, sensitivity: float, prng: Any) -> tuple[Any, float]:
    if not _taps:
        raise SwapError("the DAS asked for noise outside its engine's measuring and its validator")
    tap, answer = _taps[-1], np.asarray(true_answer)
    whole = np.floor(answer).astype(np.int64)
    budget, sensitivity = float(budget), float(sensitivity)
    noisy, variance = tap.noise(np.atleast_1d(whole), budget, sensitivity, tap.rng)
    protected = np.asarray(noisy, dtype=np.float64).reshape(answer.shape) + (answer - whole)
    fractional = bool((whole != answer).any())
    tap.calls.append(Call(budget, sensitivity, answer.size, variance, fractional))
    tap.answers.append(protected.copy())
    return protected, variance


def _original_reached(*_arguments: Any, **_options: Any) -> NoReturn:
    raise SwapError("the DAS went round the swap and drew from its original sampler")


def _swap(primitives: Any) -> None:
    class GeometricMechanism(primitives.GeometricMechanism):  # type: ignore[misc]
        def __init__(self, epsilon: float, sensitivity: float) -> None:
            super().__init__(epsilon, sensitivity)
            self.epsilon, self.sensitivity = epsilon, sensitivity

        def protect(self, true_answer: Any, prng: Any) -> Any:
            noisy, self.variance = _draw(true_answer, self.epsilon, self.sensitivity, prng)
            return noisy

    swapped: dict[str, Any] = dict.fromkeys(SAMPLERS, _original_reached)
    swapped |= {"geometric_mechanism": _draw, "GeometricMechanism": GeometricMechanism}
    _originals.update({name: getattr(primitives, name, None) for name in swapped})
    vars(primitives).update(swapped)
