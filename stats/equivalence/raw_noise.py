"""Tests of a mechanism's raw noise: is it independent draws from the exact distribution?

Each draw becomes two scores, of its value and of its size, by the randomised probability
transform. If the noise is right, each set of scores is exactly independent standard normals,
whatever the law and its scale, so the tests need no reference sample and no permutations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import bdtr, bdtrc, chdtr, chdtrc, ndtr, ndtri

from stats.equivalence.laws import Law, below
from stats.equivalence.pooled import Floats
from stats.equivalence.trials import corrected_minimum

_LEAST_TAIL = 1e-300  # keeps the score of an impossible draw finite
_NEAR_ZERO = 8  # values up to this size are counted one by one, whatever the scale
_EDGES_IN_SIGMAS = np.concatenate([np.arange(0.125, 4, 0.125), np.arange(4, 16, 0.5)])
_PLOT_SIGMAS = 4
_PLOT_BINS = 20  # on each side of zero


@dataclass(frozen=True)
class Draws:
    """`noise` is runs x calls x cells: what each call added to `counts`, which has one a cell.

    The three sizes must be odd, so that no shift of the array is its own inverse.
    """

    noise: Floats
    counts: NDArray[np.int64]


def noise_tests(samples: Sequence[Draws], law: Law, rng: np.random.Generator) -> dict[str, float]:
    """A p-value for each way in which noise can be wrong, over independent `samples`."""
    values = np.concatenate([sample.noise.ravel() for sample in samples])
    if (values != np.round(values)).any():
        return {"whole numbers": 0.0}
    found = {"shape": [_shape(values, law)], "parity": [_parity(values, law)]}
    scores = [_scores(sample.noise, law, rng) for sample in samples]
    for name, side in zip(("centre", "scale"), zip(*scores, strict=True), strict=True):
        found[name] = [_normal(sum(part.sum() for part in side) / np.sqrt(len(values)))]
        for sample, part in zip(samples, side, strict=True):
            # Standardised, so that a wrong scale or centre does not fail these tests as well.
            plain = (part - part.mean()) / (part.std() or 1)
            for test, p_value in (_dependence(plain) | _evenness(plain, sample.counts)).items():
                found.setdefault(test, []).append(p_value)
    return {name: corrected_minimum(p_values) for name, p_values in found.items()}


def histogram(values: Floats, law: Law) -> list[tuple[int, int, float, float]]:
    """Bins of one width about zero, as (low, high, observed share, exact probability)."""
    reach = max(_PLOT_SIGMAS * law.variance**0.5, 3)
    half_width = int(reach / (2 * _PLOT_BINS) + 0.25)
    width = 2 * half_width + 1
    side = int(np.ceil(reach / width))
    edges = np.arange(-side, side + 2.0) * width - half_width
    shares = np.histogram(values, edges - 0.5)[0] / len(values)
    rows = zip(edges[:-1], shares, np.diff(below(law, edges)), strict=True)
    return [
        (int(low), int(low) + width - 1, float(seen), float(exact)) for low, seen, exact in rows
    ]


def _scores(noise: Floats, law: Law, rng: np.random.Generator) -> tuple[Floats, Floats]:
    size = np.abs(noise)
    beyond = 2 * law.tail(size + 1)
    at_least = np.where(size > 0, 2 * law.tail(np.maximum(size, 1)), 1.0)
    rarity = beyond + rng.random(noise.shape) * (at_least - beyond)
    rarity = np.clip(rarity, _LEAST_TAIL, 1 - 1e-16)
    sign = np.where(size > 0, np.sign(noise), rng.choice([-1.0, 1.0], noise.shape))
    return -sign * ndtri(rarity / 2), -ndtri(rarity)


def _shape(values: Floats, law: Law) -> float:
    """Exact binomial tests of every bin, and of every tail, out to where no draw should be."""
    sizes = np.append(np.ceil(_EDGES_IN_SIGMAS * law.variance**0.5), np.arange(_NEAR_ZERO) + 1)
    sizes = np.unique(sizes[sizes >= 1])
    ordered, tails = np.sort(values), law.tail(sizes)
    upper = len(values) - np.searchsorted(ordered, sizes)
    lower = np.searchsorted(ordered, -sizes, side="right")
    seen = [upper, lower, upper + lower, -np.diff(upper), -np.diff(lower)]
    exact = [tails, tails, 2 * tails, -np.diff(tails), -np.diff(tails)]
    return _binomial(np.concatenate(seen), len(values), np.concatenate(exact))


def _parity(values: Floats, law: Law) -> float:
    """Noise that is always even looks right in wide bins, and gives away each count's last bit."""
    odd = np.count_nonzero(values % 2)
    return _binomial(np.array([odd]), len(values), np.array([max(1 - law.even, 0.0)]))


def _dependence(scores: Floats) -> dict[str, float]:
    """The circular autocorrelation at every shift, between cells, between calls, between runs."""
    spectrum = fft.rfftn(scores)
    products = fft.irfftn(spectrum.real**2 + spectrum.imag**2, scores.shape)
    shifts = np.abs(products) / np.sqrt(scores.size)
    groups = {"cells": shifts[0, 0, 1:], "calls": shifts[0, 1:], "runs": shifts[1:]}
    return {
        f"across {name}": min(1.0, group.size / 2 * _normal(group.max()))
        for name, group in groups.items()
        if group.size
    }


def _evenness(scores: Floats, counts: NDArray[np.int64]) -> dict[str, float]:
    """Whether the noise is the same in every call, at every position, and on counts of any size."""
    runs, calls, cells = scores.shape
    by_call = scores.sum(axis=2).ravel() / np.sqrt(cells)
    by_position = scores.sum(axis=(0, 1)) / np.sqrt(runs * calls)
    _, group = np.unique(np.frexp(counts)[1], return_inverse=True)
    by_count = np.bincount(group, by_position) / np.sqrt(np.bincount(group))
    return {
        "by call": _all_normal(by_call),
        "by position": _all_normal(by_position),
        "by count": _all_normal(by_count),
    }


def _all_normal(scores: Floats) -> float:
    """The scores come from centred values, which costs them one degree of freedom."""
    squares, freedom = float(scores @ scores), len(scores) - 1
    if not freedom:
        return 1.0
    largest = len(scores) * _normal(np.abs(scores).max())
    return corrected_minimum([largest, chdtrc(freedom, squares), chdtr(freedom, squares)])


def _normal(score: float) -> float:
    return 2 * float(ndtr(-abs(score)))


def _binomial(seen: NDArray[np.intp], draws: int, chances: Floats) -> float:
    one_sided = np.minimum(bdtr(seen, draws, chances), bdtrc(seen - 1, draws, chances))
    return corrected_minimum((2 * one_sided).tolist())
