"""The frame of a run, in a file beside its counts, so that they can be protected again alike."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from das_adapter.census.cells import BadField, geocode_part, person_count
from das_adapter.census.frame import COLUMNS, TYPES, merged_frame, read_facts, stated_frame
from das_adapter.census.histograms import with_fields
from das_adapter.census.layouts import Tier
from das_adapter.census.model import Census, Format, Reading, geoid
from das_adapter.census.sheets import require_column
from das_adapter.census.sheets.text import TextSheet
from dpcheck.errors import InputError
from stats.tables import stored

COUNTS_FILE, TABLES_FILE, FACTS_FILE = "counts.csv", "tables.csv", "public_facts.csv"
FACT_COLUMNS = (*(names[0] for names in COLUMNS), *(f"GQ{kind}" for kind in range(1, TYPES)))


def has_facts(census: Census) -> bool:
    """Whether a run of `census` has facts to write. A table of one's own states none."""
    return census.frame is not None and census.format is not Format.TABLE


def fact_texts(census: Census, leaves: slice) -> Iterator[str]:
    """The fields under `FACT_COLUMNS` for some leaves. Assumed housing units are left blank."""
    frame = census.frame
    assert frame is not None
    form = ("%d" if frame.counted else "%.0s") + ",%05d,%05d,%04d" + ",%d" * (TYPES - 1)
    areas = frame.place[leaves], frame.subdivision[leaves], frame.tribal_area[leaves]
    table = np.column_stack([frame.units[leaves, 0], *areas, frame.units[leaves, 1:]])
    return (form % tuple(row) for row in table.tolist())


def with_facts_beside(census: Census, data: Path) -> Census:
    """`census` with the frame that lies beside `data`, if that is a run's counts or tables."""
    is_output = f"{data.name.split('.')[0]}.csv" in (COUNTS_FILE, TABLES_FILE)
    path = data.parent / FACTS_FILE
    if not is_output or census.format is Format.TABLE:
        return census
    if path not in (stored.files_in(data.parent) or ()) or (census.frame and census.frame.counted):
        return census
    leaves, facts = _read(path, census)
    if missing := np.flatnonzero(np.bincount(leaves, minlength=census.leaves.size) == 0).tolist():
        level = census.leaves
        raise InputError(
            f"{path} has no row for {level.name} {geoid(level.name, level.codes[missing[0]])}, "
            f"which {data.name} has; if it is of another run, move it away"
        )
    table = np.array(facts)
    frame = stated_frame(table[:, : len(COLUMNS)], table[:, len(COLUMNS) :])
    note = f"Housing units, group quarters and areas were read from {path}."
    return with_fields(
        census,
        frame=merged_frame(frame, np.array(leaves)),
        caveats=(*census.caveats, note),
        reading=Reading(notes=(note,)).after(census.reading),
    )


def _read(path: Path, census: Census) -> tuple[list[int], list[tuple[int, ...]]]:
    """The leaf and the facts of each row that lies in one. The geography is in front."""
    sheet = TextSheet(path, FACT_COLUMNS, None)
    columns = [require_column(sheet, name) for name in FACT_COLUMNS]
    levels = census.levels[1:]
    if min(columns) < len(levels):
        cause = f"the file does not go down to {census.leaves.name}, as the counts beside it do"
        raise InputError(f"{sheet.where(sheet.header_line)}: {cause}")
    tiers = [Tier(level.name, level.column, len(level.parts[0])) for level in levels]
    leaf_of = {code: leaf for leaf, code in enumerate(census.leaves.codes)}
    leaves, facts, known, seen = [], [], {}, set()
    for line, fields in sheet.rows(range(len(sheet.header))):
        try:
            leaf = leaf_of.get("".join(fields[: len(tiers)]))
            if leaf is None:
                leaf = leaf_of.get("".join(map(geocode_part, tiers, fields)))
            if (unit := ",".join(fields[: min(columns)])) in seen:
                raise BadField("an earlier row is of the same unit; remove one")
            seen.add(unit)
            if (texts := tuple([fields[index] for index in columns])) not in known:
                quarters = zip(FACT_COLUMNS[len(COLUMNS) :], texts[len(COLUMNS) :], strict=True)
                known[texts] = (
                    *read_facts(texts[: len(COLUMNS)]),
                    *(person_count(name, text, comma_groups=False) for name, text in quarters),
                )
        except BadField as fault:
            raise InputError(f"{sheet.where(line)}: {fault}") from None
        if leaf is not None:
            leaves.append(leaf)
            facts.append(known[texts])
    return leaves, facts
