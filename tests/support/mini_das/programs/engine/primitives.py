"""The seam: a function for the engine, a class for the validator, and the sampler under both."""

import numpy as np


def geometric_lrng(p, shape, prng):
    return prng.geometric(p, shape).astype(float)


class GeometricMechanism:
    def __init__(self, epsilon, sensitivity):
        self.p = -np.expm1(-epsilon / sensitivity)
        self.variance = 2 * (1 - self.p) / self.p**2

    def protect(self, true_answer, prng):
        up, down = geometric_lrng(self.p, (2, *np.shape(true_answer)), prng)
        return true_answer + up - down


def geometric_mechanism(true_answer, budget, sensitivity, prng):
    noise = GeometricMechanism(budget, sensitivity)
    return noise.protect(true_answer, prng), noise.variance
