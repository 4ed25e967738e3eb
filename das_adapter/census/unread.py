"""Finds the columns that may say how many persons a row stands for, and were not asked to."""

import re
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Literal

from das_adapter.census.cells import BadField, person_count
from das_adapter.census.columns import KNOWN_COLUMNS, Columns
from das_adapter.census.preview import Preview, is_number
from das_adapter.census.sheets import Sheet, listed

Role = Literal["count", "weight"]

# Each is matched against the words of a name: TotalPop20 is "total pop".
_COUNT_NAME = re.compile(
    r"\b(counts?|cnt|freq(uency)?|(tot(al)?)?pop(ulation|n|est(imate)?|tot(al)?)?|persons|people"
    r"|residents|inhabitants|individuals|headcount|n(um)?(persons|pers|people|obs)|tally|cases)\b"
    r"|^(n|num|number|tot|total|size|value|obs value|estimate|sum|qty|quantity)$"
)
# The Bureau's tables of persons, as in P0010001, P1_001N and B01001_001E.
_BUREAU_COUNT = re.compile(r"p[0-9]{6,7}|p(ct)?[0-9]+[a-i]?_[0-9]{3}n|[bc][0-9]{5}[a-i]?_[0-9]{3}e")
_WEIGHT_NAME = re.compile(r"weight|wgt|wght|wt[hpf]?\b|\bwt|\b(fw|pw|expansion)\b")
# Numbers that identify or describe somebody, which are not judged by their content.
_OTHER_NAME = re.compile(
    r"\b(\w*id|\w*code|\w*fips?|\w*serial(no)?|\w*num|no|index|unnamed|key|row|record|zip|geo\w*"
    r"|state|county|tract|block|district|q?age|years?|yr|month|day|date|time|vintage|sample"
    r"|inc\w*|wages?|salary|earn\w*|price|cost|rent|hours|height|score|area|lat\w*|lon\w*|lng"
    r"|rate|ratio|share|pct|percent\w*|mean|median|density|q?sex|race|\w*type|relship|qrel)\b"
)
_PADDED = re.compile(r"\+|0[0-9]")  # as codes and coordinates are written
_SHOWN = 5
_FEW_COLUMNS = 12  # wider tables have distinct rows whatever a row stands for


def role_by_name(name: str) -> Role | None:
    """What a column's name says that it holds."""
    words = _words(name)
    if _WEIGHT_NAME.search(words):
        return "weight"
    return "count" if _COUNT_NAME.search(words) or _BUREAU_COUNT.fullmatch(name.lower()) else None


def unread_columns(sheet: Sheet, columns: Columns) -> dict[int, str]:
    """The name of each column that is not read, by its position."""
    return {
        index: name or f"column {index + 1}"
        for index, name in enumerate(sheet.header)
        if index not in columns.used and index not in columns.implied
    }


def count_warnings(sheet: Sheet, columns: Columns, seen: Preview) -> Iterator[str]:
    """What to say if the number of persons is likely to be other than the user expects."""
    if columns.count is not None:
        if role_by_name(name := sheet.header[columns.count]) == "weight":
            yield (
                f"{listed([name])} looks like a survey weight. The noise hides one person, "
                "not a respondent who stands for many."
            )
        return
    found: dict[Role, list[int]] = {"count": [], "weight": []}
    unread = unread_columns(sheet, columns)
    for index in sorted(unread, key=lambda index: role_by_name(unread[index]) is None):
        if role := _role(sheet, columns, seen, index):
            found[role].append(index)
    # An attribute that is named like a count was probably meant as one.
    named = (axis for axis in columns.axes if role_by_name(axis.name) == "count")
    misused = [axis.name for axis in named if _numbers(seen.column(axis.index))]
    if misused:
        yield (
            f"{_subject(misused, 'count')}, but each row was taken as one person. To use one as "
            "the count, move it from --attributes to --count."
        )
    for role, indices in found.items():
        if indices:
            names = [sheet.header[index] for index in indices]
            whole = [sheet.header[i] for i in indices if _are_counts(sheet, seen.column(i))]
            subject = _subject(names, role)
            yield f"{subject}, but each row was taken as one person. {_advice(whole)}"


def _advice(whole: Sequence[str]) -> str:
    """What to do, given the suspects that `--count` could take."""
    if not whole:
        return "A column for --count must hold a whole number, 0 or more, in every row."
    if len(whole) > 1:
        return "If one says how many persons a row stands for, name it with --count."
    flag = whole[0] if whole[0].isidentifier() else repr(whole[0])
    return f"If a row stands for that many persons, pass --count {flag}."


def _subject(names: Sequence[str], role: Role) -> str:
    what = "survey weight" if role == "weight" else role
    if len(names) == 1:
        return f"The column {listed(names)} looks like a {what}"
    more = f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
    return f"The columns {listed(names[:_SHOWN])}{more} look like {what}s"


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _role(sheet: Sheet, columns: Columns, seen: Preview, index: int) -> Role | None:
    name, texts = sheet.header[index], seen.column(index)
    numbers = _numbers(texts)
    if role := role_by_name(name):
        return role if numbers or not any(texts) else None
    if not name or not numbers:
        return None
    is_serial = len(numbers) > 2 and numbers == [numbers[0] + at for at in range(len(numbers))]
    if name.upper() in KNOWN_COLUMNS or _OTHER_NAME.search(_words(name)) or is_serial:
        return None
    if min(numbers) < 0 or max(numbers) <= 1 or min(numbers) == max(numbers):
        return None
    if not _are_counts(sheet, texts):
        return "weight" if min(numbers) > 0 else None
    if any(_PADDED.match(text) for text in texts):
        return None
    # A table of groups has one row for each, where a table of persons repeats itself.
    if _are_distinct(seen, sorted(columns.used)):
        return "count"
    others = [other for other in range(len(sheet.header)) if other != index]
    is_skewed = max(numbers) >= 10 * max(median(numbers), 1)
    is_groups = len(others) < _FEW_COLUMNS and _are_distinct(seen, others)
    return "count" if is_skewed and is_groups else None


def _numbers(texts: Sequence[str]) -> list[float]:
    """A column's numbers, roughly, if most of its fields are numbers."""
    numbers = []
    for text in filter(is_number, texts):
        plain = re.sub(r"""[ '="]|[.,](?=.*[.,])|,(?=[0-9]{3}$)""", "", text)
        numbers.append(float(plain.replace(",", ".")))
    return numbers if 2 * len(numbers) > len(texts) else []


def _are_counts(sheet: Sheet, texts: Sequence[str]) -> bool:
    try:
        for text in set(texts):
            person_count("", text, comma_groups=sheet.comma_groups)
    except BadField:
        return False
    return True


def _are_distinct(seen: Preview, indices: Sequence[int]) -> bool:
    return len(set(zip(*map(seen.column, indices), strict=True))) == len(seen.rows)
