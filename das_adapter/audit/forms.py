"""Stand-ins for counts and draws, which record sums and refuse to be looked at.

A function that runs to its end on them never learned a count or a draw, so it takes the same
path, and gives its samplers the same parameters, whatever the data.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational
from typing import Any

from dpcheck.core.operations import Value
from extract.arithmetic import CONTINUOUS

# A count and its noise make two. The limit keeps a sum over a whole table from taking long.
MAX_TERMS = 8
# With small whole factors, sums of counts are exact even in floats.
MAX_EXACT_FACTOR = 2**12
_CHOICES = {
    "bernoulli": "it tosses a coin",
    "softmax_choice": "it chooses an index by its score",
    "uniform_int": "it draws a uniform index",
}

Factor = int | Fraction
Number = int | float | Fraction
# A distribution, the name of the parameter that its sampler was given, and the value. That is a
# Number, or within the proof for all sizes a stand-in for one that follows from the budget.
Parameter = tuple[str, str, Any]


class Opaque(Exception):
    """The mechanism does something to a count or a draw other than add and scale it."""

    @classmethod
    def cause(cls, error: Exception) -> str:
        """Why a run on stand-ins stopped. The error's text may hold one, which cannot be shown."""
        detail = next((text for text in error.args if isinstance(text, str)), "")
        if isinstance(error, cls):
            return detail
        return f"it cannot be followed ({type(error).__name__}: {detail})"


@dataclass(frozen=True, eq=False, slots=True)
class Draw:
    """One draw of `distribution`, whose sampler was given `value` for its `parameter`."""

    distribution: str
    parameter: str
    value: Any

    @property
    def sampler(self) -> Parameter:
        return self.distribution, self.parameter, self.value


class Hidden:
    """A value that can be passed along, and nothing else."""

    __slots__ = ()
    refusal = "it compares, rounds or converts a count or a noisy value"

    def _refuse(self, *_: Value, **__: Value) -> Value:  # a subclass may answer with anything
        raise Opaque(self.refusal)

    __bool__ = __index__ = __int__ = __float__ = __abs__ = __floor__ = __ceil__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __hash__ = _refuse
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = __pow__ = __rpow__ = _refuse
    __rtruediv__ = __round__ = __str__ = __repr__ = __format__ = _refuse


class Table(Hidden):
    """A whole table of any size, with one independent draw for each cell from each of `draws`."""

    __slots__ = ("draws",)

    def __init__(self, draws: tuple[Draw, ...] = ()) -> None:
        self.draws = draws


class Form(Hidden):
    """A constant plus multiples of counts, which go by their index, and of draws.

    It is `exact` if only small whole numbers went into it, so that no float can have rounded it.
    A continuous draw may round its own sum, which leaks nothing; any later arithmetic is not exact.
    """

    __slots__ = ("constant", "exact", "terms")

    def __init__(
        self, terms: dict[int | Draw, Factor], constant: Factor = 0, exact: bool = True
    ) -> None:
        if len(terms) > MAX_TERMS:
            raise Opaque("it adds many counts or draws together")
        self.terms, self.constant = terms, constant
        self.exact = exact and all(map(_is_small_whole, (constant, *terms.values())))

    @property
    def counts(self) -> dict[int, Factor]:
        return {key: factor for key, factor in self.terms.items() if isinstance(key, int)}

    @property
    def draws(self) -> dict[Draw, Factor]:
        return {key: factor for key, factor in self.terms.items() if isinstance(key, Draw)}

    @property
    def is_whole(self) -> bool:
        """Whether it is a whole number, which `int`, `float` and `round` leave as it is."""
        return self.exact and not any(
            isinstance(key, Draw) and key.distribution in CONTINUOUS for key in self.terms
        )

    def about(self, center: object) -> "Form":
        """This lone draw, as its sampler adds it to `center`."""
        total = self.__add__(center)
        is_exact = center.exact if isinstance(center, Form) else True
        return Form(total.terms, total.constant, is_exact)

    def __add__(self, other: object) -> "Form":
        if not isinstance(other, Form):
            return Form(self.terms, self.constant + _factor(other), self.is_whole)
        terms = dict(self.terms)
        for key, factor in other.terms.items():
            terms[key] = terms.get(key, 0) + factor
        kept = {key: factor for key, factor in terms.items() if factor}
        return Form(kept, self.constant + other.constant, self.is_whole and other.is_whole)

    def __mul__(self, other: object) -> "Form":
        by = _factor(other)
        terms = {key: factor * by for key, factor in self.terms.items() if by}
        return Form(terms, self.constant * by, self.is_whole and _is_small_whole(by))

    __radd__, __rmul__ = __add__, __mul__

    def __pos__(self) -> "Form":
        return self

    def __neg__(self) -> "Form":
        return self * -1

    def __sub__(self, other: "Form | Number") -> "Form":
        return self.__add__(-other)

    def __rsub__(self, other: object) -> "Form":
        return (-self).__add__(other)

    def __truediv__(self, other: object) -> "Form":
        return self * (1 / Fraction(_factor(other)))


def sampler_of(distribution: str, arguments: Mapping[str, object]) -> Parameter:
    """What a noise call's `arguments`, other than its centre, give its sampler. Raises Opaque."""
    if distribution in _CHOICES:
        raise Opaque(f"{_CHOICES[distribution]}, so its noise is not that of one sampler")
    given = [(name, value) for name, value in arguments.items() if value is not None]
    if len(given) != 1:
        raise Opaque(f"it gives {distribution} two parameters, or none")
    ((name, value),) = given
    if isinstance(value, Hidden):
        raise Opaque(f"the {name} of its noise depends on the counts or on other noise")
    if not isinstance(value, Number) or not accepts(name == "alpha", value):
        raise Opaque(f"its sampler refuses the {name} {value}")
    return distribution, name, value


def accepts(is_alpha: bool, value: Number) -> bool:
    """Whether a sampler takes this value for its parameter."""
    if is_alpha:
        return 0 < value < 1
    return 0 < value < math.inf


def _factor(value: object) -> Factor:
    if isinstance(value, int):
        return value
    if isinstance(value, Rational | float):
        return Fraction(value)
    raise Opaque("it combines counts or noisy values other than by adding them")


def _is_small_whole(value: Factor) -> bool:
    return value.denominator == 1 and abs(value.numerator) <= MAX_EXACT_FACTOR
