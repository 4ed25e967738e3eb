"""Summary files of 2020, rewritten field by field as each publisher's wide tables."""

import csv
import io
import json
import zipfile

SIZES = {"P1": 71, "P2": 73, "P3": 71, "P4": 73, "H1": 3, "P5": 10}
NHGIS_CODES = {"P1": "U7B", "P2": "U7C", "P3": "U7D", "P4": "U7E", "P5": "U7F", "H1": "U7G"}
_GEOGRAPHY = {"SUMLEV": 2, "STATE": 12, "COUNTY": 14, "TRACT": 32, "BLKGRP": 33, "BLOCK": 34}
_FACTS = {"COUSUB": 17, "PLACE": 29, "AIANHH": 35, "HU100": 91}


def units_in(folder):
    """A dict for each row: its header's fields, its GEOID, and its cells by (table, number)."""
    files = [[line.split("|") for line in p.read_text().splitlines()] for p in folder.iterdir()]
    header, *segments = sorted(files, key=lambda rows: (rows[0][2] == "000", rows[0][3]))
    cells = [(table, n) for table, size in SIZES.items() for n in range(1, size + 1)]
    units = []
    for fields, *rest in zip(header, *segments, strict=True):
        unit = {name: fields[at] for name, at in (_GEOGRAPHY | _FACTS).items()}
        parts = unit["STATE"], unit["COUNTY"], unit["TRACT"], unit["BLOCK"] or unit["BLKGRP"]
        values = [value for row in rest for value in row[5:]]
        units.append(unit | {"GEOID": "".join(parts)} | dict(zip(cells, values, strict=False)))
    return units


def at_level(units, sumlev="750"):
    return [unit for unit in units if unit["SUMLEV"] == sumlev]


def summary_name(table, number):
    return f"{table[0]}00{table[1]}{number:04}"


def api_name(table, number):
    return f"{table}_{number:03}N"


def table_of(units, places, name=summary_name, tables=SIZES):
    """A header and rows. `places` gives each column in front by a format of the unit's fields."""
    cells = [key for key in units[0] if isinstance(key, tuple) and key[0] in tables]
    header = [*places, *(name(*cell) for cell in cells)]
    return [
        header,
        *([*(f.format_map(u) for f in places.values()), *(u[c] for c in cells)] for u in units),
    ]


def as_csv(rows, **options):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def write_csv(path, rows):
    path.write_text(as_csv(rows), encoding="utf-8")
    return path


def write_zip(path, texts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    return path


def _api_text(rows):
    return "[" + ",\n".join(json.dumps(row, separators=(",", ":")) for row in rows) + "]"


def _api_rows(units, name):
    parts = {"state": "{STATE}", "county": "{COUNTY}", "tract": "{TRACT}", "block": "{BLOCK}"}
    return table_of(at_level(units), parts, name)


def api_2020(folder, units):
    rows = [[*row[4:], *row[:4]] for row in _api_rows(units, api_name)]
    (folder / "pl.json").write_text(_api_text(rows))
    return folder / "pl.json"


def api_2010_in_calls(folder, units):
    """The API takes 50 variables at a time."""
    rows = _api_rows(units, lambda table, number: f"{table[0]}00{table[1]}{number:03}")
    for start in range(4, len(rows[0]), 50):
        some = [[*row[start : start + 50], *row[:4]] for row in rows]
        (folder / f"{start}.json").write_text(json.dumps(some, indent=1))
    return folder


def data_census_gov_text(units, tables=SIZES):
    places = {"GEO_ID": "1000000US{GEOID}", "NAME": "Block {BLOCK}, Doña Ana County"}
    header, *rows = table_of(at_level(units), places, api_name, tables)
    labels = ["Geography", "Geographic Area Name", *[" !!Total:"] * (len(header) - 2)]
    return as_csv([header, labels, *rows], quoting=csv.QUOTE_ALL).replace("\n", ",\n")


def data_census_gov(folder, units):
    texts = {}
    for table in {key[0] for key in units[0] if isinstance(key, tuple)}:
        stem = f"DECENNIALPL2020.{table}"
        texts[f"{stem}-Data.csv"] = "\ufeff" + data_census_gov_text(units, [table])
        texts[f"{stem}-Column-Metadata.csv"] = "Column Name,Label\nGEO_ID,Geography\n"
        texts[f"{stem}-Table-Notes.txt"] = "Source: U.S. Census Bureau\n"
    return write_zip(folder / "download.zip", texts)


def nhgis_texts(units):
    places = {"GISJOIN": "G{STATE}0{COUNTY}0{TRACT}{BLOCK}", "STATE": "A state"}
    places |= {f"{name}A": f"{{{name}}}" for name in ("STATE", "COUNTY", "PLACE", "COUSUB")}
    header, *rows = table_of(at_level(units), places, lambda t, n: f"{NHGIS_CODES[t]}{n:03}")
    labels = ["GIS Join Match Code", "State Name", *["Code"] * 4, *["Total"] * (len(header) - 6)]
    book = "Dataset:   2020 Census: P.L. 94-171 Redistricting Data Summary File\n" + "".join(
        f"\n    Source code: {table}\n    NHGIS code:  {code}\n        {code}001:  Total\n"
        for table, code in NHGIS_CODES.items()
    )
    stem = "nhgis0001_csv/nhgis0001_ds248_2020_block"
    return {f"{stem}.csv": as_csv([header, labels, *rows]), f"{stem}_codebook.txt": book}


def nhgis(folder, units):
    return write_zip(folder / "nhgis0001_csv.zip", nhgis_texts(units))


def redistricting_site(folder, units):
    """In lower case, and through a program that took the GEOID for a number."""
    header, *rows = table_of(at_level(units), {"geoid20": "{GEOID}"})
    rows = [[row[0].lstrip("0"), *row[1:]] for row in rows]
    return write_csv(folder / "blocks.csv", [[name.lower() for name in header], *rows])


def joined_summary_files(folder, units):
    """With the rows of every summary level."""
    places = {"FILEID": "PLST", "STUSAB": "ZZ"} | {n: f"{{{n}}}" for n in _GEOGRAPHY | _FACTS}
    return write_csv(folder / "joined.csv", table_of(units, places))


def bare_geoids_of_every_level(folder, units):
    return write_csv(folder / "levels.csv", table_of(units[::-1], {"GEOCODE": "{GEOID}"}))


KINDS = (
    api_2020,
    api_2010_in_calls,
    data_census_gov,
    nhgis,
    redistricting_site,
    joined_summary_files,
    bare_geoids_of_every_level,
)
