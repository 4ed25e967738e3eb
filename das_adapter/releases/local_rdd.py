"""The part of Spark's RDD that the releases use, in one process.

With it the release's own `engine.run` decides what is computed, in which order, without a JVM.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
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

    def map(self, function: Callable[[Any], Any]) -> Self:
        return type(self)(lambda: map(function, self))

    def flatMap(self, function: Callable[[Any], Iterable[Any]], **_hints: bool) -> Self:
        return type(self)(lambda: chain.from_iterable(map(function, self)))

    def union(self, other: "LocalRdd") -> Self:
        return type(self)(lambda: chain(self, other))

    def groupByKey(self) -> Self:
        return type(self)(lambda: self._groups().items())

    def reduceByKey(self, function: Callable[[Any, Any], Any]) -> Self:
        return self.groupByKey().map(lambda group: (group[0], reduce(function, group[1])))

    def join(self, other: "LocalRdd") -> Self:
        def pairs() -> Iterator[Any]:
            groups = other._groups()
            return ((key, (left, right)) for key, left in self for right in groups.get(key, ()))

        return type(self)(pairs)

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


class EagerRdd(LocalRdd):
    """A list. The 2020 engines count on each step being taken once, persisted or not."""

    def __init__(self, items: Callable[[], Iterable[Any]]) -> None:
        self._list = list(items())
        super().__init__(self._list.copy)

    def persist(self) -> Self:
        return self

    def repartition(self, _partitions: int) -> Self:
        return self

    def getNumPartitions(self) -> int:
        return 1

    def count(self) -> int:
        return len(self._list)

    def collectAsMap(self) -> dict[Any, Any]:
        return dict(self._list)

    def filter(self, function: Callable[[Any], bool]) -> Self:
        return type(self)(lambda: filter(function, self))

    def distinct(self) -> Self:
        return type(self)(lambda: dict.fromkeys(self))

    def mapValues(self, function: Callable[[Any], Any]) -> Self:
        return self.map(lambda pair: (pair[0], function(pair[1])))

    def reduceByKey(self, function: Callable[[Any, Any], Any]) -> Self:
        """An only child's node is copied: the engine turns the result into its parent's."""
        groups = self.groupByKey()
        return groups.mapValues(lambda xs: reduce(function, xs) if xs[1:] else deepcopy(xs[0]))

    def cogroup(self, other: LocalRdd) -> Self:
        left, right = self._groups(), other._groups()
        pairs = {key: (left.get(key, []), right.get(key, [])) for key in left | right}
        return type(self)(pairs.items)

    def leftOuterJoin(self, other: LocalRdd) -> Self:
        groups = other._groups()
        return self.flatMap(
            lambda pair: ((pair[0], (pair[1], right)) for right in groups.get(pair[0], [None]))
        )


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
