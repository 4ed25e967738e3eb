"""Where a proof breaks: pairs of inputs for the tests to try hardest on."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice, product
from typing import Any

from dpcheck.constants import Coverage, Patience
from dpcheck.errors import InputError
from dpcheck.privacy.neighbors import Pair
from dpcheck.proof.claims import Claimant
from dpcheck.search.proofs import breakers
from dpcheck.search.proofs.finder import Finder
from dpcheck.setup.layouts import conform
from dpcheck.setup.values import size_of

_MOST_BROKEN: Patience[int] = 6  # strategies that one pair is to break, or else the likeliest alone
# A pair that breaks the claim by these factors is sought first, as it is easier to confirm.
_MARGINS: Coverage[tuple[Fraction, ...]] = (Fraction(3, 2), Fraction(101, 100), Fraction(1))
_MOST_REPEATED: Coverage[int] = 8  # longer pairs that are made of one
# A contest is found at the first size. A run on which it costs too much is sought at each.
_CONTEST_SIZES: Coverage[tuple[int, ...]] = (3, 4, 8, 16, 32, 64)
_MOST_CONTESTS: Patience[int] = 2


def at_the_broken_size(finder: Finder) -> Iterator[Pair]:
    """A pair on which no strategy serves, and that pair with its elements repeated."""
    if finder.broken is None:
        return
    claimant, (runs, claim, failed) = finder.claimant, finder.broken
    if (runs.size or 0) > (claimant.settings.max_size or math.inf):
        return
    for margin, count in product(_MARGINS, dict.fromkeys((min(len(failed), _MOST_BROKEN), 1))):
        wider = replace(claim, limit=(claim.limit or Fraction(0)) * margin)
        failures = [finder.attempts(runs).failure(strategy, wider) for strategy in failed[:count]]
        if pair := _usable(claimant, breakers.breaking_pair(claimant.solver, runs.pair, failures)):
            yield pair
            yield from _admitted(claimant, breakers.repeating(pair))
            return


def too_costly_contests(finder: Finder) -> Iterator[Pair]:
    """Pairs whose usual run costs too much under the coupling that long inputs call for.

    On short inputs a simpler coupling may still be cheap enough, so the pair is also lengthened.
    """
    claimant = finder.claimant
    sizes = [size for size in _CONTEST_SIZES if size <= (claimant.settings.max_size or math.inf)]
    small = next(filter(None, map(finder.runs_at, sizes)), None) if finder.too_costly else None
    for strategy, claim in islice(finder.contests(small), _MOST_CONTESTS) if small else ():
        for runs in filter(None, map(finder.runs_at, sizes)):
            attempts = finder.attempts(runs)
            failure, draws = attempts.failure(strategy, claim), attempts.planner.draws.values()
            found = breakers.likely_breaking_pairs(
                claimant.solver, runs.pair, failure, [left for left, _ in draws]
            )
            if pair := next(filter(None, (_usable(claimant, each) for each in found)), None):
                yield from _admitted(claimant, chain(breakers.after_idle_elements(pair), [pair]))
                return


def _usable(claimant: Claimant, found: Pair | None) -> Pair | None:
    """Z3's pair in floats, if it is still one of neighbours."""
    with suppress(InputError, OverflowError):
        if found:
            left, right = (conform(_in_floats(side), claimant.layout, "") for side in found)
            if left != right and claimant.setup.admits(left, right):
                return left, right
    return None


def _admitted(claimant: Claimant, pairs: Iterable[Pair]) -> Iterator[Pair]:
    most, setup = claimant.settings.max_size or math.inf, claimant.setup
    admitted = (pair for pair in pairs if size_of(pair[0]) <= most and setup.admits(*pair))
    return islice(admitted, _MOST_REPEATED)


def _in_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {_in_floats(key): _in_floats(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_in_floats, value))
    return float(value) if isinstance(value, Fraction) else value
