"""Random bits: the only way in which chance enters a sampler."""

import os
from typing import Any

import numpy as np

WORD_BITS = 32


def random_bytes(count: int, rng: Any) -> bytes:
    """Bytes from `rng`, a NumPy generator or a `random.Random`; with None, from the system."""
    if rng is None:
        return os.urandom(count)
    if hasattr(rng, "bytes"):
        return bytes(rng.bytes(count))
    if hasattr(rng, "getrandbits"):
        return int(rng.getrandbits(8 * count) if count else 0).to_bytes(count, "little")
    raise TypeError("rng must be a NumPy generator, a random.Random or None, not %r" % (rng,))


def random_word(rng: Any) -> int:
    """A uniform integer of WORD_BITS bits."""
    return int.from_bytes(random_bytes(WORD_BITS // 8, rng), "little")


def random_words(count: int, rng: Any) -> Any:
    """An array of `count` uniform integers of WORD_BITS bits."""
    return np.frombuffer(random_bytes(count * WORD_BITS // 8, rng), dtype="<u4", count=count)
