"""The places of many units, held by level, and the tree of levels that they make."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.cells import code_key
from das_adapter.census.layouts import Tier
from das_adapter.census.model import Format, Ints, Level
from stats.tables.columnar import Column

# A unit's own code at each level below the root.
Place = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Places(Sequence[Place]):
    """Place p has the code `codes[level][numbers[p, level]]` at each level."""

    codes: Sequence[Sequence[str]]
    numbers: NDArray[Any]

    @staticmethod
    def of(places: Sequence[Place], depth: int) -> "Places":
        """Any places, down to their first `depth` codes."""
        if isinstance(places, Places):
            return Places(places.codes[:depth], places.numbers[:, :depth])
        columns = [Column.of([place[level] for place in places]) for level in range(depth)]
        return Places([texts for texts, _ in columns], np.column_stack([at for _, at in columns]))

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, at: int) -> Place: ...

    @overload
    def __getitem__(self, at: slice) -> "Places": ...

    def __getitem__(self, at: int | slice) -> "Place | Places":
        if isinstance(at, slice):
            return Places(self.codes, self.numbers[at])
        return tuple(codes[n] for codes, n in zip(self.codes, self.numbers[at], strict=True))

    def __iter__(self) -> Iterator[Place]:
        return zip(*(self._parts(level) for level in range(len(self.codes))), strict=True)

    def tree(self, format: Format, tiers: Sequence[Tier]) -> tuple[tuple[Level, ...], Ints]:
        """The levels, root first, with their units in order; and the leaf that each place is."""
        is_own = format is Format.TABLE
        root, code = ("all", "all") if is_own else ("nation", "0")
        while root in (tier.name for tier in tiers):
            root += "_"
        levels = [Level(root, (code,), np.array([-1], dtype=np.int64), "", (code,))]
        above: Sequence[str] = [""]
        units = np.zeros(len(self), np.int64)
        for depth, (tier, own) in enumerate(zip(tiers, self.codes, strict=True)):
            order = sorted(range(len(own)), key=lambda at: (code_key(own[at]), own[at]))
            parents, ranks, units = split(units, np.argsort(order)[self.numbers[:, depth]])
            parts = [own[at] for at in order]
            endings = ["/" * bool(depth) + _in_path(part) for part in parts] if is_own else parts
            pairs = zip(_taken(above, parents), _taken(endings, ranks), strict=True)
            above = tuple([start + ending for start, ending in pairs])
            levels.append(Level(tier.name, above, parents, tier.column, (*_taken(parts, ranks),)))
        return tuple(levels), units

    def _parts(self, level: int) -> list[str]:
        return _taken(self.codes[level], self.numbers[:, level])


def split(units: Ints, parts: NDArray[Any]) -> tuple[Ints, Ints, Ints]:
    """Divide `units` by `parts`: the new units' parents and parts, and each place's new unit."""
    width = int(parts.max(initial=0)) + 1
    keys, order = units * width + parts, None
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys)
        keys = keys[order]
    opens = np.diff(keys, prepend=-1) != 0
    numbers = np.cumsum(opens) - 1
    if order is not None:
        numbers[order] = numbers.copy()
    return (*np.divmod(keys[opens], width), numbers)


def _taken(texts: Sequence[str], numbers: NDArray[Any]) -> list[str]:
    taken: list[str] = np.array(texts, object)[numbers].tolist()
    return taken


def _in_path(part: str) -> str:
    """A user's codes are joined with slashes, and quoted if two places could then look alike."""
    return json.dumps(part, ensure_ascii=False) if {"/", '"'} & set(part) else part
