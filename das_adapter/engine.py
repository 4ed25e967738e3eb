"""What every way of running TopDown offers, whether embedded or the Bureau's own."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from das_adapter.core_mechanism import Noise


@dataclass(frozen=True)
class Measurement:
    """One query, as the mechanism was really asked for it, over `units` geographic units.

    `budget` is what the mechanism was handed: a float epsilon, or an exact rho. `cells` is the
    number of counts for each unit, and `variance` is what the mechanism said of its noise.
    """

    level: str
    query: str
    budget: float | Fraction
    sensitivity: float
    units: int
    cells: int
    variance: float
    spender: Literal["engine", "validator"] = "engine"


@dataclass(frozen=True)
class Protected:
    """One run's output: `counts` has the shape and order of the census's own counts."""

    counts: NDArray[np.int64]
    measurements: tuple[Measurement, ...]
    relaxed_steps: int = 0
    warnings: tuple[str, ...] = ()


class Engine(Protocol):
    """Protects one census under one config. It can be pickled, to go to a worker."""

    @property
    def description(self) -> str:
        """The code and the solver that run, in words for a report."""
        ...

    def run(self, noise: Noise, rng: np.random.Generator | None) -> Protected:
        """Measure with `noise` and post-process. With no `rng`, the noise is not repeatable."""
        ...
