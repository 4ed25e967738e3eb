"""The kinds of noise, one to a file."""

from dpcheck.errors import InternalError
from dpcheck.privacy.families.coin import Coin
from dpcheck.privacy.families.discrete_gaussian import DiscreteGaussian
from dpcheck.privacy.families.exponential import Exponential
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.families.gaussian import Gaussian
from dpcheck.privacy.families.geometric import Geometric, GeometricByAlpha
from dpcheck.privacy.families.laplace import Laplace
from dpcheck.privacy.families.softmax import Softmax
from dpcheck.privacy.families.uniform import Uniform
from dpcheck.privacy.families.uniform_int import UniformInt

COIN, SOFTMAX, UNIFORM_INT = Coin(), Softmax(), UniformInt()
GAUSSIAN, UNIFORM = Gaussian(), Uniform()
FAMILIES = [
    *(Laplace(), Geometric(), GeometricByAlpha(), DiscreteGaussian(), GAUSSIAN, Exponential()),
    *(COIN, SOFTMAX, UNIFORM_INT, UNIFORM),
]


def family_of(call: str, keyword: str) -> Family:
    """The family that a call of the language draws from. None stands in for another."""
    for family in FAMILIES:
        if (family.call, family.keyword) == (call, keyword):
            return family
    raise InternalError(f"no family of noise gives a price for {call}({keyword}=...)")
