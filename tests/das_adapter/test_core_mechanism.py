import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import dlaplace

from das_adapter.core_mechanism import OriginalGaussian, OriginalGeometric
from das_adapter.replacement import find_replacement


@pytest.mark.parametrize("epsilon", [1e-7, 1e-4, 0.00625, 1.0, 9.0])
@pytest.mark.parametrize("original", [True, False])
def test_geometric_noise_has_the_variance_that_it_reports(original, epsilon):
    noise = OriginalGeometric() if original else find_replacement(None, "pure").noise
    counts = np.arange(400_000).reshape(-1, 8)
    noisy, variance = noise(counts, epsilon, 2.0, np.random.default_rng(1))
    assert variance == pytest.approx(1 / (2 * math.sinh(epsilon / 4) ** 2), rel=1e-7)
    assert np.var(noisy - counts) == pytest.approx(dlaplace(epsilon / 2).var(), rel=0.05)


def test_both_gaussians_have_a_variance_of_one_over_rho():
    for noise in (OriginalGaussian(), find_replacement(None, "zcdp").noise):
        noisy, variance = noise(
            np.zeros(100_000, int), Fraction(1, 9), 2.0, np.random.default_rng(1)
        )
        assert variance == 9
        assert np.var(noisy) == pytest.approx(9, rel=0.03)
