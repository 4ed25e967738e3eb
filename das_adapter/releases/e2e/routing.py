"""What `das patch` appends to the 2018 release's primitives module. It runs on Python 3.6."""

ROUTING = '''
class GeometricMechanism(GeometricMechanism):
    """Draws with the replacement. `pmf` and `inverse_CDF` are still the geometric's."""

    def __init__(self, epsilon, sensitivity):
        super().__init__(epsilon, sensitivity)
        self.epsilon = float(epsilon)
        self.sensitivity = float(sensitivity)

    def protect(self, true_answer, prng):
        """Add noise from the operating system's randomness; `prng` is not used."""
        import warnings

        answer = np.asarray(true_answer)
        whole = np.floor(answer).astype(np.int64)
        if (whole != answer).any():
            warnings.warn("integer noise does not protect the fraction of a true answer")
        noisy, variance = _replacement(whole.flatten(), self.epsilon, self.sensitivity)
        self.variance = float(variance)
        return np.asarray(noisy, dtype=np.float64).reshape(answer.shape) + (answer - whole)


def geometric_mechanism(true_answer, budget, sensitivity, prng):
    """Return the noisy answer, and the variance of its noise."""
    mechanism = GeometricMechanism(budget, sensitivity)
    noisy = mechanism.protect(true_answer, prng)
    return noisy, mechanism.variance
'''
