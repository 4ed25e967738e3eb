"""What every way of running TopDown offers, whether embedded or the Bureau's own."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from das_adapter.census.histograms import Ints, LazyCounts
from das_adapter.core_mechanism import Noise


@dataclass(frozen=True)
class Measurement:
    """One query, as the mechanism was really asked for it, over `units` geographic units.

    `budget` is what the mechanism was handed: a float epsilon, or an exact rho. `cells` is the
    number of counts for each unit, and `variance` is what the mechanism said of its noise.
    On a spine, `members` are the units' places in their level, and `drawn` is how many of their
    counts got noise, if those that could not matter were left out.
    """

    level: str
    query: str
    budget: float | Fraction
    sensitivity: float
    units: int
    cells: int
    variance: float
    spender: Literal["engine", "validator"] = "engine"
    members: tuple[int, ...] = field(default=(), repr=False)
    drawn: int | None = None

    @property
    def draws(self) -> int:
        """The number of noisy counts."""
        return self.units * self.cells if self.drawn is None else self.drawn


@dataclass(frozen=True, eq=False)
class SpineLevel:
    """The units of one level of a spine. `parents` index the level above and never decrease.

    `shares` are the units' parts of the total budget. A unit whose share is 0 is not measured.
    """

    name: str
    codes: tuple[str, ...]
    parents: Ints
    shares: tuple[Fraction, ...]

    @property
    def size(self) -> int:
        """The number of units."""
        return len(self.codes)


@dataclass(frozen=True, eq=False)
class Spine:
    """The tree that the 2020 algorithm measures: it has the census's levels, with other units.

    `leaves` has the census's index of each leaf; those with nowhere to live are left out. `states`
    has the census's state of each unit of that level, which a tribal part shares with the rest.
    If it is `regrouped`, its block groups are not the census's.
    """

    levels: tuple[SpineLevel, ...]
    leaves: Ints
    states: Ints
    regrouped: bool = False

    def ancestors(self, depth: int) -> Ints:
        """For each leaf, the index of the unit that holds it in `levels[depth]`."""
        index = np.arange(len(self.leaves))
        for level in self.levels[:depth:-1]:
            index = level.parents[index]
        return index


@dataclass(frozen=True)
class Protected(LazyCounts):
    """One run's output: `counts` has the shape and order of the census's own counts.

    Without a `spine`, the census's own units were measured, all of a level alike.
    """

    counts: Ints
    measurements: tuple[Measurement, ...]
    relaxed_steps: int = 0
    warnings: tuple[str, ...] = ()
    spine: Spine | None = None


class Engine(Protocol):
    """Protects one census under one config. It can be pickled, to go to a worker."""

    @property
    def description(self) -> str:
        """The code and the solver that run, in words for a report."""
        ...

    def run(self, noise: Noise, rng: np.random.Generator | None) -> Protected:
        """Measure with `noise` and post-process. With no `rng`, the noise is not repeatable."""
        ...


class Pool(Protocol):
    """Workers, each of which holds an engine and a mechanism, and gives them to its work."""

    @property
    def submit(self) -> Callable[[Callable[[tuple[Engine, Noise]], Any]], Future[Any]]: ...

    @property
    def capacity(self) -> Callable[[], int]: ...


@runtime_checkable
class Spreading(Protocol):
    """An engine that can share the work of one run among workers."""

    def spread(self, noise: Noise, rng: np.random.Generator | None, pool: Pool) -> Protected:
        """What `run` gives, whatever the number of workers."""
        ...

    def for_workers(self) -> Any:
        """What those workers may hold in the engine's place, to save memory."""
        ...
