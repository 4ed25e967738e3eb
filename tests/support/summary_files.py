"""Writes P.L. 94-171 summary files for a few blocks, from the published table shells."""

import numpy as np

from support.census_files import save

# Whole geocodes, and each block's persons by voting age, Hispanic origin and race.
BLOCKS = ("010010001001000", "010010001001001", "010010001002000", "010030002001000")
COUNTS = np.random.default_rng(0).poisson(0.3, (len(BLOCKS), 2, 2, 63))
COUNTS[1] = 0


def _by_race(races):
    one, *several = np.split(races, [6, 21, 41, 56, 62])
    table = [races.sum(), one.sum(), *one, races.sum() - one.sum()]
    for group in several:
        table += [group.sum(), *group]
    return table


def _segment_row(number, record, cells):
    tables = [*_by_race(cells.sum(axis=0)), cells.sum(), cells[1].sum(), *_by_race(cells[0])]
    housing = [0, 0, 0] if number == 2 else []
    return "|".join(map(str, ["PLST", "AL", "000", f"0{number}", record, *tables, *housing]))


def _header_row(level, record, block, persons):
    fields = dict.fromkeys(range(97), "")
    fields |= {0: "PLST", 1: "AL", 2: level, 3: "00", 7: record, 12: "01", 90: persons}
    if block:
        fields |= {14: block[2:5], 32: block[5:11], 33: block[11], 34: block[11:], 96: "99999"}
    return "|".join(map(str, fields.values()))


def write_summary_files(folder):
    folder.mkdir()
    rows = list(enumerate(zip(("", *BLOCKS), (COUNTS.sum(axis=0), *COUNTS), strict=True), start=1))
    header = [_header_row("750" if b else "040", n, b, cells.sum()) for n, (b, cells) in rows]
    save(folder / "geo.pl", header)
    save(folder / "one.pl", [_segment_row(1, n, cells.sum(axis=0)) for n, (_, cells) in rows])
    save(folder / "two.pl", [_segment_row(2, n, cells[1]) for n, (_, cells) in rows])
    return folder
