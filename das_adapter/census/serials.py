"""A set of household serial numbers, in a fixed 12.5 MB however many it holds."""

import numpy as np

from das_adapter.census.model import Ints
from das_adapter.census.records import Mask

# SERIAL has eight digits.
SERIALS = 10**8
# Sampling unpacks this many bytes of the set at a time.
_STRETCH = 12_500


class SerialSet:
    """One bit for each possible serial number."""

    def __init__(self) -> None:
        self._bits = np.zeros(SERIALS // 8, dtype=np.uint8)

    def __len__(self) -> int:
        return int(np.bitwise_count(self._bits).sum())

    def has(self, serials: Ints) -> Mask:
        """Which of `serials` are in the set."""
        found: Mask = (self._bits[serials >> 3] >> (serials & 7)) & 1 == 1
        return found

    def add(self, serials: Ints) -> Mask:
        """Add `serials`, and mark those that were there already or came earlier in the array."""
        repeated = self.has(serials)
        order = np.argsort(serials, kind="stable")
        repeated[order[1:][np.diff(serials[order]) == 0]] = True
        np.bitwise_or.at(self._bits, serials >> 3, (1 << (serials & 7)).astype(np.uint8))
        return repeated

    def sample(self, size: int, rng: np.random.Generator) -> "SerialSet":
        """A subset of exactly `size`, each such subset being equally likely."""
        stretches = self._bits.reshape(-1, _STRETCH)
        held = [int(np.bitwise_count(stretch).sum()) for stretch in stretches]
        subset = SerialSet()
        for index, taken in enumerate(rng.multivariate_hypergeometric(held, size)):
            if taken:
                members = np.flatnonzero(np.unpackbits(stretches[index], bitorder="little"))
                subset.add(index * _STRETCH * 8 + rng.choice(members, taken, replace=False))
        return subset
