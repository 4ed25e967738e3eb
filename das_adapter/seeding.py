"""Random streams that are the same wherever, and in whatever order, the work is done."""

import zlib

import numpy as np


def stream(seed: int, *path: str | int) -> np.random.Generator:
    """The generator of one piece of work. It depends on nothing but `seed` and `path`."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
