"""The exact epsilon of an audit: which noise is composed, and what the figure is of."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

from das_adapter.audit.charges import Charge, Run
from stats.accounting import Bounds, composed_epsilon
from stats.accounting.composition import LEAST_DELTA
from stats.accounting.curve import gaussian_epsilon

DISCRETE, CONTINUOUS = "discrete_gaussian", "gaussian"
# Bounds that are further apart than this are still certain, but are not what is promised.
PROMISED_GAP = Fraction(1, 100)

_STATED = "the shares that the config states; a run on a spine moves some of them"
_OF_A_RUN = "the calls of this run"
_ON_A_SPINE = "the budgets as this run's spine moved them, for the two blocks that lose the most"


@dataclass(frozen=True)
class Composition:
    """The rho of each query, for each path through the geography, under one `distribution`.

    `basis` says where the budgets come from. Without a distribution, it says why there is none.
    """

    distribution: str | None
    paths: tuple[tuple[Fraction, ...], ...]
    basis: str

    def epsilon(self, delta: Fraction) -> Bounds | None:
        """Bounds on the least epsilon at `delta`, if they can be had."""
        if self.distribution == CONTINUOUS:
            return gaussian_epsilon(Fraction(max(map(sum, self.paths))), delta)
        if self.distribution is None or delta < LEAST_DELTA:
            return None
        return composed_epsilon(*self.paths, delta=delta)

    def explanation(self, delta: Fraction) -> str:
        """What `epsilon` is of, or why it is None, in a sentence or two."""
        if self.distribution is None:
            return f"There is no exact epsilon: {self.basis}."
        if (bounds := self.epsilon(delta)) is None:
            return f"There is no exact epsilon at a delta under {float(LEAST_DELTA):g}."
        text = (
            "The converted epsilon holds for any noise with this rho. The exact one composes the "
            "noise's own distributions, with two counts of every query moved. "
            f"It is for {self.basis}."
        )
        if bounds.upper - bounds.lower > PROMISED_GAP:
            text += " Its bounds are certain, but closer ones would take too long to compute."
        return text


def composition_of(paths: Sequence[Sequence[Charge]], run: Run | None) -> Composition:
    """For `paths` whose charges are all known and finite, in rho."""
    charges = [charge for path in paths for charge in path]
    if any(charge.query is None for charge in charges):
        return _unknown("it depends on the queries' shares, which were not read")
    if any(charge.price.uneven or charge.price.leak for charge in charges):
        return _unknown("the noise is not the same for every count of a query")
    distributions = {charge.price.distribution for charge in charges}
    if distributions not in ({DISCRETE}, {CONTINUOUS}):
        return _unknown("the queries do not all get the same kind of Gaussian noise")
    rhos = tuple(
        tuple(Fraction(each.price.loss.upper) for each in path for _ in range(each.repeats))
        for path in paths
    )
    if run is None:
        basis = _STATED
    elif run.spine:
        basis = _ON_A_SPINE
    else:
        basis = _OF_A_RUN
    return Composition(distributions.pop(), rhos, basis)


def together(parts: Sequence[Composition | None]) -> Composition:
    """Of several configs, each of which has one path."""
    distributions = {part.distribution if part else None for part in parts}
    if None in distributions:
        return _unknown("one of the products has none")
    if len(distributions) > 1:
        return _unknown("the products do not all get the same kind of Gaussian noise")
    path = tuple(chain.from_iterable(part.paths[0] for part in parts if part))
    return Composition(distributions.pop(), (path,), "the shares that the configs state")


def _unknown(reason: str) -> Composition:
    return Composition(None, (), reason)
