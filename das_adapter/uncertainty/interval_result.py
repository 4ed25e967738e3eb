"""What `das intervals` found, as data, as JSON and in words."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import csv

from das_adapter.audit.text import table
from dpcheck.display import Displayed, wrapped

COMMAND = "intervals"
SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("GEOID", "SUMLEV", "query")]
    + [(name, pa.int64()) for name in ("count", "low", "high")]
)
_SHOWN_ON_A_TERMINAL = 20


@dataclass(frozen=True)
class Interval:
    """A published `count`, and the range in which the true one is thought to lie."""

    geoid: str
    sumlev: str
    query: str
    label: str
    count: int
    low: int
    high: int


@dataclass(frozen=True)
class Widths:
    """How wide the intervals of total population are, `high` less `low`, in one kind of area."""

    geography: str
    units: int
    median: float
    widest: int


@dataclass(frozen=True, eq=False, repr=False)
class IntervalsResult(Displayed):
    """`table()` has all the `rows`. `highlights` are the main counts of the user's own areas, or
    without any of the highest level that has several units. `limits` say where the method is known
    to fall short, and `simulated` what was run.
    """

    data: str
    confidence: float
    runs: int
    seed: int | None
    simulated: str
    rows: int
    highlights: tuple[Interval, ...]
    widths: tuple[Widths, ...]
    limits: tuple[str, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    held: pa.Table | None = field(default=None, kw_only=True)

    def table(self) -> pa.Table:
        """The rows of intervals.csv. If that file was written, they are read from it."""
        if self.held is not None:
            return self.held
        return csv.read_csv(
            self.files[0],
            parse_options=csv.ParseOptions(newlines_in_values=True),
            convert_options=csv.ConvertOptions(column_types=SCHEMA),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": 1,
            "command": COMMAND,
            "data": self.data,
            "confidence": self.confidence,
            "runs": self.runs,
            "seed": self.seed,
            "simulated": self.simulated,
            "rows": self.rows,
            "highlights": [asdict(interval) for interval in self.highlights],
            "widths": [asdict(widths) for widths in self.widths],
            "limits": list(self.limits),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "files": [str(file) for file in self.files],
        }

    def __str__(self) -> str:
        heading = f"{100 * self.confidence:g}% intervals for {self.rows:,} counts of {self.data}"
        widths = [
            (each.geography, f"{each.units:,}", f"{each.median:g}", f"{each.widest:,}")
            for each in self.widths
        ]
        first = self.highlights[0].label if self.widths else None
        totals = [each for each in self.highlights if first in (None, each.label)]
        shown = [
            (each.geoid, each.label, f"{each.count:,}", f"{each.low:,} to {each.high:,}")
            for each in totals[:_SHOWN_ON_A_TERMINAL]
        ]
        blocks = [
            [wrapped(f"{heading}, from {self.runs} runs {self.simulated}.")],
            table([("unit", "of", "count", "interval"), *shown])
            + ["and more, in the table"] * (len(totals) > len(shown)),
            table([("level", "units", "median width of a total", "widest"), *widths])
            * bool(widths),
            [
                *(f"Wrote {file}" for file in self.files),
                *(wrapped(f"Limit: {limit}") for limit in self.limits),
                *(wrapped(f"Note: {note}") for note in self.notes),
                *(wrapped(f"Warning: {warning}") for warning in self.warnings),
            ],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)
