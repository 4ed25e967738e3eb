"""Rows held by column, each distinct text once, so that a large table needs no loop over them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Where rows come one by one, about this many fields are held at a time.
BATCH_FIELDS = 2**16


class Column(NamedTuple):
    """Row r has `texts[places[r]]`. Every text occurs, and they are in the order that they do."""

    texts: list[str]
    places: NDArray[np.integer[Any]]

    @staticmethod
    def of(fields: Sequence[str]) -> "Column":
        numbers: defaultdict[str, int] = defaultdict(count().__next__)
        places = np.fromiter(map(numbers.__getitem__, fields), np.int32, len(fields))
        return Column(list(numbers), places)

    @staticmethod
    def of_arrow(array: Any, texts: Iterable[str]) -> "Column":
        """From an array that Arrow has encoded, and the `texts` of its dictionary, unstripped."""
        places = array.indices  # whose own `to_numpy` would import pandas
        held = np.frombuffer(places.buffers()[1], np.int32, len(places), 4 * places.offset)
        return Column(list(map(str.strip, texts)), held)

    def text(self, row: int) -> str:
        """The field of one row."""
        return self.texts[int(self.places[row])]

    def take(self, rows: NDArray[Any]) -> "Column":
        """The column of some rows."""
        kept, first, places = np.unique(self.places[rows], return_index=True, return_inverse=True)
        order = first.argsort()
        return Column([self.texts[at] for at in kept[order].tolist()], order.argsort()[places])


class Batch(NamedTuple):
    """Some rows of a table: the number of each one's line, and `columns` by their positions."""

    lines: NDArray[np.int64]
    columns: dict[int, Column]

    def matches(self, fields: Sequence[str]) -> NDArray[np.bool_]:
        """Which rows have these fields, as far as their columns are held."""
        found = np.full(len(self.lines), True)
        for position, (texts, places) in self.columns.items():
            if fields[position] not in texts:
                return np.full(len(self.lines), False)
            found &= np.array([text == fields[position] for text in texts])[places]
        return found

    def without(self, fields: Sequence[str]) -> "Batch":
        """The rows that do not match."""
        kept = ~self.matches(fields)
        if kept.all():
            return self
        return Batch(self.lines[kept], {at: each.take(kept) for at, each in self.columns.items()})


def batched(rows: Iterable[tuple[int, list[str]]], positions: Collection[int]) -> Iterator[Batch]:
    """Gather rows into batches. An error waits for the rows above it, which may have their own."""
    lines: list[int] = []
    held: list[list[str]] = []

    def batch() -> Batch:
        columns = {at: Column.of([fields[at] for fields in held]) for at in positions}
        return Batch(np.array(lines, np.int64), columns)

    try:
        for line, fields in rows:
            lines.append(line)
            held.append(fields)
            if len(held) * len(fields) >= BATCH_FIELDS:
                yield batch()
                lines, held = [], []
    except Exception:
        if held:
            yield batch()
        raise
    if held:
        yield batch()


def of_typed(
    rows: Any, line: int, positions: Collection[int], spelled: Callable[[Any], list[str]]
) -> Batch:
    """From Arrow's record batch, which starts at `line`. Values are `spelled` as text."""
    import pyarrow

    columns = {}
    for position in positions:
        array = rows.column(position)
        if pyarrow.types.is_dictionary(array.type):  # whose own may be in any order
            array = array.dictionary_decode()
        try:
            coded = array.dictionary_encode(null_encoding="encode")
        except pyarrow.ArrowNotImplementedError:
            columns[position] = Column.of(list(map(str.strip, spelled(array))))
        else:
            columns[position] = Column.of_arrow(coded, spelled(coded.dictionary))
    return Batch(np.arange(line, line + rows.num_rows), columns)


def parsed(
    block: bytes, line: int, delimiter: str, width: int, positions: Collection[int]
) -> Batch | None:
    """Whole lines of UTF-8, from `line` on, as Arrow splits them.

    None unless each line is a row of `width` fields, with no quotation mark that is in any doubt.
    """
    import pyarrow
    from pyarrow import csv

    # Arrow's threads may outlive the call, and would need Python's lock to let go of `block`.
    buffer = pyarrow.allocate_buffer(len(block))
    memoryview(buffer).cast("B")[:] = block
    if b'"' in block and not _is_plainly_quoted(buffer, delimiter):
        return None
    names = {position: str(position) for position in positions}
    as_texts = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(buffer),
            csv.ReadOptions(
                use_threads=False, block_size=len(block), column_names=[*map(str, range(width))]
            ),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names.values(), as_texts),
                include_columns=[*names.values()],
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    if any(column.num_chunks != 1 for column in table.columns):
        return None
    arrays = {at: table[name].chunk(0) for at, name in names.items()}
    columns = {
        at: Column.of_arrow(each, each.dictionary.to_pylist()) for at, each in arrays.items()
    }
    return Batch(np.arange(line, line + table.num_rows), columns)


def _is_plainly_quoted(text: Any, delimiter: str) -> bool:
    """Whether quotation marks only enclose whole fields within a line, or are doubled in those."""
    import pyarrow
    from pyarrow import compute

    ends = pyarrow.py_buffer(np.array([0, text.size], np.int32))
    whole = pyarrow.Array.from_buffers(pyarrow.binary(), 1, [None, ends, text])
    ending = rf"\n\x{ord(delimiter):02x}"
    pattern = rf'\A(?:(?:(?:"[^"\n]*")+|[^"{ending}]*)[{ending}])*\z'
    return bool(compute.match_substring_regex(whole, pattern)[0].as_py())
