"""The page of a run's errors, with its charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from das_adapter.accuracy.measures import ALL_SIZES
from das_adapter.report.figures import ARM_COLOURS, BLUE, GREY, legend_above, svg
from das_adapter.report.templating import environment

Document = Mapping[str, Any]
Row = Mapping[str, Any]

_ORANGE = ARM_COLOURS["original"]
_LONGEST_LABEL = 26
_MOST_BARS = 12


def render_errors(document: Document) -> str:
    """The page, from the contents of errors.json."""
    charts = {"levels": _by_level, "tails": _tails, "sizes": _by_size, "groups": _by_group}
    return (
        environment()
        .get_template("errors.html")
        .render(
            document=document,
            figures={name: svg(name, draw, document) for name, draw in charts.items()},
            totals=_total_rows(document),
            smallest=_lowest_level(document),
        )
    )


def _total_rows(document: Document) -> list[Row]:
    """The errors of total population: for each kind of area, in all and then by size."""
    rows: list[Row] = document["rows"]
    return [row for row in rows if row["query"] == rows[0]["query"]]


def _lowest_level(document: Document) -> str:
    """The lowest level."""
    return str([row for row in _total_rows(document) if not row["off_spine"]][-1]["geography"])


def _label_rows(axes: Axes, labels: Sequence[str]) -> None:
    short = (
        text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…" for text in labels
    )
    axes.set_yticks(np.arange(len(labels)), [text.replace("_", " ") for text in short])
    axes.set_ylim(len(labels) - 0.4, -0.6)


def _bars(axes: Axes, values: Sequence[float], colours: str | Sequence[str] = BLUE) -> None:
    bars = axes.barh(np.arange(len(values)), values, height=0.65, color=colours)
    axes.bar_label(bars, [f"{v:,.0f}" if abs(v) >= 100 else f"{v:.3g}" for v in values], padding=3)
    axes.margins(x=0.18)


def _by_level(axes: Axes, document: Document) -> None:
    rows = [row for row in _total_rows(document) if row["size"] == ALL_SIZES]
    colours = [_ORANGE if row["off_spine"] else BLUE for row in rows]
    _bars(axes, [round(row["mean_absolute_error"], 1) for row in rows], colours)
    _label_rows(axes, [row["geography"] for row in rows])
    axes.set_xlim(left=0)
    axes.set(xlabel="mean absolute error, in persons")
    if _ORANGE in colours:
        for colour, label in ((BLUE, "measured"), (_ORANGE, "off the spine")):
            axes.plot([], [], "s", color=colour, label=label)
        legend_above(axes)


def _ranges(axes: Axes, rows: Sequence[Row]) -> None:
    positions = np.arange(len(rows))
    lows, highs = ([row[end] for row in rows] for end in ("p05", "p95"))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(positions, lows, highs, color=BLUE, alpha=0.35, linewidth=7, label="90% of errors")
    axes.plot([row["bias"] for row in rows], positions, "o", color=BLUE, markersize=4, label="bias")
    axes.set(xlabel="protected less true, in persons")
    legend_above(axes)


def _tails(axes: Axes, document: Document) -> None:
    rows = [row for row in _total_rows(document) if row["size"] == ALL_SIZES]
    _ranges(axes, rows)
    _label_rows(axes, [row["geography"] for row in rows])


def _by_size(axes: Axes, document: Document) -> None:
    level = _lowest_level(document)
    rows = [row for row in _total_rows(document) if row["geography"] == level][1:]
    _ranges(axes, rows)
    _label_rows(axes, [row["size"] for row in rows])
    axes.set(ylabel="true population")


def _by_group(axes: Axes, document: Document) -> None:
    wanted = _lowest_level(document), ALL_SIZES
    rows = [row for row in document["rows"] if (row["geography"], row["size"]) == wanted]
    _bars(axes, [round(row["mean_absolute_error"], 2) for row in rows[:_MOST_BARS]])
    _label_rows(axes, [row["label"] for row in rows[:_MOST_BARS]])
    axes.set_xlim(left=0)
    axes.set(xlabel="mean absolute error")
