"""What the samplers do with their arguments: exact parameters, and centres of any shape."""

import math
from fractions import Fraction
from numbers import Rational
from typing import Any, Callable, Optional, Tuple

import numpy as np

Ratio = Tuple[int, int]  # a numerator and a positive denominator: quicker than a Fraction

SAFE_INT64 = 1 << 62  # two integers below this add up without overflow


def exact_positive(value: Any, name: str) -> Fraction:
    """The exact value of a positive, finite number. A float counts as the rational that it is."""
    if type(value) is Fraction and type(value.numerator) is int and value.numerator > 0:
        return value
    if not 0 < value < math.inf:
        raise ValueError("%s must be positive and finite, not %r" % (name, value))
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return Fraction(*value.as_integer_ratio())


def positive_ratio(value: Any, name: str) -> Ratio:
    """`exact_positive` as a pair of integers."""
    if type(value) is float and 0 < value < math.inf:
        return value.as_integer_ratio()
    exact = value if type(value) is int and value > 0 else exact_positive(value, name)
    return exact.numerator, exact.denominator


def integer_ratio(value: Any, name: str) -> Optional[Ratio]:
    """The exact value of a number, or None for NaN and the infinities."""
    if not isinstance(value, float):
        value = plain_number(value)
        if isinstance(value, (int, Rational)):
            return int(value.numerator), int(value.denominator)
        if not isinstance(value, (float, np.floating)):
            raise TypeError("%s must be a number, not a %s" % (name, type(value).__name__))
    return value.as_integer_ratio() if -math.inf < value < math.inf else None


def add_noise(center: Any, draw: Callable[[int], Any]) -> Any:
    """Add an independent draw to a number, or to each element of a list or an array."""
    if isinstance(center, np.ndarray):
        noise = draw(center.size).reshape(center.shape)
        if center.dtype.kind in "iu" and noise.dtype.kind == "i" and center.size:
            fits = max(-int(center.min()), int(center.max())) < SAFE_INT64
            center = center.astype(np.int64 if fits else object, copy=False)
        elif center.dtype.kind == "f":
            center = center.astype(np.result_type(center, np.float64), copy=False)
        return center + noise
    if not isinstance(center, (list, tuple)):
        return plain_number(center) + draw(1).tolist()[0]
    if any(isinstance(item, (list, tuple, np.ndarray)) for item in center):
        return [add_noise(item, draw) for item in center]
    return [plain_number(item) + noise for item, noise in zip(center, draw(len(center)).tolist())]


def plain_number(value: Any) -> Any:
    """A NumPy scalar as a Python number, which cannot overflow."""
    return value.item() if isinstance(value, np.generic) else value
