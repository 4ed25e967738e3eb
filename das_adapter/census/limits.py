"""How large a census may be. Each limit is checked before the memory is taken."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from das_adapter.census.model import Census, Format
from dpcheck.errors import InputError

# The Bureau's deepest hierarchy has 8 levels, and its widest histogram 7 attributes.
MAX_LEVELS = 16
MAX_ATTRIBUTES = 16
# The redistricting histogram has 2,016 cells.
MAX_CELLS = 1_000_000
# The United States has 8.2 million blocks.
MAX_LEAVES = 20_000_000
# Leaves x cells, 4 GiB of counts. All of 1940 takes 26 million; every 2020 block group, 490.
MAX_COUNTS = 2**29
# The longest record of any format has about 1,000 characters.
MAX_LINE_BYTES = 2**20
# Sums stay exact in the optimiser's floats, which hold 9e15.
MAX_PERSONS = 10**12


@dataclass(frozen=True)
class Outline:
    """The size of a census: the units of each level, top down, and the values of each attribute.

    `widest` is the most children that any unit has. `mistake` says which of a user's columns seem
    to be no attributes, if any do. `filled` is the number of counts above zero, where only those
    will be held.
    """

    source: str
    levels: Mapping[str, int]
    attributes: Mapping[str, int]
    widest: int
    has_own_attributes: bool
    mistake: str | None = None
    filled: int | None = None

    @classmethod
    def of(cls, census: Census, source: object) -> Self:
        """The outline of a census that has been read."""
        levels = {level.name: level.size for level in census.levels}
        sizes = {attribute.name: attribute.size for attribute in census.attributes}
        widest = max(int(np.bincount(level.parents).max()) for level in census.levels[1:])
        filled = len(census.histograms.values) if census.frame else None
        is_own = census.format is Format.TABLE and bool(sizes)
        return cls(str(source), levels, sizes, widest, is_own, None, filled)

    @property
    def cells(self) -> int:
        """The number of cells in one unit's histogram."""
        return math.prod(self.attributes.values())

    @property
    def shape(self) -> str:
        """The attributes and their sizes, for a message."""
        sizes = (f"{name} {size:,}" for name, size in self.attributes.items())
        return " x ".join(sizes) or "the total alone"

    @property
    def remedy(self) -> str:
        """The ways in which this census can be made smaller."""
        *above, lowest = list(self.levels.items())[1:]
        higher = [name for name, units in above if units < lowest[1]]
        ways = [f"stop at a higher level, as with --down-to {name}" for name in higher[-1:]]
        ways += ["take part of the data with `dpcheck das subsample`"] * (lowest[1] > 1)
        ways += ["name fewer --attributes, or group their values"] * self.has_own_attributes
        return f"To make it smaller: {'; or '.join(ways)}." if ways else ""


def size_fault(leaves: int, cells: int, *, sparse: bool = False) -> str | None:
    """Why a census is too big, if it is. The empty cells of a `sparse` one are never held."""
    if cells > MAX_CELLS:
        limit = f"the limit is {MAX_CELLS:,} cells"
    elif sparse and leaves > MAX_LEAVES:
        limit = f"the limit is {MAX_LEAVES:,} units"
    elif not sparse and (leaves > MAX_LEAVES or leaves * cells > MAX_COUNTS):
        limit = f"the limits are {MAX_LEAVES:,} units and {MAX_COUNTS:,} counts in all"
    else:
        return None
    return f"at least {leaves:,} unit{'s' * (leaves > 1)} of {cells:,} cells, and {limit}"


def check_size(
    source: object, leaves: int, cells: int, advice: str = "", *, sparse: bool = False
) -> None:
    """Raise InputError, naming `source`, if a census with this many leaves and cells is too big."""
    if fault := size_fault(leaves, cells, sparse=sparse):
        raise InputError(f"{source}: {fault}{advice}")
