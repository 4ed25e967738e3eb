"""Charts as inline SVG, and those of the trials."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter
from scipy.stats import beta

Trials = Mapping[str, Any]

ARM_COLOURS = {"original": "#c77c1e", "replacement": "#1f5f99"}
BLUE = ARM_COLOURS["replacement"]
GREY = "#5b6570"
WHISKERS: Any = {"fmt": "none", "ecolor": "#1c2329", "elinewidth": 1, "capsize": 2}
STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a `$` in a user's column name is no formula
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def draw_figures(trials: Trials) -> dict[str, Markup]:
    """A chart by name, for each that the result of the trials has data for."""
    charts = {
        "histogram": (_histogram, "ks_p_values"),
        "qq": (_qq_plot, "ks_p_values"),
        "power": (_power_curve, "power_curve"),
        "noise": (_raw_noise, "raw_noise"),
        "error": (_error_by_level, "error_by_level"),
    }
    return {name: svg(name, draw, trials) for name, (draw, key) in charts.items() if trials[key]}


def svg(name: str, draw: Callable[[Axes, Any], None], result: Mapping[str, Any]) -> Markup:
    """The chart that `draw` makes of a result's JSON."""
    with matplotlib.rc_context(STYLE | {"svg.hashsalt": name}):
        figure = Figure(figsize=(4.2, 2.8), layout="constrained")
        draw(figure.add_subplot(), result)
        stream = io.StringIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(stream, format="svg", metadata=blank)
    text = stream.getvalue()
    return Markup(text[text.index("<svg") :])  # matplotlib has escaped the labels


def _histogram(axes: Axes, trials: Trials) -> None:
    values = trials["ks_p_values"]
    bins = 10 if len(values) >= 20 else 5
    axes.hist(values, bins=bins, range=(0, 1), color=BLUE, edgecolor="white")
    axes.axhline(len(values) / bins, color=GREY, linestyle="--", label="expected if equal")
    axes.set(xlabel="p-value", ylabel="trials", xlim=(0, 1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes)


def _qq_plot(axes: Axes, trials: Trials) -> None:
    values = np.sort(trials["ks_p_values"])
    ranks = np.arange(1, len(values) + 1)
    expected = ranks / (len(values) + 1)
    low, high = (beta.ppf(share, ranks, ranks[::-1]) for share in (0.025, 0.975))
    axes.fill_between(expected, low, high, color=GREY, alpha=0.15, label="95% range if equal")
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    axes.plot(expected, values, "o", color=BLUE, markersize=4, clip_on=False)
    axes.set(xlabel="uniform quantile", ylabel="p-value", xlim=(0, 1), ylim=(0, 1))
    legend_above(axes)


def _power_curve(axes: Axes, trials: Trials) -> None:
    points = sorted((point["scale_error"], point["power"]) for point in trials["power_curve"])
    errors, powers = zip(*points, strict=True)
    axes.plot(errors, powers, "o-", color=BLUE, markersize=4)
    axes.set(xscale="log", ylim=(-0.05, 1.05))
    axes.set(xlabel="error in the noise scale", ylabel="trials that caught it")
    axes.set_xticks(errors, [f"{100 * error:g}%" for error in errors])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _raw_noise(axes: Axes, trials: Trials) -> None:
    """Both arms, at the budget where the replacement fits its exact distribution worst."""
    rows = trials["raw_noise"]
    worst = min(rows, key=lambda row: (row["arm"] != "replacement", row["p_value"]))
    positions = np.arange(len(worst["histogram"]))
    exact = [part["exact"] for part in worst["histogram"]]
    axes.bar(positions, exact, color=GREY, alpha=0.25, label="exact")
    for row in rows:
        if all(row[key] == worst[key] for key in ("budget", "sensitivity")):
            seen = [part["observed"] for part in row["histogram"]]
            marker = "x" if row["arm"] == "original" else "."
            axes.plot(seen, marker, color=ARM_COLOURS[row["arm"]], markersize=5, label=row["arm"])
    marked = np.unique(np.linspace(0, len(positions) - 1, 7).round().astype(int))
    middles = [(part["low"] + part["high"]) // 2 for part in worst["histogram"]]
    axes.set_xticks(marked, [f"{middles[index]:,}" for index in marked])
    axes.set(xlabel=f"noise at a budget of {worst['budget']:.3g}", ylabel="share of draws")
    legend_above(axes)


def _error_by_level(axes: Axes, trials: Trials) -> None:
    rows = trials["error_by_level"]
    positions = np.arange(len(rows))
    for offset, (arm, colour) in zip((-0.2, 0.2), ARM_COLOURS.items(), strict=True):
        errors = [row[f"{arm}_total_error"] for row in rows]
        margins = [row.get(f"{arm}_total_margin") or np.nan for row in rows]
        axes.barh(positions + offset, errors, height=0.38, color=colour, label=arm)
        axes.errorbar(errors, positions + offset, xerr=margins, **WHISKERS)
    axes.set_xlim(left=0)
    axes.set_yticks(positions, [row["level"][:20] for row in rows])
    axes.invert_yaxis()
    axes.set(xlabel="mean absolute error of a total population")
    legend_above(axes)


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, columnspacing=1)
