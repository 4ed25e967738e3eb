"""Privacy curves: the delta that suffices at each epsilon."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dpcheck.constants import Margin, Neutral, Patience
from dpcheck.privacy.losses import Losses

LARGEST_EPSILON: Patience[float] = 2.0**60
_PRECISION: Patience[float] = 2.0**-44  # of a bisection, relative
_SMALLEST: Patience[float] = 2.0**-200
_DELTAS: Neutral[tuple[float, ...]] = (1e-2, 1e-3, 1e-5, 1e-7, 1e-10)
_ABOVE_FLOOR: Neutral[float] = 1e-6
_ROUNDING: Margin[float] = 1e-11


@dataclass(frozen=True)
class Curve:
    """`delta(epsilon)` is an upper bound, which falls as epsilon rises."""

    delta: Callable[[float], float]

    def epsilon(self, delta: float) -> float | None:
        """The least epsilon at which `delta` suffices, from above; None if there is none."""
        return boundary(lambda epsilon: self.delta(epsilon) <= delta)[1]


def highest(curves: Iterable[Curve | None]) -> Curve | None:
    """The curve that covers all of these, if there are any."""
    known = [curve for curve in curves if curve]
    return Curve(lambda epsilon: max(each.delta(epsilon) for each in known)) if known else None


def lowest(curves: Iterable[Curve | None]) -> Curve | None:
    """The best of some curves that all hold, if there are any."""
    known = [curve for curve in curves if curve]
    return Curve(lambda epsilon: min(each.delta(epsilon) for each in known)) if known else None


@dataclass(frozen=True)
class Point:
    """An epsilon, and a delta that suffices there."""

    epsilon: float
    delta: float


def points(curves: Sequence[Curve]) -> tuple[Point, ...]:
    """Some points above all of `curves`, down to the least delta that any epsilon gives."""
    floor = max(curve.delta(LARGEST_EPSILON) for curve in curves) * (1 + _ABOVE_FLOOR)
    deltas = [delta for delta in _DELTAS if delta > floor]
    found = []
    if _DELTAS[-1] <= floor < 1:
        deltas.append(floor)
    for delta in deltas:
        epsilon = 0.0
        for curve in curves:
            epsilon = (
                epsilon
                if curve.delta(epsilon) <= delta
                else curve.epsilon(delta) or LARGEST_EPSILON
            )
        found.append(Point(epsilon, delta))
    return tuple(found)


@lru_cache(maxsize=64)
def gaussian_reach(epsilon: float, delta: float) -> float:
    """The square of the longest shift, in standard deviations, that Gaussian noise may make."""
    return boundary(lambda mu_sq: Losses(mu_sq=mu_sq).delta(epsilon) > delta)[0]


def boundary(holds: Callable[[float], bool]) -> tuple[float, float | None]:
    """Where a test of numbers from 0 up turns true: the last at which it fails, and the first at
    which it holds. Both are 0 if it always holds, and the second is None if it never does."""
    if holds(0.0):
        return 0.0, 0.0
    if not holds(LARGEST_EPSILON):
        return LARGEST_EPSILON, None
    low, high = 0.0, 1.0
    while not holds(high):
        low, high = high, 4 * high
    while high - low > _PRECISION * high and high > _SMALLEST:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high


def zcdp_delta(rho: float, epsilon: float) -> float:
    """The delta that rho-zCDP implies (Canonne, Kamath and Steinke, 2020). Any order gives one."""
    above_one = np.geomspace(1e-4, 1e9, 3000)
    orders = 1 + above_one
    logs = above_one * (orders * rho - epsilon) - orders * np.log1p(1 / above_one)
    return math.exp(min(0.0, float((logs - np.log(above_one)).min()))) * (1 + _ROUNDING)
