"""Reads counts from runs that were made elsewhere, in the layout of the Bureau's worked example.

It has a row for each `GEO`, `QUERY` and `ITERATION`, with its `COUNT`. Iteration 0 is the
published count, and the others are runs on it.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from das_adapter.census.cells import BadField, person_count
from das_adapter.census.errors import as_input_error
from das_adapter.census.model import Ints
from das_adapter.census.sheets import find_column, require_column
from das_adapter.census.sheets.text import TextSheet
from dpcheck.errors import InputError

_COLUMNS = ("GEO", "QUERY", "ITERATION", "COUNT")


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each of `keys` is a unit and a query. `counts` has a column for each, and a row a run."""

    keys: tuple[tuple[str, str], ...]
    published: Ints
    counts: Ints


def read_replicates(path: Path, encoding: str | None) -> Replicates | None:
    """None if `path` is not such a table. Raises InputError."""
    try:
        with as_input_error():
            sheet = TextSheet(path, _COLUMNS, encoding)
        if any(find_column(sheet, name) is None for name in _COLUMNS):
            return None
    except InputError:  # the reader of census data has more to say of it
        return None
    columns = [require_column(sheet, name) for name in _COLUMNS]
    found: dict[tuple[str, str], dict[int, int]] = {}
    with as_input_error():
        for line, fields in sheet.rows(columns):
            unit, query, *texts = (fields[column] for column in columns)
            try:
                iteration, count = (
                    person_count(name, text, comma_groups=sheet.comma_groups)
                    for name, text in zip(_COLUMNS[2:], texts, strict=True)
                )
                if iteration in found.setdefault((unit, query), {}):
                    raise BadField(f"an earlier row has iteration {iteration} of this count too")
            except BadField as fault:
                raise InputError(f"{sheet.where(line)}: {fault}") from None
            found[unit, query][iteration] = count
    iterations = sorted({0}.union(*found.values()))
    for (unit, query), own in found.items():
        if missing := [iteration for iteration in iterations if iteration not in own]:
            raise InputError(f"{path}: {query!r} of {unit!r} has no iteration {missing[0]}")
    if len(iterations) < 3:
        raise InputError(f"{path}: an interval needs iteration 0, and at least 2 others")
    table = np.array([[own[iteration] for own in found.values()] for iteration in iterations])
    return Replicates(tuple(found), table[0], table[1:])
