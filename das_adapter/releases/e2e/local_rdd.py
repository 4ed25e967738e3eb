"""The part of Spark's RDD that the 2018 engine and validator use, in one process.

With it the release's own `engine.run` decides what is computed, in which order, without a JVM.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import chain, islice
from typing import Any, Self


class LocalRdd:
    """A lazy sequence. As on Spark, each reader of a persisted one gets its own copies."""

    def __init__(self, items: Callable[[], Iterable[Any]]) -> None:
        self._items = items

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items())

    def persist(self) -> Self:
        stored = [pickle.dumps(item, pickle.HIGHEST_PROTOCOL) for item in self]
        self._items = lambda: map(pickle.loads, stored)
        return self

    def unpersist(self) -> Self:
        return self

    def map(self, function: Callable[[Any], Any]) -> "LocalRdd":
        return LocalRdd(lambda: map(function, self))

    def flatMap(self, function: Callable[[Any], Iterable[Any]]) -> "LocalRdd":
        return LocalRdd(lambda: chain.from_iterable(map(function, self)))

    def union(self, other: "LocalRdd") -> "LocalRdd":
        return LocalRdd(lambda: chain(self, other))

    def groupByKey(self) -> "LocalRdd":
        return LocalRdd(lambda: self._groups().items())

    def reduceByKey(self, function: Callable[[Any, Any], Any]) -> "LocalRdd":
        return self.groupByKey().map(lambda group: (group[0], reduce(function, group[1])))

    def join(self, other: "LocalRdd") -> "LocalRdd":
        def pairs() -> Iterator[Any]:
            groups = other._groups()
            return ((key, (left, right)) for key, left in self for right in groups.get(key, ()))

        return LocalRdd(pairs)

    def take(self, count: int) -> list[Any]:
        return list(islice(self, count))

    def reduce(self, function: Callable[[Any, Any], Any]) -> Any:
        return reduce(function, self)

    def collect(self) -> list[Any]:
        return list(self)

    def _groups(self) -> dict[Any, list[Any]]:
        groups: dict[Any, list[Any]] = {}
        for key, value in self:
            groups.setdefault(key, []).append(value)
        return groups


class LocalAccumulator:
    """A total that `+=` changes in place."""

    def __init__(self, value: int) -> None:
        self.value = value

    def __iadd__(self, term: int) -> Self:
        self.value += term
        return self


class LocalSession:
    """Stands in for both the Spark session and its context."""

    accumulator = LocalAccumulator

    @property
    def sparkContext(self) -> Self:
        return self
