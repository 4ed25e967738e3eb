"""Noise that a real run and the model's run can share, and the log of what each drew."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from hashlib import blake2b
from random import Random
from typing import Literal, NamedTuple, TypeAlias

from dpcheck import noise
from dpcheck.constants import Neutral
from dpcheck.core.operations import Value
from dpcheck.privacy.families import COIN, SOFTMAX, UNIFORM_INT, family_of
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.neighbors import magnitude

Key: TypeAlias = Literal["order", "repeat", "centre"]

_new_tuple = tuple.__new__  # twice as quick as calling a named tuple's class

_CELLS: Neutral[float] = 31.4159  # into which centres are sorted, for each unit of their asinh


class TooLong(BaseException):
    """Ends a run that has had its steps."""


class Drawn(NamedTuple):
    """For a softmax, the centre is the gap between two of its scores."""

    call: str
    centre: Value
    parameter: Value


class Script:
    """The noise and the steps of one run. Two runs get the same noise where it has the same `key`:

    - "order": how many draws came before;
    - "repeat": the centre, and how many draws had that centre before, so that draws may be moved;
    - "centre": the centre alone, so that draws may also be left out. Equal centres then tie.
    """

    def __init__(self, seed: int, steps: int, key: Key) -> None:
        self.draws: list[Drawn] = []
        self.spare: set[int] = set()  # places in `draws` of those that Python may not make
        self.values: dict[str, Value] = {}  # of the model's terms, as they were at the end
        self.steps, self._seed, self._key = steps, seed, key
        self._rng, self._repeats = Random(seed), Counter[int]()
        self._last: tuple[Value, Value, float] = (
            None,
            None,
            0.0,
        )  # a family, parameter and width
        self._accepted: set[tuple[Value, ...]] = set()

    def tick(self, steps: int = 1) -> bool:
        self.steps -= steps
        if self.steps < 0:
            raise TooLong
        return True

    def place(self, count: int) -> int:
        """The score of a softmax that is compared with the first."""
        return self._seed % max(count, 1)

    def draw(
        self,
        family: Family,
        centre: Value,
        parameter: Value,
        outcomes: int = 0,
        spare: bool = False,
    ) -> Value:
        """The noise of a draw, or the outcome of a coin or a choice."""
        if spare:
            self.spare.add(len(self.draws))
        self.draws.append(_new_tuple(Drawn, (family.call, centre, parameter)))
        share = self._rng.random() if self._key == "order" else self._share_at(centre)
        if family is COIN:
            return share < parameter
        if outcomes:
            return int(share * outcomes)
        if self._last[0] is not family or self._last[1] is not parameter:
            self._last = family, parameter, family.width(float(parameter))
        value = math.log(share / (1 - share)) * self._last[2]
        value = abs(value) if family.support.has_an_end else value
        return round(value) if family.support.whole else float(value)

    def _share_at(self, centre: Value) -> float:
        cell = round(math.asinh(centre) * _CELLS) if magnitude(centre) < math.inf else 0
        self._repeats[cell] += self._key == "repeat"
        digest = blake2b(f"{self._seed} {cell} {self._repeats[cell]}".encode(), digest_size=6)
        return (int.from_bytes(digest.digest()) + 0.5) / 2**48

    def samplers(self) -> dict[Callable[..., Value], Callable[..., Value]]:
        """Each of our samplers, with a stand-in that raises as it does."""
        return {
            noise.bernoulli: self._bernoulli,
            noise.uniform_int: self._uniform_int,
            noise.softmax_choice: self._softmax_choice,
            noise.laplace: partial(self._around, "laplace", "scale"),
            noise.exponential: partial(self._around, "exponential", "scale"),
            noise.geometric: partial(self._around, "geometric", "scale"),
            noise.gaussian: partial(self._around, "gaussian", "sigma"),
            noise.discrete_gaussian: partial(self._around, "discrete_gaussian", "sigma_sq"),
        }

    def _check(self, call: str, keyword: str, parameter: Value, *centre: Value) -> None:
        """Has the real sampler judge a parameter, the first time that it is met."""
        key = call, keyword, type(parameter), parameter
        if isinstance(parameter, (list, dict)) or key not in self._accepted:
            getattr(noise, call)(*centre, **{keyword: parameter}, rng=Random(0))
            self._accepted.add(key)

    def _bernoulli(self, p: Value) -> Value:
        self._check("bernoulli", "p", p)
        return self.draw(COIN, 0, p)

    def _uniform_int(self, n: Value) -> Value:
        self._check("uniform_int", "n", n)
        return self.draw(UNIFORM_INT, 0, n, int(n))

    def _softmax_choice(self, scores: Sequence[Value], scale: Value) -> Value:
        noise.softmax_choice(scores, scale, rng=Random(0))
        return self.draw(SOFTMAX, scores[self.place(len(scores))] - scores[0], scale, len(scores))

    def _around(
        self, call: str, keyword: str, center: Value, *given: Value, **named: Value
    ) -> Value:
        ((keyword, parameter),) = named.items() or [(keyword, *given)]
        self._check(call, keyword, parameter, [])
        return self._noisy(family_of(call, keyword), center, parameter)

    def _noisy(self, family: Family, centre: Value, parameter: Value) -> Value:
        if isinstance(centre, (list, tuple)):
            return [self._noisy(family, each, parameter) for each in centre]
        return centre + self.draw(family, centre + 0, parameter)
