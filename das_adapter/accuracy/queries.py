"""Which counts of a unit are measured, and which few of them a page shows."""

import numpy as np

from das_adapter.census.model import Census, Format
from das_adapter.census.tables import Queries, cell_name, queries_of

_RACES = (
    "White",
    "Black",
    "American Indian or Alaska Native",
    "Asian",
    "Native Hawaiian or Pacific Islander",
    "some other race",
)
_RACE_LABELS = (*(f"{race} alone" for race in _RACES), "two or more races")
# The tables that give races: the number of the first such cell, and whom they count.
_RACE_TABLES = {
    "P1": (3, "{}"),
    "P2": (5, "not Hispanic, {}"),
    "P3": (3, "adults, {}"),
    "P4": (5, "adults, not Hispanic, {}"),
}
_TOTALS = {"P0010001": "total population", "P0030001": "adults"}
_HISPANIC = {"P0020002": "Hispanic", "P0040002": "adults, Hispanic"}
_MOST_HEADLINES = 25


def measured_queries(census: Census) -> Queries:
    """The cells of P1 to P5 that the data determines, its total first.

    Data with attributes of its own also gets each value of each, named as in `sex=female`.
    """
    queries = queries_of(census)
    if census.format not in (Format.TABLE, Format.IPUMS_1940):
        return queries
    names, rows = list(queries.names), list(queries.matrix)
    values = np.indices(census.shape).reshape(len(census.shape), census.cells)
    for attribute, own in zip(census.attributes, values, strict=True):
        names += [f"{attribute.name}={label}" for label in attribute.labels]
        rows += [own == value for value in range(attribute.size)]
    return Queries(tuple(names), np.array(rows))


def headlines(queries: Queries) -> dict[str, str]:
    """The queries that most readers want, each with its meaning in words. The total is first."""
    if own := [name for name in queries.names if "=" in name]:
        return {queries.names[0]: _TOTALS[queries.names[0]]} | {n: n for n in own[:_MOST_HEADLINES]}
    found = {name: label for name, label in _TOTALS.items() if name in queries.names}
    if origin := next((name for name in _HISPANIC if name in queries.names), None):
        found[origin] = _HISPANIC[origin]
    for table, (first, form) in _RACE_TABLES.items():
        if cell_name(table, first) in queries.names:
            labels = enumerate(_RACE_LABELS, start=first)
            return found | {cell_name(table, at): form.format(label) for at, label in labels}
    return found
