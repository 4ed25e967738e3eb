"""Works out the finest histogram that some cells of P1 to P4 determine, and how to get it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from das_adapter.census.layouts import (
    ADULT,
    ADULTS_ONLY,
    CENHISP,
    CENRACE,
    RACE_IF_NOT_HISPANIC,
)
from das_adapter.census.model import Attribute, Ints, describe_values
from das_adapter.census.tables import all_queries, cells_of_kinds

# The kinds of person in households, of whom P1 to P4 ask the same as of any others.
_KINDS = ADULT.attribute.size * CENHISP.attribute.size * CENRACE.attribute.size
_BY_ORIGIN_AND_RACE = (CENHISP, CENRACE), (RACE_IF_NOT_HISPANIC,), (CENRACE,), (CENHISP,), ()


@dataclass(frozen=True, eq=False)
class Solution:
    """For a row of `values` of the given cells, the histogram is `values @ to_histogram`.

    Some cells follow from others. In a sound row, `values @ to_expected` is `values` again.
    """

    attributes: tuple[Attribute, ...]
    to_histogram: Ints
    to_expected: Ints
    loses_detail: bool

    def describe(self, cell: int) -> str:
        """Name a cell of the histogram."""
        values = np.unravel_index(cell, [attribute.size for attribute in self.attributes])
        return describe_values(self.attributes, map(int, values))


@lru_cache(maxsize=8)
def solve(names: tuple[str, ...]) -> Solution | None:
    """None if these cells do not even determine the number of persons, or of adults."""
    given = all_queries().only(names).matrix[:, :_KINDS].astype(np.int64)
    basis = _independent(given)
    inverse = np.linalg.pinv(given[basis].astype(np.float64))

    def combining(targets: Ints) -> Ints | None:
        """Whole multiples of the given cells that make each of `targets`, checked exactly."""
        weights = np.zeros((len(targets), len(names)))
        weights[:, basis] = np.rint(targets @ inverse)
        return weights.T.astype(np.int64) if np.array_equal(weights @ given, targets) else None

    to_expected = combining(given)
    for attributes in _choices():
        cells = cells_of_kinds(attributes)[:_KINDS]
        targets = np.equal.outer(np.arange(cells.max() + 1), cells).astype(np.int64)
        if (to_histogram := combining(targets)) is not None:
            checked = np.eye(len(names), dtype=np.int64) if to_expected is None else to_expected
            return Solution(attributes, to_histogram, checked, len(basis) > len(targets))
    return None


def _choices() -> Iterator[tuple[Attribute, ...]]:
    """The attributes to try: the most cells first, and adults alone only as a last resort."""
    everyone = [(*age, *rest) for rest in _BY_ORIGIN_AND_RACE for age in ((ADULT,), ())]
    everyone.sort(key=lambda choice: -np.prod([each.attribute.size for each in choice]))
    for choice in (*everyone, *((ADULTS_ONLY, *rest) for rest in _BY_ORIGIN_AND_RACE)):
        yield tuple(variable.attribute for variable in choice)


def _independent(rows: Ints) -> Sequence[int]:
    """Rows from which all follow: the smallest cells, so that it is the totals that are checked."""
    chosen: list[int] = []
    span = np.zeros((0, rows.shape[1]))
    for index in np.argsort(rows.sum(axis=1), kind="stable").tolist():
        rest = rows[index] - (span @ rows[index]) @ span
        if (length := np.linalg.norm(rest)) > 1e-6:
            chosen.append(index)
            span = np.vstack([span, rest / length])
    return chosen
