# The samplers' types are stated here, to keep overloads out of every extracted module.
from fractions import Fraction
from typing import Any, TypeVar, overload

from numpy.typing import NDArray

__all__ = ["bernoulli", "discrete_gaussian", "geometric", "laplace"]

_Center = TypeVar("_Center")
_Number = float | Fraction

def bernoulli(p: _Number, rng: Any = None) -> bool: ...
def discrete_gaussian(center: _Center, sigma_sq: _Number, rng: Any = None) -> _Center: ...
def geometric(
    center: _Center, scale: _Number | None = None, alpha: _Number | None = None, rng: Any = None
) -> _Center: ...
@overload
def laplace(center: _Number, scale: _Number, rng: Any = None) -> float: ...
@overload
def laplace(center: list[int] | list[float], scale: _Number, rng: Any = None) -> list[float]: ...
@overload
def laplace(center: NDArray[Any], scale: _Number, rng: Any = None) -> NDArray[Any]: ...
@overload
def laplace(
    center: list[list[Any]] | tuple[Any, ...], scale: _Number, rng: Any = None
) -> list[Any]: ...
