"""From rho-zCDP to (epsilon, delta)-DP, by the bound of Canonne, Kamath and Steinke (2020).

The prover has the same bound, solved for delta, since neither `dpcheck` nor `stats` may import the
other. A test holds the two to each other.
"""

import math
from decimal import ROUND_FLOOR, Context
from fractions import Fraction

from mpmath import MPContext

from stats.accounting.bounds import Bounds, log_bounds
from stats.accounting.samplers import Amount, as_written
from stats.errors import InputError

# The search is over the logarithm of (order - 1); this range covers every rho that `exact` takes.
LOG_ORDER_RANGE = 2500
BISECTIONS = 64
# A rho that stands in for an epsilon is rounded down to a number that a person can copy.
RHO_DIGITS = 6

_REALS = MPContext()  # floats with an exponent of any size


def epsilon_at_delta(rho: Amount, *, delta: Amount = 1e-10) -> float:
    """An epsilon for which rho-zCDP implies (epsilon, delta)-DP, rounded up.

    Every Renyi order a > 1 gives a valid epsilon, a rho + ln(1 - 1/a) - ln(a delta) / (a - 1).
    The best order is found numerically, and its epsilon is then bounded with intervals.
    """
    spent, slack = as_written("rho", rho), checked_delta(delta)
    if spent < 0:
        raise InputError(f"rho must be at least 0, not {rho}")
    if spent == 0:
        return 0.0
    order = _best_order(spent, slack)
    epsilon = (
        Bounds.exactly(order * spent)
        + log_bounds(1 - 1 / order)
        + log_bounds(1 / (order * slack)) * (1 / (order - 1))
    )
    return max(float(epsilon), 0.0)


def simple_epsilon_at_delta(rho: float, delta: Fraction) -> float:
    """Bun and Steinke's (2016) looser epsilon, rho + 2 sqrt(rho ln(1 / delta)), in floats."""
    return rho + 2 * math.sqrt(rho) * math.sqrt(float(log_bounds(1 / delta)))


def rho_for_epsilon(epsilon: Fraction, delta: Fraction) -> Fraction:
    """A rho just under the largest whose `epsilon_at_delta` is at most the positive `epsilon`."""
    high = epsilon
    while epsilon_at_delta(high, delta=delta) <= epsilon:
        high *= 2
    low = high / 2
    while epsilon_at_delta(low, delta=delta) > epsilon:
        low, high = low / 16, low
    while (high - low) * 10 ** (RHO_DIGITS + 1) > low:
        middle = (low + high) / 2
        if epsilon_at_delta(middle, delta=delta) <= epsilon:
            low = middle
        else:
            high = middle
    rounding = Context(prec=RHO_DIGITS, rounding=ROUND_FLOOR)
    return Fraction(rounding.divide(low.numerator, low.denominator))


def checked_delta(delta: Amount) -> Fraction:
    """A delta as written. Raises InputError unless it is between 0 and 1."""
    slack = as_written("delta", delta)
    if not 0 < slack < 1:
        raise InputError(f"delta must be above 0 and below 1, not {delta}")
    return slack


def _best_order(rho: Fraction, delta: Fraction) -> Fraction:
    """Where the bound's derivative, rho + ln(a delta) / (a - 1)^2, changes its sign."""
    rate = _REALS.mpf(rho.numerator) / rho.denominator
    log_delta = _REALS.log(delta.numerator) - _REALS.log(delta.denominator)
    low, high = -float(LOG_ORDER_RANGE), float(LOG_ORDER_RANGE)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        step = _REALS.exp(middle)
        if rate * step**2 + _REALS.log1p(step) + log_delta > 0:
            high = middle
        else:
            low = middle
    step = _REALS.exp(high)
    order: Fraction = 1 + int(step.man) * Fraction(2) ** int(step.exp)
    return order
