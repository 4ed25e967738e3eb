"""Laplace, Gaussian and exponential noise, with no leak through the low bits of a float.

A float sample added to a float centre lands on a set of floats that depends on the centre, so one
output can rule a centre out (Mironov, 2012). Here the noise is a real number with exactly the ideal
distribution and no largest value. It is added to the exact centre, and the sum is rounded once, to
the nearest float. That rounding is the same function whatever the centre and the scale, so it is
post-processing: any epsilon, rho or (epsilon, delta) that holds for the real sums holds for these
floats, over any number of draws.

This covers neither the time that a draw takes, nor float arithmetic outside it. In particular,
write laplace(x, scale), and not x + laplace(0, scale). Where the sums stay secret and are only
compared, two floats may tie where the reals do not, with a chance of about 2**-52 |sum| / scale.
"""

import math
from typing import Any, Tuple

import numpy as np

from dpcheck.noise.arguments import Ratio, positive_ratio
from dpcheck.noise.bits import random_bytes, random_words
from dpcheck.noise.inversion import Tails, invert_many
from dpcheck.noise.nearest import nearest_float, nearest_floats
from dpcheck.noise.reals import (
    exponential_cell_tails,
    fresh_real,
    kept_real,
    normal_cell_tails,
    surely_kept,
)

# The tails of the cells, the power in the density, and whether the noise takes both signs.
RealLaw = Tuple[Tails, int, bool]

NESTING = list, tuple, np.ndarray
REAL_ARRAYS_FROM = 20  # for fewer draws, plain Python beats the overhead of NumPy
REAL_BATCH = 1 << 14  # draws whose working arrays fit the processor's cache


def laplace(center: Any, scale: Any, rng: Any = None) -> Any:
    """Add noise with density proportional to exp(-abs(x) / scale), and round to a float.

    A list or an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    law = exponential_cell_tails, 1, True
    return add_real_noise(center, positive_ratio(scale, "scale"), law, rng)


def exponential(center: Any, scale: Any, rng: Any = None) -> Any:
    """Add noise that is never negative and has the mean `scale`, and round to a float.

    A list or an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    law = exponential_cell_tails, 1, False
    return add_real_noise(center, positive_ratio(scale, "scale"), law, rng)


def gaussian(center: Any, sigma: Any, rng: Any = None) -> Any:
    """Add normal noise with the standard deviation `sigma`, and round to a float.

    A list or an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    law = normal_cell_tails, 2, True
    return add_real_noise(center, positive_ratio(sigma, "sigma"), law, rng)


def add_real_noise(center: Any, scale: Ratio, law: RealLaw, rng: Any) -> Any:
    """An independent draw about a number, or about each element of a list or an array."""
    if not isinstance(center, NESTING):
        tails, power, signed = law
        flip, real = fresh_real(tails, power, rng)
        return nearest_float(center, (-scale[0], scale[1]) if flip and signed else scale, real, rng)
    if isinstance(center, np.ndarray):
        noisy = noisy_array(np.asarray(center).ravel(), scale, law, rng)
        return np.zeros_like(center, dtype=float) + noisy.reshape(center.shape)  # keeps a mask
    kinds = set(map(type, center))
    if len(center) < REAL_ARRAYS_FROM or any(issubclass(kind, NESTING) for kind in kinds):
        return [add_real_noise(item, scale, law, rng) for item in center]
    values = np.empty(len(center), dtype=float if kinds == {float} else object)
    values[:] = center
    return noisy_array(values, scale, law, rng).tolist()


def noisy_array(values: Any, scale: Ratio, law: RealLaw, rng: Any) -> Any:
    """A draw about each element of a flat array."""
    if len(values) < REAL_ARRAYS_FROM:
        return np.array([add_real_noise(value, scale, law, rng) for value in values], dtype=float)
    batches = (values[at : at + REAL_BATCH] for at in range(0, len(values), REAL_BATCH))
    return np.concatenate([noisy_batch(batch, scale, law, rng) for batch in batches])


def noisy_batch(values: Any, scale: Ratio, law: RealLaw, rng: Any) -> Any:
    """Floats settle nearly every draw at once. The rest go on in integers, from the same bits."""
    (tails, power, signed), count = law, len(values)
    cells = invert_many(tails, (), count, rng)
    words = random_words(count, rng).astype(np.int64)
    places = np.frombuffer(random_bytes(8 * count, rng), dtype="<u8", count=count)
    tests, signs = words >> 1, 1 - 2 * (words & int(signed))
    noisy = nearest_floats(exact_floats(values), scale, signs, cells, places)
    for at in np.flatnonzero(np.isnan(noisy) | ~surely_kept(power, cells, tests)).tolist():
        kept = kept_real(power, cells.item(at), places.item(at), tests.item(at), rng)
        real = kept or fresh_real(tails, power, rng)[1]
        noisy[at] = nearest_float(values[at], (signs.item(at) * scale[0], scale[1]), real, rng)
    return noisy


def exact_floats(values: Any) -> Any:
    """An array as floats, with NaN wherever a float might not be the exact value."""
    if values.dtype.kind == "f" and values.itemsize <= 8:
        return values.astype(float)
    if values.dtype.kind in "biu":
        floats = values.astype(float)
        return np.where(np.abs(floats) < 2.0**53, floats, math.nan)
    exact = (isinstance(x, float) or (isinstance(x, int) and abs(x) < 1 << 53) for x in values)
    return np.where(np.fromiter(exact, bool, len(values)), values, math.nan).astype(float)
