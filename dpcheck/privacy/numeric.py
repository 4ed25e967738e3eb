"""The kinds of number that claims, prices and noises compute with."""

from fractions import Fraction
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Reals: TypeAlias = float | Floats  # one float, or one for each trace
Rational: TypeAlias = int | Fraction
# For a function that gives one float for one, and an array for an array.
SomeReals = TypeVar("SomeReals", float, Floats)
