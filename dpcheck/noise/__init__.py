"""The noise primitives.

Extracted modules carry the source of these files. So each keeps to Python 3.6, imports only the
standard library, NumPy and its siblings, and uses no top-level name that a sibling uses.
"""

from dpcheck.noise.coin import bernoulli
from dpcheck.noise.continuous import laplace
from dpcheck.noise.gaussian import discrete_gaussian
from dpcheck.noise.two_sided import geometric

__all__ = ["bernoulli", "discrete_gaussian", "geometric", "laplace"]
