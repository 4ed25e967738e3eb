"""Noise for traces. It is drawn in floats, for testing only: nothing here is ever released."""

from bisect import bisect

import numpy as np

from dpcheck.constants import Coverage
from dpcheck.privacy.numeric import Reals
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import Floats, Indices

# A stressed trace widens some of its draws by one of these, to reach branches and tails that
# random runs would miss. A coupling must hold for all noise, so any noise makes a fair trace.
_STRESS_FACTORS: Coverage[tuple[float, ...]] = (3.0, 10.0, 10.0, 100.0, 1e4, 1e6)
_STRESSED_SHARE: Coverage[float] = 0.6  # of a stressed trace's draws


class NoiseSource:
    """Supplies the `given` samples where there are any, and fresh ones elsewhere."""

    def __init__(
        self, rng: np.random.Generator, given: Floats | None = None, stressed: bool = False
    ) -> None:
        self._rng, self._given, self._stressed = rng, given, stressed

    def many(self, slot: DrawSlot, columns: Indices, centre: Reals, width: Reals) -> Floats:
        if self._given is None or slot.row >= len(self._given):
            return self.fresh(slot, columns, centre, width)
        return self.completed(self._given[slot.row][columns], slot, columns, centre, width)

    def one(self, slot: DrawSlot, column: int, centre: float, width: float) -> float:
        if self._given is not None and slot.row < len(self._given):
            sample: float = self._given[slot.row, column]
            if sample == sample:
                return sample
        if slot.varies:
            return float(self.fresh(slot, np.array([column]), centre, width)[0])
        rng, law = self._rng, slot.law
        stressed = self._stressed and rng.random() < _STRESSED_SHARE
        if law is not None:
            chance = rng.random()
            place = int(chance * len(law.values)) if stressed else bisect(law.cuts, chance)
            return float(law.values[place])
        if stressed and slot.family.support.movable:
            width *= _STRESS_FACTORS[column % len(_STRESS_FACTORS)]
        return centre + slot.family.sample_one(rng, width)

    def completed(
        self, given: Floats, slot: DrawSlot, columns: Indices, centre: Reals, width: Reals
    ) -> Floats:
        """`given`, with a fresh sample for each NaN."""
        missing = np.isnan(given)
        count = np.count_nonzero(missing)
        if not count:
            return given
        fresh = self.fresh(slot, columns, centre, width)
        return fresh if count == len(given) else np.where(missing, fresh, given)

    def fresh(self, slot: DrawSlot, columns: Indices, centre: Reals, width: Reals) -> Floats:
        rng, count = self._rng, len(columns)
        stressed = rng.random(count) < _STRESSED_SHARE if self._stressed else None
        if slot.law is not None:
            if slot.varies:  # its centre is then the log of each outcome's chance, in each trace
                places = (
                    np.cumsum(np.exp(np.asarray(centre)[:-1]), axis=0) <= rng.random(count)
                ).sum(axis=0)
            else:
                places = slot.law.cuts.searchsorted(rng.random(count), side="right")
            if stressed is not None:
                places = np.where(stressed, rng.integers(len(slot.law.values), size=count), places)
            outcomes: Floats = slot.law.values.take(places)
            return outcomes
        if stressed is not None and slot.family.support.movable:
            factors = np.take(_STRESS_FACTORS, columns % len(_STRESS_FACTORS))
            width = np.where(stressed, factors, 1.0) * width
        noise: Floats = centre + slot.family.sample(rng, width, count)
        return noise
