# The samplers' types are stated here, to keep overloads out of every extracted module.
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeVar, overload

from numpy.typing import NDArray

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
@overload
def exponential(center: _Number, scale: _Number, rng: Any = None) -> float: ...
@overload
def exponential(
    center: list[int] | list[float], scale: _Number, rng: Any = None
) -> list[float]: ...
@overload
def exponential(center: NDArray[Any], scale: _Number, rng: Any = None) -> NDArray[Any]: ...
@overload
def exponential(
    center: list[list[Any]] | tuple[Any, ...], scale: _Number, rng: Any = None
) -> list[Any]: ...
@overload
def gaussian(center: _Number, sigma: _Number, rng: Any = None) -> float: ...
@overload
def gaussian(center: list[int] | list[float], sigma: _Number, rng: Any = None) -> list[float]: ...
@overload
def gaussian(center: NDArray[Any], sigma: _Number, rng: Any = None) -> NDArray[Any]: ...
@overload
def gaussian(
    center: list[list[Any]] | tuple[Any, ...], sigma: _Number, rng: Any = None
) -> list[Any]: ...
def softmax_choice(
    scores: Sequence[_Number] | NDArray[Any], scale: _Number, rng: Any = None
) -> int: ...
def uniform_int(n: int, rng: Any = None) -> int: ...
