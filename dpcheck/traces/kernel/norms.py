"""Bounds the squared shifts of Gaussian draws about vectors that were clipped by their length.

Why it is sound. Let r be the square root of a sum of squares, each a positive multiple a(g) of the
square of some g, and of a constant that is not negative. A *part* is a number whose size is at most
K |g| / r, for one such g. If the parts along g have K**2 adding up to b(g), then the squares of all
the parts add up to at most the largest b(g) / a(g). A shift that is a sum of parts with different
roots, as where one record replaces another, is bounded by the triangle inequality.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from dpcheck.constants import Margin
from dpcheck.privacy.numeric import Rational
from dpcheck.traces.kernel.forms import Atom, Form
from dpcheck.traces.kernel.regions import Region, Test

_ROUNDING: Margin[Fraction] = 1 + Fraction(1, 10**15)  # of a square root in floats


class _Part(NamedTuple):
    """A number of at most `gain` times the size of `along`, over `root`."""

    root: Atom
    along: Form
    gain: Rational


def clipped_squares(
    region: Region, shifts: Mapping[int, Form]
) -> Iterator[tuple[list[int], Fraction]]:
    """Disjoint lists of rows, each with an upper bound on the sum of their squared `shifts`."""
    groups: dict[frozenset[Atom], dict[int, list[_Part]]] = defaultdict(dict)
    for row, shift in shifts.items():
        found = [_part(region, atom, slope) for atom, slope in shift.slopes.items()]
        parts = [part for part in found if part]
        roots = frozenset(part.root for part in parts)
        if not shift.offset and 0 < len(roots) == len(found):
            groups[roots][row] = parts
    for roots, rows in groups.items():
        every = [part for parts in rows.values() for part in parts]
        squares = [_squared(root, [x for x in every if x.root is root]) for root in roots]
        if math.inf not in squares:
            length = sum(Fraction(math.sqrt(each)) for each in squares) * _ROUNDING
            yield list(rows), length**2 if squares[1:] else Fraction(squares[0])


def _squared(root: Atom, parts: list[_Part]) -> Fraction | float:
    """The most that the squares of these parts add up to."""
    held: dict[Form, Rational] = defaultdict(int)
    needed: dict[Form, Rational] = defaultdict(int)
    for atom, slope in root.args[0].slopes.items():
        if atom.op != "square" or slope < 0 or root.args[0].offset < 0:
            return math.inf
        held[atom.args[0]] += slope
    for part in parts:
        unit, factor = part.along.unit()
        needed[unit] += (part.gain * factor) ** 2
    return max(Fraction(needed[g]) / held[g] if held[g] else math.inf for g in needed)


def _part(region: Region, atom: Atom, slope: Rational) -> _Part | None:
    """`slope` times `atom`, if it is a quotient by a root, or a product with such a quotient."""
    ways: list[tuple[Form, Atom, Rational]] = []
    if atom.op == "div":
        ways = [(atom.args[0], root, 1 / Fraction(k)) for root, k in _multiples(atom.args[1])]
    elif atom.op == "mul":
        orders = atom.args, atom.args[::-1]
        ways = [(g, root, gain) for g, factor in orders for root, gain in _gains(region, factor)]
    return next(
        (_Part(root, g, abs(Fraction(slope)) * gain) for g, root, gain in ways if g.slopes), None
    )


def _only(form: Form) -> tuple[Atom, Rational] | None:
    """The atom of which a form is a multiple, and that multiple."""
    return next(iter(form.slopes.items())) if len(form.slopes) == 1 and not form.offset else None


def _multiples(form: Form) -> Iterator[tuple[Atom, Rational]]:
    """Roots, each with a positive k such that `form` is at least k times it."""
    if form.offset >= 0 and (only := _only(Form(0, form.slopes))) and only[1] > 0:
        atom, slope = only
        if atom.op == "sqrt":
            yield atom, slope
        elif atom.op == "max":
            for arm in atom.args:
                yield from ((root, slope * k) for root, k in _multiples(arm))


def _gains(region: Region, factor: Form) -> Iterator[tuple[Atom, Rational]]:
    """Roots, each with a bound on its product with the size of `factor`."""
    if not (only := _only(factor)):
        return
    atom, slope = only
    if atom.op == "div" and not atom.args[0].slopes:
        top = abs(Fraction(slope * atom.args[0].offset))
        yield from ((root, top / k) for root, k in _multiples(atom.args[1]))
    elif atom.op == "max" and region.verdict(Test(Form(0, {atom: -1}), False)):
        for arm in atom.args:  # of a minimum that is not negative, and so is no larger than either
            yield from _gains(region, arm * slope)
