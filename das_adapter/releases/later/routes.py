"""Each mechanism class that can be swapped: how it is called, and the source that replaces it.

`das patch` appends that source to the primitives module and the swap runs it there, so the trials
test what the patch does. It is Python 3.6, and finds the mechanism as `_replacement`.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from das_adapter.core_mechanism import Budget


@dataclass(frozen=True)
class Route:
    """The class `class_name`, which a config's `dp_mechanism` calls `config_name`."""

    class_name: str
    config_name: str
    source: str

    def class_arguments(self, budget: Budget, sensitivity: float) -> dict[str, Any]:
        """What the class takes, besides `true_answer`, to spend `budget`."""
        return {"epsilon": float(budget), "sensitivity": sensitivity}

    def caller_arguments(self, budget: Budget) -> dict[str, Any]:
        """The same for `basic_dp_answer`, which takes the sensitivity from the query."""
        return {"epsilon": float(budget)}


class _RationalGeometric(Route):
    """`inverse_scale` is the epsilon, which the class divides by the sensitivity."""

    def class_arguments(self, budget: Budget, sensitivity: float) -> dict[str, Any]:
        return {"inverse_scale": Fraction(budget), "sensitivity": sensitivity}

    def caller_arguments(self, budget: Budget) -> dict[str, Any]:
        return {"inverse_scale": Fraction(budget), "mechanism_name": self.config_name}


class _RationalGaussian(_RationalGeometric):
    """`inverse_scale` is 1 / sigma^2, which is the rho spent where two counts move by one."""

    def class_arguments(self, budget: Budget, sensitivity: float) -> dict[str, Any]:
        return {"inverse_scale": 2 * Fraction(budget) / Fraction(sensitivity)}


_PROTECT = '''
def _protect(true_answer, budget, sensitivity):
    """Return the answer with the replacement's noise, and the variance of that noise."""
    import warnings

    answer = np.asarray(true_answer)
    whole = np.floor(answer).astype(np.int64)
    if (whole != answer).any():
        warnings.warn("integer noise does not protect the fraction of a true answer")
    noisy, variance = _replacement(whole.flatten(), budget, float(sensitivity))
    return answer + (np.reshape(noisy, answer.shape) - whole), float(variance)

'''

_FLOAT_GEOMETRIC = '''
class GeometricMechanism(GeometricMechanism):
    """Draws with the replacement. `p`, `pmf` and `inverseCDF` are still the geometric's."""

    def __init__(self, epsilon, sensitivity, true_answer):
        self.epsilon = epsilon
        self.sensitivity = sensitivity
        self.p = -np.expm1(-float(epsilon) / sensitivity)
        self.protected_answer, self.variance = _protect(true_answer, float(epsilon), sensitivity)
'''

_RATIONAL_GEOMETRIC = '''
class RationalGeometricMechanism(RationalGeometricMechanism):
    """Draws with the replacement. `p`, `pmf` and `inverseCDF` are still the geometric's."""

    def __init__(self, inverse_scale, sensitivity, true_answer):
        assert isinstance(inverse_scale, Fraction), "the epsilon must be a Fraction"
        assert sensitivity == int(sensitivity), "the sensitivity must be whole"
        self.epsilon = float(inverse_scale)
        self.sensitivity = int(sensitivity)
        self.p = -np.expm1(-self.epsilon / self.sensitivity)
        self.protected_answer, self.variance = _protect(true_answer, inverse_scale, sensitivity)
'''

_RATIONAL_GAUSSIAN = '''
class RationalDiscreteGaussianMechanism(RationalDiscreteGaussianMechanism):
    """Draws with the replacement. Two counts move by one, so 1 / sigma^2 is also the rho."""

    def __init__(self, inverse_scale, true_answer):
        assert isinstance(inverse_scale, Fraction), "1 / sigma^2 must be a Fraction"
        {budget}
        self.sensitivity = 2.0
        self.sigma_sq = 1 / inverse_scale
        self.protected_answer, self.variance = _protect(true_answer, inverse_scale, 2)


# A config that names one of the inexact Gaussians must not go round the replacement.
RoundedContinuousGaussianMechanism = RationalDiscreteGaussianMechanism
FloatDiscreteGaussianMechanism = RationalDiscreteGaussianMechanism
'''


def _gaussian(budget_attribute: str) -> Route:
    source = _PROTECT + _RATIONAL_GAUSSIAN.format(budget=budget_attribute)
    return _RationalGaussian(
        "RationalDiscreteGaussianMechanism", "discrete_gaussian_mechanism", source
    )


FLOAT_GEOMETRIC = Route("GeometricMechanism", "geometric_mechanism", _PROTECT + _FLOAT_GEOMETRIC)
RATIONAL_GEOMETRIC = _RationalGeometric(
    "RationalGeometricMechanism", "geometric_mechanism", _PROTECT + _RATIONAL_GEOMETRIC
)
RATIONAL_GAUSSIAN = _gaussian("self.epsilon = None")
DHC_GAUSSIAN = _gaussian("self.plb = inverse_scale")
