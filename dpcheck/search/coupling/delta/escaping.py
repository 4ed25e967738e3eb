"""Finds the rare noise on which a coupling breaks, so that it can be given up as an escape."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.families.coin import Coin
from dpcheck.search.coupling.delta.probes import Chosen, probed, typical_noise
from dpcheck.traces.batch.traces import LOST, Runs, padded
from dpcheck.traces.kernel.certificate import Certificate, Coupling
from dpcheck.traces.kernel.escapes import Escape
from dpcheck.traces.kernel.examination import Examination
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.rulings import Coupled
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.terms import Flags, Floats, Term

_FAR: Patience[float] = 700.0  # widths, beyond which floats hold no chance
_POINTS: Patience[int] = 129  # of each step of the search for a cut
_STEPS: Patience[int] = 8
_ROUNDS: Patience[int] = 12  # of objections
_BREAKERS: Patience[int] = 4  # of each objection, that are looked into
_HOPELESS: Patience[float] = 0.9  # a chance of escaping


def with_escapes(pair: TreePair, examination: Examination, coupling: Coupling) -> Coupled | None:
    """The kernel's acceptance of `coupling`, once it gives up the noise on which it breaks."""
    search = _Search(pair, coupling)
    if search.breaks(search.typical(1))[0]:
        return None
    search.probe_unshared()
    for _ in range(_ROUNDS):
        if sum(each.chance() for each in search.coupling.escapes) > _HOPELESS:
            return None
        ruling = examination.review(Certificate().amended({0: search.coupling}))
        if isinstance(ruling, Coupled):
            return ruling
        if ruling.final or not search.explain(ruling.runs):
            return None
    return None


def typical_cost(pair: TreePair, coupling: Coupling) -> float:
    """The cost of the run in which all noise is typical."""
    search = _Search(pair, coupling)
    return float(search.replay(search.typical(1)).costs[0])


class _Search:
    """Its tables of noise are as for `Chosen`, and serve both runs."""

    def __init__(self, pair: TreePair, coupling: Coupling) -> None:
        self._pair, self.coupling = pair, coupling

    def typical(self, columns: int) -> Floats:
        return np.full((len(self._pair.families), columns), np.nan)

    def replay(self, noise: Floats) -> Replay:
        runs = probed(self._pair.left, noise)
        if (lost := runs.forms == LOST).any():  # typical noise stands in for such a run
            noise = np.where(lost, np.nan, noise)
            runs = probed(self._pair.left, noise)
        if (runs.forms == LOST).any():
            raise LimitReached("a run with typical noise does not end")
        return self._carried(runs, Chosen(noise))

    def _carried(self, runs: Runs, fresh: Chosen | None) -> Replay:
        which, ceiling = np.zeros(len(runs), dtype=np.intp), self._pair.claim.ceiling
        return Replay(self._pair, runs, [self.coupling], which, ceiling, fresh)

    def breaks(self, noise: Floats) -> Flags:
        return self.replay(noise).broken

    def probe_unshared(self) -> None:
        """The right run's own draws are never aimed, so each is tried at its extremes."""
        replay = self.replay(self.typical(1))
        if replay.right.forms[0] == LOST:
            return
        ours, theirs = replay.left.leaf(0).slots, replay.right.leaf(0).slots
        for row in sorted(theirs.keys() - ours.keys()):
            law = theirs[row].law
            for end in (-_FAR, _FAR) if law is None else law.values.tolist():
                bad = self.typical(1)
                bad[row] = end
                if self.breaks(bad)[0]:
                    self._add(self._between(self.typical(1), bad, row))

    def explain(self, runs: Runs) -> bool:
        """Add escapes for some of the traces that break. Says whether it found any."""
        before, replay = self.coupling, self._carried(runs, None)
        for column in replay.breakers(_BREAKERS):
            if self.breaks(bad := self._noise_of(replay, column))[0]:
                self._mend(bad)
        return self.coupling is not before

    def _noise_of(self, replay: Replay, column: int) -> Floats:
        noise = self.typical(1)
        for runs in (replay.right, replay.left):
            for row in np.flatnonzero(~np.isnan(runs.samples[:, column])).tolist():
                noise[row] = runs.samples[row, column]
                if not isinstance(self._pair.families[row], Coin):
                    noise[row] = (noise[row] - runs.centres[row, column]) / runs.widths[row, column]
        return noise

    def _mend(self, bad: Floats) -> None:
        """Give up each draw that breaks a typical run; or else the rarest that this run needs."""
        rows = np.flatnonzero(~np.isnan(bad[:, 0]))
        own = np.arange(len(bad))[:, None] == rows
        alone, without = np.where(own, bad, np.nan), np.where(own, np.nan, bad)
        culprits = np.flatnonzero(self.breaks(alone)).tolist()
        for at in culprits:
            self._add(self._between(self.typical(1), alone[:, [at]], int(rows[at])))
        if not culprits:
            needed = np.flatnonzero(~self.breaks(without)).tolist()
            found = (self._between(without[:, [at]], bad, int(rows[at])) for at in needed)
            self._add(min(filter(None, found), key=Escape.chance, default=None))

    def _add(self, escape: Escape | None) -> None:
        if escape is not None:
            narrower = replace(escape, cut=0.0) if not isinstance(escape.family, Coin) else None
            kept = (x for x in self.coupling.escapes if replace(x, cut=0.0) != narrower)
            self.coupling = replace(self.coupling, escapes=(*kept, escape))

    def _between(self, good: Floats, bad: Floats, row: int) -> Escape | None:
        """The escape that begins where `row` first breaks the run, on the way from good to bad."""
        replay = self.replay(bad)
        on_right = row not in replay.left.leaf(0).slots
        runs = replay.right if on_right else replay.left
        if runs.forms[0] == LOST or (slot := runs.leaf(0).slots.get(row)) is None:
            return None
        if slot.law is not None:
            chance, outcome = runs.centres[row, 0], runs.samples[row, 0]
            return Escape(row, on_right, slot.family, Fraction(chance), outcome)
        if type(slot.parameter) is Term or not slot.family.support.movable:
            return None
        ends = typical_noise(slot), float(np.clip(bad[row, 0], -_FAR, _FAR))
        for _ in range(_STEPS):
            noise = np.tile(padded(good, len(bad)), _POINTS)
            noise[row] = np.linspace(*ends, _POINTS)
            replay = self.replay(noise)
            first = 1 + int(np.append((replay.broken | replay.escaped)[1:-1], True).argmax())
            ends = noise[row, first - 1], noise[row, first]
            runs = replay.right if on_right else replay.left
            last_good, first_bad = (runs.samples - runs.centres)[row, first - 1 : first + 1]
            if abs(first_bad - last_good) <= slot.family.support.whole:
                break
        above = bool(bad[row, 0] > ends[0])
        cut = np.rint(last_good) + (1 if above else -1) if slot.family.support.whole else last_good
        if np.isnan(cut):
            return None
        return Escape(row, on_right, slot.family, Fraction(slot.parameter), float(cut), above)
