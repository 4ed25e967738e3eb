"""A run of the 2020 algorithm that also writes its noisy measurements, in the Bureau's layout.

A run draws no noise for rows that cannot change its output, and which those are says something of
the protected counts above. A file has every row: the others get draws of their own, from a stream
that leaves the run's alone. They are part of what each unit is charged for anyway.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from das_adapter.config import DasConfig
from das_adapter.core_mechanism import Noise, Rng
from das_adapter.engine import Engine, Pool, Protected
from das_adapter.progress import report
from das_adapter.topdown.step import Floats
from das_adapter.topdown.v2020.embedded import Embedded
from das_adapter.topdown.v2020.measure import Ledger, Measurer, Noisy
from das_adapter.topdown.v2020.measurement_layout import CONSTRAINTS, QUERIES, FileLayout
from dpcheck.errors import InputError
from dpcheck.files import remove_folder, scratch_folder
from dpcheck.stopping import uninterrupted

MEASUREMENTS_FOLDER = "measurements"
PART_FILE = "part-00000.parquet"
# An empty file beside the pieces, which is there if some value of one is not a whole number.
_NOT_WHOLE = "not-whole"
_WRITING = "Writing the measurements"
_VALUES_AT_ONCE = 2**22
_CONSTRAINED_AT_ONCE = 2**16


def recording(engine: Engine, config: DasConfig, folder: Path) -> Engine:
    """`engine`, for one run that writes its measurements into the new `folder`.

    The run must be made in this process, or spread from it. Raises InputError.
    """
    if not isinstance(engine, Embedded):
        raise InputError(
            "--measurements needs the embedded 2020 TopDown: "
            "give --algorithm 2020, and no --das-home"
        )
    layout = FileLayout(engine.census, config, engine.plan)
    return _Recording(engine.census, engine.plan, engine.task_leaves, layout=layout, folder=folder)


@contextmanager
def staged_measurements(out: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a path whose folder becomes out/measurements if the block ends without error.

    `out` must exist. Only a folder that holds nothing but measurements is ever replaced.
    """
    target = out / MEASUREMENTS_FOLDER
    _require_replaceable(target, overwrite=overwrite)
    with scratch_folder(out, ".partial-") as scratch:
        yield scratch / MEASUREMENTS_FOLDER
        _require_replaceable(target, overwrite=overwrite)
        with uninterrupted():
            if target.exists():
                target.rename(scratch / "replaced")
            (scratch / MEASUREMENTS_FOLDER).rename(target)


def _require_replaceable(target: Path, *, overwrite: bool) -> None:
    if not (target.exists() or target.is_symlink()):
        return
    if not overwrite:
        raise InputError(f"{target} already exists; pass --force to replace it, or write elsewhere")
    if not target.is_dir() or any(e.is_file() and e.name != PART_FILE for e in target.rglob("*")):
        raise InputError(f"{target} is not just an earlier run's measurements; move it away first")


@dataclass(frozen=True, eq=False)
class _Piece:
    """All the `values` of some consecutive units, with their queries' tables side by side."""

    depth: int
    units: range
    values: NDArray[Any]
    variances: Floats


@dataclass
class _PieceLedger(Ledger):
    """A task's ledger carries its pieces back. The run's own puts them by in `folder`."""

    folder: Path = Path()
    pieces: list[_Piece] = field(default_factory=list)

    def add(self, other: Ledger) -> None:
        assert isinstance(other, _PieceLedger)
        super().add(other)
        for piece in (*self.pieces, *other.pieces):
            name = f"{piece.depth}-{piece.units.start}.npz"
            np.savez(self.folder / name, values=piece.values, variances=piece.variances)
            if piece.values.dtype.kind != "i":
                (self.folder / _NOT_WHOLE).touch()
        self.pieces.clear()


@dataclass(frozen=True, eq=False, kw_only=True)
class _EveryRowMeasurer(Measurer):
    """Measures as a run does, and keeps those answers together with all that it leaves out."""

    layout: FileLayout

    def measure(self, depth: int, units: range, live: NDArray[Any], rng: Rng) -> Noisy:
        assert isinstance(self.ledger, _PieceLedger)
        used = super().measure(depth, units, live, rng)
        others, every = rng and rng.spawn(1)[0], np.arange(self.truth.width)
        width = sum(heading.size for heading in self.layout.queries[depth])
        for first in range(0, len(units), at_once := max(_VALUES_AT_ONCE // width, 1)):
            some = units[first : first + at_once]
            whole = Measurer(self.plan, self.truth, self.noise).measure(depth, some, every, others)
            whole.values[:, used.asked] = used.values[first : first + at_once]
            values = _compact(self._widened(depth, some, whole.values, others))
            self.ledger.pieces.append(_Piece(depth, some, values, whole.variances))
        return used

    def _widened(self, depth: int, units: range, values: Floats, rng: Rng) -> Floats:
        """With noisy zeros for the rows that the files have and the data has not."""
        level, tables = self.plan.levels[depth], []
        scales = level.scales[units.start : units.stop]
        for query, (start, stop) in enumerate(pairwise(level.offsets.tolist())):
            added = np.zeros((len(units), self.layout.queries[depth][query].size - (stop - start)))
            for scale in np.unique(scales).tolist() if added.size else ():
                if budgets := level.budgets[scale]:
                    zeros = added[scales == scale].astype(np.int64)
                    noisy, _ = self.noise(zeros, budgets[query], self.plan.sensitivity, rng)
                    added[scales == scale] = noisy
            tables += [values[:, start:stop], added]
        return np.hstack(tables)


def _compact(values: Floats) -> NDArray[Any]:
    """In the smallest type that holds them exactly."""
    if (values != np.rint(values)).any():
        return values
    return values.astype(np.min_scalar_type(-1 - int(np.abs(values).max())))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Recording(Embedded):
    layout: FileLayout
    folder: Path

    def measurer(self, noise: Noise) -> Measurer:
        keeper = _PieceLedger(folder=self._pieces_folder)
        return _EveryRowMeasurer(
            self.plan, super().measurer(noise).truth, noise, keeper, layout=self.layout
        )

    def spread(self, noise: Noise, rng: Rng, pool: Pool) -> Protected:
        self._pieces_folder.mkdir(parents=True)
        protected = super().spread(noise, rng, pool)
        _write_files(self.layout, self._pieces_folder, self.folder)
        remove_folder(self._pieces_folder)
        return protected

    @property
    def _pieces_folder(self) -> Path:
        return self.folder / "pieces"

    def __reduce__(self) -> tuple[Any, ...]:
        plain = Embedded(self.census, self.plan, self.task_leaves)
        return recording, (plain, self.layout.config, self.folder)


def _write_files(layout: FileLayout, pieces: Path, folder: Path) -> None:
    levels = layout.plan.spine.levels
    is_whole = not (pieces / _NOT_WHOLE).exists()
    done, total = 0, sum(level.size for level in levels)
    for depth in range(len(levels)):
        starts = sorted(int(path.stem.split("-")[1]) for path in pieces.glob(f"{depth}-*"))
        stored = [range(*ends) for ends in pairwise([*starts, levels[depth].size])]
        for place, units in layout.folders(depth, CONSTRAINTS):
            firsts = range(0, len(units), _CONSTRAINED_AT_ONCE)
            runs = (units[first : first + _CONSTRAINED_AT_ONCE] for first in firsts)
            _write(folder / place, (layout.constraints(depth, some) for some in runs))
        for place, units in layout.folders(depth, QUERIES):
            own = (
                _read(pieces, depth, held, units, np.int64 if is_whole else np.float64)
                for held in stored
                if held.start < units.stop and units.start < held.stop
            )
            _write(folder / place, (_query_rows(layout, piece) for piece in own))
            report(_WRITING, done := done + len(units), total)


def _read(pieces: Path, depth: int, held: range, wanted: range, dtype: type) -> _Piece:
    """The `wanted` units, of those that one piece has `held`."""
    own = slice(max(wanted.start - held.start, 0), wanted.stop - held.start)
    with np.load(pieces / f"{depth}-{held.start}.npz") as stored:
        values, variances = stored["values"], stored["variances"]
    if len(values) != len(held):
        raise RuntimeError("the measurements of some units were not kept")
    return _Piece(depth, held[own], values[own].astype(dtype), variances[own])


def _query_rows(layout: FileLayout, piece: _Piece) -> pa.Table:
    """A row for each query of each unit that has a budget, with a unit's rows together."""
    level, headings = layout.plan.levels[piece.depth], layout.queries[piece.depth]
    scales = level.scales[piece.units.start : piece.units.stop]
    budgets = np.array([list(map(float, each)) or [0] * len(headings) for each in level.budgets])
    own = np.flatnonzero(budgets[scales, 0])
    tables, start = [], 0
    for query, heading in enumerate(headings):
        values = piece.values[own, start : start + heading.size]
        rows = layout.rows(piece.depth, own + piece.units.start, heading, values)
        rows = rows.append_column("variance", pa.array(piece.variances[own, query]))
        tables.append(
            rows.append_column("plb", pa.array(budgets[scales[own], query], pa.float64()))
        )
        start += heading.size
    order = np.arange(len(headings) * len(own)).reshape(len(headings), len(own)).T
    return pa.concat_tables(tables).take(order.ravel())


def _write(folder: Path, tables: Iterator[pa.Table]) -> None:
    """One file, or with no rows an empty folder, which is how readers know to skip a level."""
    folder.mkdir(parents=True)
    filled = filter(len, tables)
    if (first := next(filled, None)) is not None:
        with pq.ParquetWriter(folder / PART_FILE, first.schema, compression="zstd") as writer:
            writer.write_table(first)
            for table in filled:
                writer.write_table(table)
