"""Random streams that are the same wherever, and in whatever order, the work is done."""

import zlib

import numpy as np

from dpcheck.errors import InputError


def check_seed(seed: int | None) -> None:
    """Raise InputError for a seed that NumPy's generators do not take."""
    if seed is not None and seed < 0:
        raise InputError(f"the seed must not be negative, and is {seed}")


def stream(seed: int, *path: str | int) -> np.random.Generator:
    """The generator of one piece of work. It depends on nothing but `seed` and `path`."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in path]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
