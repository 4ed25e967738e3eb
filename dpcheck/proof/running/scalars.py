"""A bool, a number or a string whose value is unknown, with all that Python can tell of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import TypeAlias

from dpcheck.constants import Margin
from dpcheck.proof.logic.terms import FALSE, TRUE, Term, ite, lift

Concrete: TypeAlias = bool | int | float | Fraction | str | None

# Sums of moderate multiples of one over this are exact in floats.
GRID: Margin[int] = 2**10


class Kind(IntEnum):
    """How exactly a value is known. Arithmetic on two numbers gives the later kind."""

    BOOL = 0
    INT = 1
    GRID = 2  # may be a float, but one that was never rounded
    FLOAT = 3  # may be any float or a Fraction, but comes from no real input or continuous noise
    REAL = 4  # comes from one of those
    WORD = 5  # a string, by its code
    UNKNOWN = 6  # any value, by its label


@dataclass(frozen=True, init=False)
class Scalar:
    """`term` is the value in exact arithmetic, and `rounded` the one that floats make of it.

    A number's type may depend on the run, as that of `min(count, 5.0)` does. It is an int where
    neither `is_float` nor `is_fraction` holds.
    """

    term: Term
    kind: Kind
    rounded: Term
    is_float: Term
    is_fraction: Term

    def __init__(
        self,
        term: Term,
        kind: Kind,
        rounded: Term | None = None,
        is_float: Term | None = None,
        is_fraction: Term = FALSE,
    ) -> None:
        if is_float is None:
            is_float = ~is_fraction if Kind.GRID <= kind <= Kind.REAL else FALSE
        vars(self).update(
            term=term,
            kind=kind,
            rounded=rounded or term,
            is_float=is_float,
            is_fraction=is_fraction,
        )

    @property
    def terms(self) -> tuple[Term, Term, Term, Term]:
        return self.term, self.rounded, self.is_float, self.is_fraction

    @property
    def compared(self) -> Term:
        """The value that a test sees. What comes from a real input or noise is taken as exact."""
        return self.term if self.kind is Kind.REAL else self.rounded


def from_terms(kind: Kind, terms: Iterable[Term]) -> Scalar | int | float:
    """The value with these `Scalar.terms`, which is Python's own if that is known."""
    term, rounded, is_float, is_fraction = terms
    if term.op == "const" and kind <= Kind.GRID and is_float.op == "const":
        return float(term.data) if is_float is TRUE else term.data
    return Scalar(term, kind, rounded, is_float, is_fraction)


def scalar(term: Term, kind: Kind) -> Scalar | int | float:
    """A value for `term` that floats have not rounded, with the usual type of its kind."""
    return from_terms(kind, Scalar(term, kind).terms)


def either(test: Term, then: Scalar, otherwise: Scalar) -> Scalar | int | float:
    """`then` if `test`, else `otherwise`."""
    terms = (ite(test, a, b) for a, b in zip(then.terms, otherwise.terms, strict=True))
    return from_terms(max(then.kind, otherwise.kind), terms)


def word_code(text: str) -> int:
    return int.from_bytes(b"\1" + text.encode(errors="surrogatepass"))


def word_of(code: int) -> str:
    """The string with this code, or else one that is new."""
    text = abs(code).to_bytes((code.bit_length() + 7) // 8)[1:].decode(errors="replace")
    return text if word_code(text) == code else f"w{code}"


def as_scalar(value: object) -> Scalar | None:
    """A bool, a finite number or a string as a term."""
    if type(value) is Scalar:
        return value
    if type(value) is str:
        return Scalar(lift(word_code(value)), Kind.WORD)
    if type(value) is float and math.isfinite(value):
        on_grid = abs(value) <= GRID**3 and (value * GRID).is_integer()
        return Scalar(lift(value), Kind.GRID if on_grid else Kind.FLOAT)
    if type(value) is Fraction:
        return Scalar(lift(value), Kind.FLOAT, is_fraction=TRUE)
    if type(value) is bool or type(value) is int:
        return Scalar(lift(value), Kind.BOOL if type(value) is bool else Kind.INT)
    return None
