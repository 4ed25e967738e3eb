"""The exponential mechanism: a coin whose outcome i has a chance in proportion to exp(logit i).

It keeps its outcome. Its `shift` is the *range* of the moves of its scores: the largest less the
smallest. The log ratios of all outcomes lie in an interval of that length over the scale, which
holds 0. So that bounds each of them, and the step is range**2 / 8 zCDP (Cesar and Rogers, 2021).
Where each output has its own coupling, it pays only its outcome's log ratio, as any coin does.
"""

import math
from fractions import Fraction

from dpcheck.privacy.families.coin import Coin
from dpcheck.privacy.families.family import Support
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals
from dpcheck.privacy.prices import HalfSquare, Price, Proportional


class _EighthSquare(HalfSquare):
    def in_floats(self, shift: Floats, width: Reals) -> Floats:
        return (shift / width) ** 2 / 8


class Softmax(Coin):
    call, keyword, below = "softmax_choice", "scale", math.inf
    support = Support(whole=True, low=0, high=2**53)
    pure_price: Price = Proportional(lambda scale: 1 / scale)
    zcdp_price: Price = _EighthSquare(lambda scale: 1 / (4 * scale**2))

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses:
        return Losses.within(float(shift / parameter))

    def tails(self, parameter: Fraction, cut: Fraction) -> None:
        """They depend on the scores."""
