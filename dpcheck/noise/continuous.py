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


def exponential(center: Any, scale: Any, rng: Any = None) -> Any:
    """Add noise that is never negative, with density proportional to exp(-x / scale)."""
    exact_positive(scale, "scale")
    return add_noise(center, lambda count: abs(laplace(np.zeros(count), scale, rng)))


def gaussian(center: Any, sigma: Any, rng: Any = None) -> Any:
    """Add normal noise with standard deviation `sigma`."""
    width = float(exact_positive(sigma, "sigma"))

    def draw(count: int) -> Any:
        angles = np.frombuffer(random_bytes(8 * count, rng), dtype="<u8", count=count) / 2.0**63
        return width * np.sqrt(exponential(np.zeros(count), 2, rng)) * np.cos(np.pi * angles)

    return add_noise(center, draw)
