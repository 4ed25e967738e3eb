"""The curve of a pair from random traces, where there is no closed form.

Why it is sound. The couplings are fixed before the traces are drawn. Together they are one-to-one,
as in `shifts`, so delta is at most the mean of max(0, 1 - exp(epsilon - loss)), in which a trace
without a partner counts 1. That lies between 0 and 1, so Hoeffding's inequality of 1963, in its
form with the relative entropy, bounds its mean from above.
"""

import math
from collections.abc import Hashable
from fractions import Fraction

import numpy as np

from dpcheck.constants import Margin
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import ShiftsByOutput
from dpcheck.privacy.curves import Curve, boundary
from dpcheck.privacy.families.coin import Coin
from dpcheck.seal import SEAL
from dpcheck.traces.batch.traces import Runs, groups, padded
from dpcheck.traces.kernel.certificate import Certificate
from dpcheck.traces.kernel.choices import by_paths
from dpcheck.traces.kernel.examination import acceptance
from dpcheck.traces.kernel.random_traces import TraceSchedule
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.resolution import require_resolution
from dpcheck.traces.kernel.rulings import Coupled
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.tally import Tally
from dpcheck.traces.terms import Floats

ERROR: Margin[float] = 1e-6  # the chance that the bound at one epsilon is too low
RULE = "confidence bound"


def sampled_curve(pair: TreePair, schedule: TraceSchedule, certificate: Certificate) -> Coupled:
    """A bucket that the certificate leaves out gets its first coupling."""
    if type(pair.claim) is not ShiftsByOutput or any(c.escapes for c in certificate.couplings):
        raise InternalError("a confidence bound is asked of couplings that are priced otherwise")
    tally, positive, shift = Tally(pair), [], 0.0
    vouched: dict[Hashable, bool] = {}
    for place in range(schedule.batches):
        runs = schedule.batch(pair.left, place)
        tally.count(runs, runs.keys, len(runs))
        which = np.maximum(certificate.choices_for(runs.keys), 0)
        replay = Replay(pair, runs, certificate.couplings, which, None)
        require_resolution(replay)
        found = losses_in(replay)
        _confirm(replay, found, vouched)
        positive.append(found[found > 0])
        shift = max(shift, replay.largest_shift)
    losses = np.concatenate(positive)

    def delta(epsilon: float) -> float:
        total = -np.expm1(epsilon - losses[losses > epsilon]).sum()
        return mean_upper(float(total) / schedule.total, schedule.total)

    accepted = acceptance(pair, Fraction(0), schedule, certificate)
    return Coupled(
        Fraction(0),
        tally.effort(0, shift),
        (RULE,),
        (accepted,),
        Curve(delta),
        source=pair.source,
        seal=SEAL,
    )


def _confirm(replay: Replay, losses: Floats, vouched: dict[Hashable, bool]) -> None:
    """Floats take numbers that nearly agree for equal. So on each pair of paths, the trace whose
    outputs differ most is redone in rationals. If it has no partner, all there count as lost."""
    left, right = replay.left, replay.right
    cells = min(len(left.values), len(right.values))
    apart = np.fmax.reduce(np.abs(left.values[:cells] - right.values[:cells]), axis=0, initial=0.0)
    for ours, theirs, columns in by_paths(left, right):
        paired = columns[losses[columns] < np.inf]
        for places in groups(replay.which[paired]):
            column = int(paired[places][apart[paired[places]].argmax()])
            key = ours, theirs, replay.which[column], bool(apart[column])
            if key not in vouched:
                vouched[key] = replay.exact(column) is not None
            if not vouched[key]:
                losses[paired[places]] = np.inf


def losses_in(replay: Replay) -> Floats:
    """The log ratio of the densities of each trace and its partner; infinite if it has none."""
    left, right = replay.left, replay.right
    total = np.zeros(len(left))
    for row, family in enumerate(replay.pair.families[: len(left.samples)]):
        logs = (
            _table(runs, "centres", row)
            if isinstance(family, Coin)
            else family.log_density(
                _table(runs, "samples", row) - _table(runs, "centres", row), left.widths[row]
            )
            for runs in (left, right)
        )
        shared = ~np.isnan(left.samples[row] + _table(right, "samples", row))
        total += np.where(shared, np.subtract(*logs), 0.0)
    return np.where(np.isfinite(replay.costs) & ~np.isnan(total), total, np.inf)


def _table(runs: Runs, name: str, row: int) -> Floats:
    values: Floats = padded(getattr(runs, name), row + 1)[row]
    return values


def mean_upper(mean: float, count: int) -> float:
    """An upper confidence bound for the mean of so many independent numbers from 0 to 1."""

    def is_excluded(above: float) -> bool:
        if (true := mean + above) >= 1:
            return True
        inside = mean * math.log(mean / true) if mean else 0.0
        entropy = inside + (1 - mean) * (math.log1p(-mean) - math.log1p(-true))
        return count * entropy >= -math.log(ERROR)

    return min(1.0, mean + (boundary(is_excluded)[1] or 0.0))
