"""The release's own driver, reader, engine, writer and validator, on Spark."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from das_adapter.census.records import read_records
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Protected
from das_adapter.progress import WRITING, report
from das_adapter.releases.child import fresh_child
from das_adapter.releases.e2e.engine import EndToEndEngine
from das_adapter.releases.e2e.spark_driver import run_on_driver
from das_adapter.releases.release import ReleaseError
from das_adapter.releases.solver import require_solver
from das_adapter.releases.tally import tallied
from das_adapter.spark import private_local_dirs, require_spark
from dpcheck.errors import InputError
from stats.tables.text import TextFile

PERSONS_FILE, UNITS_FILE = "MDF_PER.txt", "MDF_UNIT.txt"
LEAF_LEVEL = "enumdist"


def run_driver(
    engine: EndToEndEngine, noise: Noise, *, data: Path, master: str, folder: Path, seed: int | None
) -> Protected:
    """Protect `data`, and leave the two MDF files in `folder` if the run passes every check."""
    if engine.census.leaves.name != LEAF_LEVEL:
        raise InputError(
            "the release's own reader and writer work on enumeration districts; "
            "leave out --down-to or --spark"
        )
    require_spark(master)
    with private_local_dirs() as local_dirs, fresh_child(engine.release) as child:
        child.call(require_solver, engine.choice)
        readable = _readable_copy(data, child.folder)
        persons, units = child.folder / "persons", child.folder / "units"
        places = local_dirs or [child.folder], readable, persons, units
        report("Reading on Spark")
        with tallied(child.folder, engine.work) as look:
            outcome, read = child.call(
                run_on_driver, engine.ini, noise, seed, master, *places, look=look
            )
        report(WRITING)
        protected = engine.checked(outcome, noise, seeded=seed is not None)
        codes = engine.census.leaves.codes
        for code, counts in zip(codes, engine.census.counts, strict=True):
            if (read[code] != counts).any():
                raise ReleaseError(f"{data}: the DAS's reader and ours differ on district {code}")
        written = _join_parts(persons, folder / PERSONS_FILE)
        if written != protected.counts.sum():
            (folder / PERSONS_FILE).unlink()
            raise ReleaseError(
                f"the DAS's writer wrote {written:,} of its engine's {protected.counts.sum():,} "
                "persons; it drops those whose district has no unit of their hhgq type, which "
                "the constraint hhgq_total_ub prevents"
            )
        _join_parts(units, folder / UNITS_FILE)
    return protected


def _readable_copy(data: Path, folder: Path) -> Path:
    """`data` as the release's reader needs it: plain records alone, numbers padded with zeros."""
    copy = folder / "census.dat"
    try:
        with copy.open("wb") as plain:
            for records in read_records(TextFile(data)):
                plain.write(records.text_of(records.lines > 0).replace(b" ", b"0"))
    except OSError as error:
        raise InputError(
            f"cannot copy {data} for Spark: {error.strerror}; set TMPDIR to a folder with room"
        ) from error
    return copy


def _join_parts(parts: Path, target: Path) -> int:
    """Write the header, then Spark's part files. Returns the number of records."""
    records = 0
    shutil.copyfile(parts / "metadata", target)
    with target.open("ab") as joined:
        for block in _blocks(sorted(parts.glob("part-*"))):
            records += block.count(b"\n")
            joined.write(block)
    return records


def _blocks(paths: list[Path]) -> Iterator[bytes]:
    for path in paths:
        with path.open("rb") as part:
            while block := part.read(2**20):
                yield block
