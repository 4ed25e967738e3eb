"""Tables are found under any delimiter and title, and no row goes missing."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stats.errors import InputError
from stats.tables.delimited import Row, column_key, find_table


@pytest.fixture
def table(tmp_path):
    def find(content, **options):
        (tmp_path / "table").write_text(content, encoding="utf-8")
        return find_table(tmp_path / "table", **options)

    return find


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " ", ", ", " | ", "   "])
def test_each_delimiter_is_found_under_a_title(table, delimiter):
    body = "a,b,c\n\n1,2,3\n4,5,6\n".replace(",", delimiter)
    found = table(f"Results\n\n{body}")
    assert [row.line for row in found.preamble] == [1]
    assert found.first == Row(3, ["a", "b", "c"])
    assert list(found.rows()) == [Row(5, ["1", "2", "3"]), Row(6, ["4", "5", "6"])]


def test_a_spreadsheets_padding_is_not_data(table):
    found = table("Title;;;\n;;;\na;b;c;\n1;2;;\n;;;\n3;4;5;\n")
    assert found.first == Row(3, ["a", "b", "c"])
    assert [row.fields for row in found.rows()] == [["1", "2", ""], ["3", "4", "5"]]


def test_decimal_commas_do_not_split_fields(table):
    assert table("1,5;2,5\n3,5;4,5\n").first.fields == ["1,5", "2,5"]


def test_the_caller_can_say_where_the_table_starts(table):
    found = table("one,two\nx,y\n1,2\n", starts=lambda fields: all(map(str.isdigit, fields)))
    assert [row.fields for row in found.preamble] == [["one", "two"], ["x", "y"]]
    assert list(found.records(2)) == [Row(3, ["1", "2"])]


def test_a_quoted_field_may_span_lines(table):
    rows = list(table('a,b\n1,"x,\n""y"""\n"2" , "z"\n').rows())
    assert rows == [Row(3, ["1", 'x,\n"y"']), Row(4, ["2", "z"])]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("7\n", "line 4: the row is cut short: 1 field, where line 1 has 2"),
        ("7,8,9\n", "line 4: the row is too long: 3 fields"),
        ('7,"8\n9,10\n', "line 4: a quotation mark is never closed"),
        ('7,"8\n9,"10"\n', "line 4: a quotation mark"),
        ('7,"8\n' + "9,10\n" * 40_000, "line 4: a quotation mark"),
    ],
    ids=["short", "long", "open quote", "quote closed by a later row", "long open quote"],
)
def test_a_damaged_row_is_an_error(table, last, message):
    with pytest.raises(InputError, match=message):
        list(table(f"a,b\n1,2\n3,4\n{last}").rows())


@pytest.mark.parametrize("content", ["", "\n \n", ",,\n,,\n"])
def test_a_file_without_rows_is_an_error(table, content):
    with pytest.raises(InputError, match="no rows"):
        table(content)


def test_column_names_match_in_any_case_and_spacing():
    assert column_key(" Voting Age ") == column_key("VOTING_AGE") == column_key("voting-age")


FIELD = st.text('ab ,;|"\né', min_size=1, max_size=5).map(lambda text: f"x{text}x")


@given(st.lists(st.tuples(FIELD, FIELD), min_size=1, max_size=4), st.sampled_from(",;|\t"))
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([("a", "b"), *rows])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(stream.getvalue().encode())
    found = find_table(path, starts=lambda fields: fields == ["a", "b"])
    assert [tuple(row.fields) for row in found.rows()] == rows


@settings(max_examples=200)
@given(st.binary(max_size=40) | st.text('a1,;|\t "\n\r\0\ufeff\xa0', max_size=30).map(str.encode))
def test_any_bytes_give_even_rows_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(content)
    try:
        found = find_table(path)
        assert all(len(row.fields) == len(found.first.fields) for row in found.rows())
    except InputError as error:
        assert str(path) in str(error)
