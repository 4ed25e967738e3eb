"""What noise really spends, from the exact parameter that its sampler was given."""

from stats.accounting.bounds import Bounds
from stats.accounting.composition import composed_epsilon
from stats.accounting.curve import delta_at_epsilon
from stats.accounting.ledger import Account, account
from stats.accounting.samplers import (
    DiscreteGaussian,
    Exponential,
    Gaussian,
    Geometric,
    Laplace,
    SoftmaxChoice,
    UniformInt,
)
from stats.accounting.zcdp import epsilon_at_delta

__all__ = [
    "Account",
    "Bounds",
    "DiscreteGaussian",
    "Exponential",
    "Gaussian",
    "Geometric",
    "Laplace",
    "SoftmaxChoice",
    "UniformInt",
    "account",
    "composed_epsilon",
    "delta_at_epsilon",
    "epsilon_at_delta",
]
