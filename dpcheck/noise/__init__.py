"""The noise primitives.

Extracted modules carry the source of these files. So each keeps to Python 3.6, imports only the
standard library, NumPy and its siblings, and uses no top-level name that a sibling uses.
"""

from dpcheck.noise.bell import discrete_gaussian
from dpcheck.noise.choice import softmax_choice, uniform_int
from dpcheck.noise.coin import bernoulli
from dpcheck.noise.continuous import exponential, gaussian, laplace
from dpcheck.noise.two_sided import geometric

__all__ = [
    "bernoulli",
    "discrete_gaussian",
    "exponential",
    "gaussian",
    "geometric",
    "laplace",
    "softmax_choice",
    "uniform_int",
]
