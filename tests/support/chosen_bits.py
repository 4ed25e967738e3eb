"""Feeding a sampler the bits of chosen uniform numbers."""

import mpmath

TOP = 2**32 - 1


def real(fraction):
    return mpmath.mpf(fraction.numerator) / fraction.denominator


class ChosenWords:
    """A generator that hands out the given 32-bit words, and then ones."""

    def __init__(self, words):
        self.data = b"".join(int(word).to_bytes(4, "little") for word in words)

    def bytes(self, count):
        head, self.data = self.data[:count], self.data[count:]
        return head.ljust(count, b"\xff")


def words_of(uniform, count=64):
    digits = int(mpmath.floor(uniform * mpmath.mpf(2) ** (32 * count)))
    return [digits >> 32 * place & TOP for place in reversed(range(count))]


def just_around(boundary):
    nudge = mpmath.mpf(2) ** -100
    return words_of(boundary * (1 - nudge)), words_of(boundary * (1 + nudge))
