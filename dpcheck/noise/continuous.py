"""Laplace noise, in floating point."""

from typing import Any

import numpy as np

from dpcheck.noise.arguments import add_noise, exact_positive
from dpcheck.noise.bits import random_bytes

MANTISSA_BITS = 53


def laplace(center: Any, scale: Any, rng: Any = None) -> Any:
    """Add Laplace noise. A list or an array gets one draw for each element.

    This approximates a real-valued distribution with floats, whose low bits can betray the
    centre. For numbers that will be published, `geometric` is the exact choice.
    """
    width = float(exact_positive(scale, "scale"))

    def draw(count: int) -> Any:
        words = np.frombuffer(random_bytes(8 * count, rng), dtype="<u8", count=count)
        uniform = ((words >> np.uint64(64 - MANTISSA_BITS)) + 1.0) / 2.0**MANTISSA_BITS
        return np.where(words & np.uint64(1), width, -width) * np.log(uniform)

    return add_noise(center, draw)
