"""The epsilon that several samplers spend together, given a delta."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from stats.accounting.bounds import INFINITE, ZERO, Bounds, log_bounds
from stats.accounting.curve import gaussian_epsilon
from stats.accounting.samplers import Exponential, Gaussian, Geometric, Laplace, Sampler, rho_of
from stats.accounting.zcdp import epsilon_at_delta


def joint_epsilon(samplers: Sequence[Sampler], delta: Fraction) -> Bounds:
    """Exact for Gaussian noise alone. Otherwise the ends may be well apart.

    Released one-sided noise, at shifts of s scales in all, is within 1 - exp(-s) of its neighbour
    in total variation. So it takes that much of delta, and no epsilon.
    """
    one_sided = [each for each in samplers if isinstance(each, Exponential) and not each.argmax]
    rest = [each for each in samplers if each not in one_sided]
    shift = _total(each.shift() for each in one_sided)
    if _total(each.loss() for each in rest).infinite or shift.infinite:
        return INFINITE
    if shift.lower > log_bounds(1 / (1 - delta)).upper:
        return INFINITE
    left = delta - Fraction(shift.upper)  # 1 - exp(-s) is under s
    if left > 0:
        return Bounds(_at_least(rest, delta), _at_most(rest, left))
    pure = left == 0 and all(each.unit != "rho" for each in rest)
    most = _total(each.loss() for each in rest) if pure else INFINITE
    return Bounds(_at_least(rest, delta), most.upper)


def _total(parts: Iterable[Bounds]) -> Bounds:
    return sum(parts, ZERO)


def _at_most(samplers: Sequence[Sampler], delta: Fraction) -> Fraction:
    """The better of adding the pure epsilons to the rest's, and taking all through zCDP."""
    pure = _total(each.loss() for each in samplers if each.unit == "epsilon")
    normal = [each for each in samplers if each.unit == "rho"]
    rho = Fraction(_total(each.loss() for each in normal).upper)
    if all(isinstance(each, Gaussian) for each in normal):
        added = pure + gaussian_epsilon(rho, delta)
    else:
        added = pure + Bounds.exactly(epsilon_at_delta(rho, delta=delta))
    together = epsilon_at_delta(_total(map(rho_of, samplers)).upper, delta=delta)
    return Fraction(min(added.upper, together))


def _at_least(samplers: Sequence[Sampler], delta: Fraction) -> Fraction | float:
    """What a part of them spends: the Gaussian ones, or k with Laplace's tails.

    Each of the k has its largest loss at least half of the time, so all do with chance 2**-k.
    """
    rho = _total(each.loss() for each in samplers if isinstance(each, Gaussian))
    least = gaussian_epsilon(Fraction(rho.lower), delta).lower
    pure = [each.loss() for each in samplers if isinstance(each, Laplace | Geometric)]
    if (spare := 1 - 2 ** len(pure) * delta) > 0:
        least = max(least, (_total(pure) + log_bounds(spare)).lower)
    return least
