"""How the Bureau's noisy measurement files name folders, units, queries and constraints.

The layout is the one that public readers of those files expect. It depends on nothing confidential
but the invariants, which the constraints state.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from das_adapter.census.frame import TYPES
from das_adapter.census.model import HHGQ, Census, Format
from das_adapter.config import DasConfig, Query
from das_adapter.config.fit import grouped_axis
from das_adapter.config.model import DETAILED
from das_adapter.config.values import GROUPINGS, kept_attributes
from das_adapter.topdown.step import Ints
from das_adapter.topdown.v2020.constraints import NO_MINORS_IN_NURSING
from das_adapter.topdown.v2020.plan import Plan2020
from das_adapter.topdown.v2020.spine import STATE

QUERIES, CONSTRAINTS = "DPQuery", "Constraint"
NO_BOUND = 2**31 - 1  # stands for an upper bound that the data does not give
SUMMED_OUT = "*"

_BUREAUS_AXES = ("hhgq", "votingage", "hispanic", "cenrace")
_BUREAUS_LEVELS = {
    "nation": "US",
    "state": "State",
    "county": "County",
    "tract": "Tract",
    "block_group": "Block_Group",
    "block": "Block",
}
_OTHER_COLUMNS = ("geocode", "query_name", "query_shape", "value", "variance", "plb", "sign")


@dataclass(frozen=True)
class Heading:
    """What the rows of one query or constraint share: a label and a size for each attribute."""

    name: str
    labels: tuple[str, ...]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class FileLayout:
    """The files of a run of `plan`, which was made from `census` and the fitted `config`."""

    census: Census
    config: DasConfig
    plan: Plan2020

    @property
    def adds_hhgq(self) -> bool:
        """Summary files have no hhgq: everyone is in a household, and other types are empty."""
        return self.census.format is Format.PL94

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the attributes' columns."""
        if self.census.format in (Format.PPMF, Format.PL94):
            return _BUREAUS_AXES
        names = (attribute.name for attribute in self.census.attributes)
        return tuple(f"{name}_attribute" if name in _OTHER_COLUMNS else name for name in names)

    def folders(self, depth: int, kind: str) -> Iterator[tuple[PurePosixPath, range]]:
        """The folders of a level's queries or constraints, each with its units."""
        levels = self.plan.spine.levels
        name = _BUREAUS_LEVELS.get(levels[depth].name, levels[depth].name)
        folder = PurePosixPath(f"{quote(name, safe='')}.parquet", kind)
        if depth == 0 or levels[1].name != STATE:
            yield folder, range(levels[depth].size)
            return
        starts = np.searchsorted(self.plan.levels[depth].leaves, self.plan.levels[1].leaves)
        for code, units in zip(self.geocodes[1], pairwise(starts.tolist()), strict=True):
            yield folder / f"State={quote(code, safe='')}", range(*units)

    @cached_property
    def geocodes(self) -> list[list[str]]:
        """Of each level's units. Those of a level are equally long, and start with the parent's."""
        codes = [[""]]
        for depth, level in enumerate(self.plan.spine.levels[1:], start=1):
            pieces = self._pieces(depth)
            width = max(map(len, pieces))
            units = zip(level.parents.tolist(), pieces, strict=True)
            codes.append([codes[-1][parent] + piece.ljust(width) for parent, piece in units])
        return codes

    def _pieces(self, depth: int) -> list[str]:
        """What each unit adds to its parent's geocode."""
        spine, census = self.plan.spine, self.census
        level, tabulated = spine.levels[depth], census.levels[depth]
        if spine.regrouped and depth == len(spine.levels) - 2:
            numbers = np.arange(level.size) - np.searchsorted(level.parents, level.parents) + 1
            width = max(len(str(numbers.max())), 3)
            return [f"{number:0{width}}" for number in numbers.tolist()]
        units = census.ancestors(depth)[spine.leaves[self.plan.levels[depth].leaves[:-1]]].tolist()
        if level.name == STATE:
            flags = (
                int(code != tabulated.codes[u]) for code, u in zip(level.codes, units, strict=True)
            )
            return [f"{flag}{tabulated.parts[u]}" for flag, u in zip(flags, units, strict=True)]
        if census.format is not Format.TABLE and level.name == "block":
            return [tabulated.codes[unit] for unit in units]
        prefix = "10" if census.format is not Format.TABLE and level.name == "county" else ""
        return [prefix + tabulated.parts[unit] for unit in units]

    @cached_property
    def queries(self) -> list[list[Heading]]:
        """Of each level, in the plan's order. The run's own rows are the first of each."""
        return [[self._query(query) for query in level.queries] for level in self.config.levels]

    def _query(self, query: Query) -> Heading:
        name, added = f"{query.name}_dpq", int(self.adds_hhgq)
        if query.keeps is None:
            return Heading(name, (DETAILED,) * len(self.axes), (TYPES,) * added + self.census.shape)
        kept = {}
        for attribute in query.keeps:
            axis, groups = grouped_axis(attribute, self.census)
            is_grouping = self.census.axis(attribute) is None
            label = attribute if is_grouping else self.axes[axis + added]
            kept[axis + added] = label, max(groups) + 1
        for attribute in (kept_attributes(query.name) or ()) if added else ():
            base, groups = GROUPINGS.get(attribute, (attribute, tuple(range(TYPES))))
            if base == HHGQ:
                kept[0] = attribute, max(groups) + 1
        return self._heading(name, kept)

    def _heading(self, name: str, kept: dict[int, tuple[str, int]]) -> Heading:
        axes = [kept.get(axis, (SUMMED_OUT, 1)) for axis in range(len(self.axes))]
        return Heading(name, tuple(label for label, _ in axes), tuple(size for _, size in axes))

    def constraints(self, depth: int, units: range) -> pa.Table:
        """The constraints of some units. An attribute hhgq is the first, where there is one."""
        level, every = self.plan.levels[depth], np.arange(len(units))
        lower, upper = (
            np.minimum(ends[units.start : units.stop], NO_BOUND).astype(np.int64)
            for ends in (level.bounds.lower, level.bounds.upper)
        )
        fixed = np.flatnonzero(lower[:, -1] == upper[:, -1])
        found = [(self._heading("total_con", {}), "=", fixed, lower[fixed, -1:])]
        if self.adds_hhgq or lower.shape[1] > TYPES:
            for end, sign, bounds in (("lb", ">=", lower), ("ub", "<=", upper)):
                by_type = np.pad(bounds[:, :-1], ((0, 0), (0, TYPES + 1 - bounds.shape[1])))
                heading = self._heading(f"hhgq_total_{end}_con", {0: (HHGQ, TYPES)})
                found.append((heading, sign, every, by_type))
        if self.adds_hhgq or not level.scheme.possible.all():
            kept = {0: ("gqNursingTotal", 1), 1: ("nonvoting", 1)}
            heading = self._heading(f"{NO_MINORS_IN_NURSING}_con", kept)
            found.append((heading, "=", every, np.zeros((len(units), 1), dtype=np.int64)))
        return pa.concat_tables(
            self.rows(depth, own + units.start, heading, values).append_column(
                "sign", pa.repeat(sign, len(own))
            )
            for heading, sign, own, values in found
        )

    def rows(self, depth: int, units: Ints, heading: Heading, values: NDArray[Any]) -> pa.Table:
        """The columns that queries and constraints share, for `values`, which are units x cells."""
        codes = self.geocodes[depth]
        labels = [("query_name", heading.name), *zip(self.axes, heading.labels, strict=True)]
        shapes = np.tile(np.array(heading.shape, dtype=np.int32), (len(units), 1))
        return pa.table(
            {
                "geocode": pa.array([codes[unit] for unit in units.tolist()], pa.string()),
                **{name: pa.repeat(value, len(units)) for name, value in labels},
                "query_shape": _lists(shapes),
                "value": _lists(values),
            }
        )


def _lists(rows: NDArray[Any]) -> pa.ListArray:
    starts = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return pa.ListArray.from_arrays(starts, rows.ravel())
