"""Gives each task of a forked worker its own random numbers, whatever the code draws them from.

A fork copies every generator. Left alone, two workers would draw the same noise, and runs that are
counted as independent would not be.
"""

import gc
import os
import pickle
import random
from collections.abc import Iterator
from itertools import chain, islice
from types import ModuleType
from typing import TypeAlias

import numpy as np

from dpcheck.constants import Neutral

_NEARBY: Neutral[int] = 20_000  # objects
_SEED_BITS: Neutral[int] = 128
_KINDS = (random.Random, np.random.BitGenerator, np.random.RandomState)

_Source: TypeAlias = random.Random | np.random.BitGenerator


class Generators:
    """Every generator of NumPy's or Python's in the process, those nearest to `roots` first.

    That order does not depend on what else the process holds, so that a seed repeats a check.
    """

    def __init__(self, *roots: object) -> None:
        shared = (vars(random)["_inst"], vars(np.random.mtrand)["_rand"])
        everything = [*shared, *islice(_reachable(roots), _NEARBY), *gc.get_objects()]
        kinds = {kind for kind in set(map(type, everything)) if issubclass(kind, _KINDS)}
        found = {id(each): each for each in everything if type(each) in kinds}.values()
        self._legacy = [each for each in found if isinstance(each, np.random.RandomState)]
        # Generators in one state stay in one state: that they draw alike is the code's own doing.
        alike: dict[bytes, dict[int, _Source]] = {}
        for each in found:
            if not isinstance(each, random.SystemRandom):
                own = getattr(each, "_bit_generator", each)
                alike.setdefault(_state(own), {})[id(own)] = own
        self._groups = [list(group.values()) for group in alike.values()]
        self._system: random.Random | None = None

    def reseed(self, seed: int) -> None:
        """In a worker only: seed them all, and the system's entropy as Python hands it out."""
        source = random.Random(seed)
        self._system = self._system or _replace_entropy()
        self._system.seed(source.getrandbits(_SEED_BITS))
        for group in self._groups:
            fresh = source.getrandbits(_SEED_BITS)
            for each in group:
                if isinstance(each, random.Random):
                    random.Random.seed(each, fresh)
                else:
                    each.state = type(each)(fresh).state
        for legacy in self._legacy:  # which keeps the second of each two normal draws
            legacy.set_state({**legacy.get_state(legacy=False), "has_gauss": 0})

    def states(self) -> list[bytes]:
        """After `reseed`: something that changes with every draw."""
        assert self._system is not None
        return [_state(self._system), *(_state(each) for group in self._groups for each in group)]


def _state(generator: _Source) -> bytes:
    if isinstance(generator, random.Random):
        return pickle.dumps(random.Random.getstate(generator))
    return pickle.dumps(generator.state)


def _replace_entropy() -> random.Random:
    """`default_rng()`, `secrets` and our own samplers then draw from the returned generator."""
    source, real = random.Random(), os.urandom
    os.register_at_fork(after_in_child=lambda: source.seed(real(_SEED_BITS)))
    vars(os)["urandom"] = vars(random)["_urandom"] = source.randbytes
    return source


def _reachable(roots: tuple[object, ...]) -> Iterator[object]:
    """What `roots` refer to, breadth first, without entering modules or classes."""
    level, seen = list(roots), set[int]()
    while level:
        new = []
        for each in level:
            if id(each) not in seen and not issubclass(type(each), ModuleType | type):
                seen.add(id(each))
                new.append(each)
                yield each
        level = list(chain.from_iterable(gc.get_referents(each)[:_NEARBY] for each in new))
