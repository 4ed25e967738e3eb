"""A table read by columns has the rows, and the errors, that it has when read row by row."""

import random

import pyarrow as pa
import pytest

from stats.errors import InputError
from stats.tables import columnar, delimited, text

ODD_FIELDS = [
    *("", " 1 ", "é", "\ufeff1", "\xa01", "\\", "\0", "1,000", "name"),
    *('"1"', ' "1"', '"1" ', '1"', '"', '""', '"1"1', '"a""b"', '"a,b"', '"a;b"', '"a\nb"'),
]
HEADER = ["name", "unread", "size"]


def odd_table(rng):
    quote, ending = rng.choice(["", "", '"']), rng.choice([[], [], [], [""]])
    rows = [[f"{quote}{rng.randrange(9)}{quote}" for _ in HEADER] + ending for _ in range(150)]
    for _ in range(rng.randrange(4)):
        rng.choice(rows)[rng.randrange(3)] = rng.choice(ODD_FIELDS)
    if rng.random() < 0.5:
        odd = [[], ["", "", ""], ["", "1", ""], HEADER, ["1", "2"], ["1", "2", "3", "4"]]
        rows.insert(rng.randrange(len(rows)), rng.choice(odd))
    delimiter = rng.choice(",,;\t ")
    return "title\n" + rng.choice(["\n", "\r\n"]).join(map(delimiter.join, [HEADER, *rows]))


def until_error(rows):
    found = []
    try:
        for row in rows:
            found.append(row)
    except InputError as error:
        found.append(str(error))
    return found


def test_batches_are_the_rows_whatever_splits_them(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "ARROW_FROM_BYTES", 0)
    monkeypatch.setattr(columnar, "BATCH_FIELDS", 20)
    monkeypatch.setattr(text, "BLOCK_BYTES", 128)
    by_arrow, errors = [], 0
    monkeypatch.setattr(
        delimited, "parsed", lambda *given: by_arrow.append(columnar.parsed(*given)) or by_arrow[-1]
    )
    for seed in range(300):
        (tmp_path / "table").write_bytes(odd_table(random.Random(seed)).encode())
        try:
            table = delimited.find_table(tmp_path / "table", starts=lambda row: row == HEADER)
        except InputError:
            continue
        expected = until_error(
            (line, fields[0], fields[2]) for line, fields in table.rows() if fields != HEADER
        )
        assert expected == until_error(
            (line, batch.columns[0].text(row), batch.columns[2].text(row))
            for batch in table.batches([0, 2])
            for row, line in enumerate(batch.lines)
        ), seed
        errors += isinstance(expected[-1], str)
    assert errors > 30 and 50 < by_arrow.count(None) < len(by_arrow) / 4


@pytest.mark.parametrize("encoded", [False, True])
def test_typed_columns_keep_their_order_and_their_nulls(encoded):
    array = pa.array([5, 7, None, 5, 8])
    array = (array.dictionary_encode() if encoded else array).slice(1)
    batch = columnar.of_typed(
        pa.record_batch([array], ["a"]),
        11,
        [0],
        lambda values: [f" {value or ''}" for value in values.to_pylist()],
    )
    assert batch.lines.tolist() == [11, 12, 13, 14]
    assert batch.columns[0].texts == [*map(batch.columns[0].text, range(4))] == ["7", "", "5", "8"]
