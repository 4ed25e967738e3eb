"""Small census files written out field by field, and the ways in which people save files."""

import codecs
import gzip

import numpy as np


def _record(kind, length, fields):
    line = list(f"{kind}1940".ljust(length, "0"))
    for start, text in fields.items():
        line[start : start + len(text)] = text
    return "".join(line)


def household(serial, place="0100100001", gq="1", gqtype="0", persons=0):
    fields = {7: f"{serial:08}", 15: f"{persons:02}", 53: place[:6], 124: place[6:]}
    return _record("H", 159, fields | {93: gq, 94: gqtype})


def person(serial, age="030", race="1", hispan="0"):
    return _record("P", 273, {7: f"{serial:08}", 73: age, 84: race, 88: hispan})


def save(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


# Each turns clean text into the bytes of a file with the same content.
SAVED_AS = {
    "utf-8": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


def assert_same_census(one, other):
    assert [level.codes for level in one.levels] == [level.codes for level in other.levels]
    assert one.attributes == other.attributes
    np.testing.assert_array_equal(one.counts, other.counts)
    np.testing.assert_array_equal(one.units, other.units)
    assert one.sha256 == other.sha256
