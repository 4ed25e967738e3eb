"""Real numbers X >= 0 with density proportional to exp(-x**power / power), exactly.

A power of 1 gives the exponential distribution, and 2 the size of a normal variable. X is held as
its leading binary digits: (digits, bits) says that X * 2**bits lies in [digits, digits + 1].

The line is cut into cells. A cell is drawn by exact inversion, with the density at its left end
for its weight, and X is placed uniformly in it. X is kept if a uniform V is below the density at X
over that at the left end; else all starts again. This is rejection sampling, so a kept X has
exactly the density asked for. The test reads digits of X and V only until its result is certain.
Whatever the unread digits of X are, the result is the same, so they are still fair coins: whoever
needs more of X appends random words.
"""

import struct
from bisect import bisect_left
from fractions import Fraction
from functools import lru_cache
from typing import Any, Iterator, List, Optional, Tuple

from dpcheck.noise.bell import gaussian_weight_sums
from dpcheck.noise.bits import WORD_BITS, random_bytes, random_word
from dpcheck.noise.bounds import Bounds, exp_neg_bounds, ratio_bounds
from dpcheck.noise.inversion import Tails, invert_word, tail_table
from dpcheck.noise.two_sided import leading_digit_tails

Digits = Tuple[int, int]

CELL_BITS = 9  # a cell is 2**-CELL_BITS wide
PLACE_BITS = 64  # of X within its cell, at first
TEST_BITS = 31  # of V, at first; the last bit of its word is the sign of the noise


def exponential_cell_tails(bits: int) -> Iterator[Bounds]:
    """P(cell >= k), for a power of 1."""
    return leading_digit_tails(Fraction(1 << CELL_BITS), None, 0, bits)


def normal_cell_tails(bits: int) -> Iterator[Bounds]:
    """P(cell >= k), for a power of 2."""
    sums = gaussian_weight_sums(Fraction(1 << 2 * CELL_BITS), bits)
    return (ratio_bounds(rest, sums[0], bits) for rest in sums[1:])


@lru_cache(maxsize=2)
def cell_table(tails: Tails) -> List[List[int]]:
    """`tail_table` in lists, which are quicker to search for one word."""
    return [column.tolist() for column in tail_table(tails, ())]


def fresh_real(tails: Tails, power: int, rng: Any) -> Tuple[int, Digits]:
    """A fair bit, and the digits of an independent X."""
    negated_lows, highs = cell_table(tails)
    while True:
        word, test, place = struct.unpack("<IIQ", random_bytes(16, rng))
        cell = bisect_left(negated_lows, -word)
        if word < highs[cell]:
            cell = invert_word(tails, (), word, rng)
        kept = kept_real(power, cell, place, test >> 1, rng)
        if kept:
            return test & 1, kept


def surely_kept(power: int, cell: Any, test: Any) -> Any:
    """Whether V passes anywhere in the cell, as exp(-d) >= 1 - d. It takes arrays too."""
    fall = (cell + 1) ** power - cell**power << TEST_BITS - power * CELL_BITS
    return test + fall // power < 1 << TEST_BITS


def kept_real(power: int, cell: int, place: int, test: int, rng: Any) -> Optional[Digits]:
    """The X that starts at `place` in `cell`, or None if the V that starts as `test` rejects it."""
    digits, bits, test_bits = cell << PLACE_BITS | place, CELL_BITS + PLACE_BITS, TEST_BITS
    if surely_kept(power, cell, test):
        return digits, bits
    while True:
        left, unit = (cell << bits - CELL_BITS) ** power, power << power * bits
        if test >= exp_neg_bounds(Fraction(digits**power - left, unit), test_bits)[1]:
            return None
        if test < exp_neg_bounds(Fraction((digits + 1) ** power - left, unit), test_bits)[0]:
            return digits, bits
        digits, bits = digits << WORD_BITS | random_word(rng), bits + WORD_BITS
        test, test_bits = test << WORD_BITS | random_word(rng), test_bits + WORD_BITS
