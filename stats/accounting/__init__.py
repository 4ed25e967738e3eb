"""What noise really spends, from the exact parameter that its sampler was given."""

from stats.accounting.bounds import Bounds
from stats.accounting.ledger import Account, account
from stats.accounting.samplers import DiscreteGaussian, Geometric, Laplace
from stats.accounting.zcdp import epsilon_at_delta

__all__ = [
    "Account",
    "Bounds",
    "DiscreteGaussian",
    "Geometric",
    "Laplace",
    "account",
    "epsilon_at_delta",
]
