"""Numbers that depend on noise, in a normal form: linear sums of atoms, with exact slopes.

Whatever is not linear is an atom, and equal atoms are one object. So the parts that two runs
compute alike cancel when one is taken from the other, and equal forms are equal for all noise.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpcheck.privacy.numeric import Rational


@dataclass(frozen=True, eq=False, slots=True)
class Atom:
    """`op` applied to `args`, which are forms. `place` is its number, in the order of making.

    Beside the ops of terms there are `noise` and `coin`, which have a `source` and no arguments;
    `max`; `square`; `over` and `from`, which are 1 if a form is over 0 or at least 0, and else 0;
    `zero`, which is 1 if it is 0; and `same`, which wraps a long form to keep others short.
    """

    op: str
    args: tuple[Form, ...]
    whole: bool
    place: int
    source: Any = None


class Form:
    """`offset`, plus each atom times its slope, none of which is 0. It is never changed."""

    __slots__ = ("_hash", "offset", "slopes")

    def __init__(
        self, offset: Rational | float = 0, slopes: dict[Atom, Rational] | None = None
    ) -> None:
        self.offset: Rational = (
            offset if type(offset) is int or type(offset) is Fraction else Fraction(offset)
        )
        self.slopes = slopes or {}
        self._hash: int | None = None

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash((self.offset, frozenset(self.slopes.items())))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return type(other) is Form and self.offset == other.offset and self.slopes == other.slopes

    def __add__(self, other: Form) -> Form:
        return total(((self, 1), (other, 1)))

    def __sub__(self, other: Form) -> Form:
        return total(((self, 1), (other, -1)))

    def __mul__(self, factor: Rational) -> Form:
        return total(((self, factor),))

    def __neg__(self) -> Form:
        return self * -1

    @property
    def is_whole(self) -> bool:
        """Whether it is a whole number for all noise."""
        return self.offset.denominator == 1 and all(
            atom.whole and slope.denominator == 1 for atom, slope in self.slopes.items()
        )

    @property
    def never_ties(self) -> bool:
        """Whether it has no chance to equal any given number, being linear in some real noise."""
        plain = all(not atom.args for atom in self.slopes)
        return plain and not all(atom.whole or atom.op == "coin" for atom in self.slopes)

    def direction(self) -> tuple[Form, Rational]:
        """A form without an offset whose first slope is 1, and the factor that it lacks."""
        factor = self.slopes[min(self.slopes, key=lambda atom: atom.place)]
        if factor == 1:
            return Form(0, self.slopes), 1
        if factor == -1:
            return Form(0, {atom: -slope for atom, slope in self.slopes.items()}), -1
        return Form(0, {atom: Fraction(s) / factor for atom, s in self.slopes.items()}), factor

    def unit(self) -> tuple[Form, Rational]:
        """The multiple of it whose first slope is 1, and the factor that this lacks."""
        factor = self.direction()[1]
        return self * (1 / Fraction(factor)), factor

    def without(self, atom: Atom) -> Form:
        return Form(self.offset, {each: s for each, s in self.slopes.items() if each is not atom})


ZERO, ONE = Form(), Form(True)


def total(parts: Iterable[tuple[Form, Rational]]) -> Form:
    """The sum of some forms, each times its factor."""
    offset: Rational = 0
    slopes: dict[Atom, Rational] = {}
    for form, factor in parts:
        if form.offset:
            more = form.offset if factor == 1 else factor * form.offset
            offset = offset + more if offset else more
        if factor == 1 and not slopes:
            slopes = dict(form.slopes)
            continue
        for atom, slope in form.slopes.items():
            if summed := slopes.pop(atom, 0) + factor * slope:
                # Whole numbers are many times quicker to add and to hash than fractions.
                slopes[atom] = summed.numerator if summed.denominator == 1 else summed
    return Form(offset, slopes)


class Atoms:
    """Makes each atom once. Some noises were `truncated`: their far tails were left out."""

    def __init__(self) -> None:
        self.truncated: set[Atom] = set()
        self._made: dict[Hashable, Form] = {}

    def of(self, op: str, args: tuple[Form, ...], whole: bool, source: Hashable = None) -> Form:
        """The form that is this atom alone."""
        key = op, args, source
        if key not in self._made:
            self._made[key] = Form(0, {Atom(op, args, whole, len(self._made), source): 1})
        return self._made[key]
