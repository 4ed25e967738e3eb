"""Accepts a certificate once it has carried over every trace of one pair, one way.

The traces come in batches. A certificate that only adds buckets keeps what its forerunner passed.
One that changes a coupling starts again, and the traces that broke the old one join every batch.
So in the end one coupling for each bucket has served all its traces.

The search may add traces of its own. They can only break a coupling or raise its cost, and they
never count as random, so nothing rests on how they were made.
"""

from fractions import Fraction

import numpy as np

from dpcheck.constants import Cutoff, Margin, Patience
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import Shifts
from dpcheck.privacy.families.coin import Coin
from dpcheck.seal import SEAL
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import LOST, Keys, Runs, distinct, joined_runs, side_by_side
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.kernel.certificate import Acceptance, Certificate, Coupling
from dpcheck.traces.kernel.closed_form import LargestShifts
from dpcheck.traces.kernel.random_traces import TraceSchedule, scheduled
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.resolution import require_resolution
from dpcheck.traces.kernel.rulings import Coupled, Effort, Objection
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.tally import Tally
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.paths import DETOUR
from dpcheck.traces.terms import Floats, Indices

MAX_BUCKETS: Patience[int] = 5_000_000  # 32 bytes each
MAX_COUPLINGS: Patience[int] = 200_000  # distinct ones, of about a kilobyte each
MAX_PASSES: Patience[int] = 20  # over the batches; two or three are usual
# Z3 gets so many buckets of a test that may stop early. The kernel then drops what has no coupling.
UNCOUPLED = Cutoff(24, "traces dropped, as Z3 did not get to their kind of output")
_SAME_COST: Margin[float] = 1e-9  # relative; a trace that is cheaper by more is not redone exactly


class Examination:
    """Reviews certificates for `pair`, on the traces of `schedule` and on those that are added."""

    def __init__(self, pair: TreePair, schedule: TraceSchedule, first: Runs | None = None) -> None:
        if not pair.claim.by_output and not pair.left.vocabulary.strategy.in_sequence:
            raise InternalError("one coupling for all outputs needs the draws in one sequence")
        self._pair, self._schedule = pair, schedule
        self._parts = [schedule.batch(pair.left, 0) if first is None else first]
        self.told: list[Floats] = []  # the samples of traces that Z3 saw
        self._breakers: list[Floats] = []
        self._broken: dict[int, list[Coupling]] = {}
        self._random = len(self.runs)
        self._added = np.zeros((0, 0))  # the samples of the first batch's other traces
        self._tally = Tally(pair)
        self._tally.count(self.runs, self._keys(), self._random)
        self._passed = Certificate()
        self._stopped_at: int | None = None
        self._clean = self._visits = self._objections = 0  # batches passed in a row, and in all
        self._cost, self._shift, self._largest = Fraction(0), 0.0, LargestShifts()

    @classmethod
    def of(cls, pair: TreePair, seed: int, least: int, most: int, work: int) -> "Examination":
        """On as many traces, from `least` to `most`, as `work` pays for."""
        return cls(pair, *scheduled(pair.left, seed, least, most, work))

    @property
    def runs(self) -> Runs:
        """The present batch, whose random traces lead. Joining copies it, so that is put off."""
        if len(self._parts) > 1:
            self._parts = [joined_runs(*self._parts)]
        return self._parts[0]

    @property
    def planned(self) -> int:
        """How many random traces there are."""
        return self._schedule.total

    def add(self, runs: Runs) -> None:
        """Add traces to the first batch, before the first review."""
        self._parts.append(runs)

    def effort(self) -> Effort:
        return self._tally.effort(len(self.told), self._shift)

    def count_all(self) -> Effort:
        """Run every random trace, for a rule that needs no certificate."""
        while self._visits + 1 < self._schedule.batches:
            self._next_batch()
        return self.effort()

    def review(self, certificate: Certificate, replay: Replay | None = None) -> Coupled | Objection:
        """Go on through the batches until all have passed, or one has not.

        A `replay` saves making one again, if it is of these very traces and couplings.
        """
        self._require_allowed(certificate)
        if not certificate.extends(self._passed):
            self._clean, self._cost, self._shift = 0, Fraction(0), 0.0
            self._largest = LargestShifts()
        self._passed = certificate
        if certificate.stops_at != self._stopped_at:
            self._stop_early(certificate, certificate.stops_at or 0)
        while (objection := self._judge(certificate, replay)) is None:
            self._clean += 1
            if self._clean >= self._schedule.batches or certificate.stops_at is not None:
                return self._accepted(certificate)
            self._next_batch()
        self._objections += 1
        if max(self._visits, self._objections // 2) > MAX_PASSES * self._schedule.batches:
            raise LimitReached(f"the shifts did not settle in {MAX_PASSES} passes")
        return objection

    def _keys(self) -> Keys:
        return self.runs.keys if self._pair.claim.by_output else np.zeros(len(self.runs), np.uint64)

    def _require_allowed(self, certificate: Certificate) -> None:
        if len(certificate.keys) > MAX_BUCKETS or len(certificate.couplings) > MAX_COUPLINGS:
            raise LimitReached("there are too many kinds of output for so many traces")
        if not self._pair.claim.by_output and any(each.pivots for each in certificate.couplings):
            raise InternalError("a pivot follows the output, which this claim does not allow")
        if type(self._pair.claim) is not Shifts and any(c.escapes for c in certificate.couplings):
            raise InternalError("a coupling gives up traces, which this claim does not pay for")

    def _stop_early(self, certificate: Certificate, traces: int) -> None:
        """Count only the first `traces`, and drop the later ones that have no coupling."""
        if self._visits or not self._schedule.least <= traces <= self._random:
            raise InternalError("a certificate stops before it has covered the traces that it must")
        kept = certificate.choices_for(self._keys()) >= 0
        kept[:traces] = True
        self._pair.skips.add(UNCOUPLED, np.count_nonzero(~kept) + self.planned - self._random)
        self._parts, self._random, self._stopped_at = [self.runs.take(kept)], traces, traces
        self._tally = Tally(self._pair)
        self._tally.count(self.runs, self._keys(), traces)

    def _judge(self, certificate: Certificate, replay: Replay | None) -> Objection | None:
        """The objection to the batch at hand, if there is one. If not, its cost is noted."""
        pair, runs, keys = self._pair, self.runs, self._keys()
        choices = certificate.choices_for(keys)
        if (choices < 0).any():
            return Objection(runs, keys, np.flatnonzero(choices < 0))
        if (key := self._offered_again(certificate)) is not None and (keys == key).any():
            return Objection(runs, keys, np.flatnonzero(keys == key), final=True)
        used = np.flatnonzero(np.bincount(choices))
        couplings, which = [certificate.couplings[c] for c in used], used.searchsorted(choices)
        if replay is None or not replay.is_of(pair, runs, couplings, which):
            replay = Replay(pair, runs, couplings, which, pair.claim.ceiling)
        if len(broken := np.array(replay.breakers(), dtype=np.intp)) or key is not None:
            return self._objection(certificate, keys, broken)
        require_resolution(replay)
        dearest = int(np.argmax(replay.costs))
        if replay.costs[dearest] >= self._cost * (1 - _SAME_COST):
            cost = replay.exact(dearest)
            if cost is None or not pair.claim.allows(cost):
                raise LimitReached("floats and rationals disagree on a trace")
            self._cost = max(self._cost, cost)
        self._shift = max(self._shift, replay.largest_shift)
        if type(pair.claim) is Shifts:
            self._largest.add(replay)
        pair.skips.update(replay.skips)
        return None

    def _objection(self, certificate: Certificate, keys: Keys, broken: Indices) -> Objection:
        if not len(broken):
            raise LimitReached("a coupling held for some of the noise, and not for other")
        faulty, firsts = np.unique(keys[broken], return_index=True)
        self._breakers.append(self.runs.samples[:, broken[firsts]])
        for key, choice in zip(faulty.tolist(), certificate.choices_for(faulty), strict=True):
            self._broken.setdefault(key, []).append(certificate.couplings[choice])
        return Objection(self.runs, keys, np.flatnonzero(np.isin(keys, faulty)))

    def _offered_again(self, certificate: Certificate) -> np.uint64 | None:
        """A bucket whose coupling has broken before. It could pass now only by luck, with other
        noise in the draws that the right run alone reads."""
        keys = np.array(list(self._broken), dtype=np.uint64)
        for key, choice in zip(keys, certificate.choices_for(keys), strict=True):
            offered = vars(certificate.couplings[choice]) if choice >= 0 else None
            if any(offered == vars(coupling) for coupling in self._broken[int(key)]):
                return np.uint64(key)
        return None

    def _next_batch(self) -> None:
        tree, self._visits = self._pair.left, self._visits + 1
        if self._visits == 1:
            self._added = self.runs.samples[:, self._random :].copy()
        place = self._visits % self._schedule.batches
        self._parts = [self._schedule.batch(tree, place)]
        self._random = len(self.runs)
        if self._visits < self._schedule.batches:
            self._tally.count(self.runs, self._keys(), self._random)
        others = [*([] if place else [self._added]), *self.told, *self._breakers]
        if (samples := side_by_side(np.zeros((0, 0)), *others)).size:
            source = NoiseSource(self._pair.rng, samples)
            self.add(finished(self._pair, walk(tree, samples.shape[1], source)))

    def _accepted(self, certificate: Certificate) -> Coupled:
        pair = self._pair
        rules = {"exact ratio" if isinstance(family, Coin) else "shift" for family in pair.families}
        used = (certificate.couplings[choice] for choice in distinct(certificate.choices))
        rules |= {"pivot" for coupling in used if coupling.pivots}
        accepted = acceptance(pair, self._cost, self._schedule, certificate)
        curve = None
        if type(pair.claim) is Shifts:
            escapes = certificate.couplings[certificate.choices_for(self._keys())[0]].escapes
            curve, rules = self._largest.steps.curve(escapes), rules | {"tail" for _ in escapes}
        return Coupled(
            self._cost,
            self.effort(),
            tuple(sorted(rules)),
            (accepted,),
            curve,
            source=pair.source,
            seal=SEAL,
        )


def finished(pair: TreePair, runs: Runs) -> Runs:
    """Added traces, without those that did not end."""
    lost = runs.forms == LOST
    pair.skips.add(DETOUR, np.count_nonzero(lost))
    return runs.take(~lost) if lost.any() else runs


def acceptance(
    pair: TreePair,
    cost: Fraction,
    schedule: TraceSchedule | None = None,
    certificate: Certificate | None = None,
) -> Acceptance:
    """The record of what was accepted for `pair`."""
    numbering = pair.left.vocabulary.numbering()
    return Acceptance(
        pair.left.arguments,
        pair.right.arguments,
        pair.claim,
        cost,
        numbering,
        schedule,
        certificate,
    )
