"""The charts of an audit: the privacy curve, and the budget by level."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from das_adapter.report.figures import BLUE, GREY, legend_above, svg
from stats.accounting import epsilon_at_delta
from stats.equivalence.pooled import Floats

Audit = Mapping[str, Any]

_DRAWABLE = 1e-100, 1e100
_LEAST_DELTA = 1e-12


def draw_budget(audit: Audit) -> dict[str, Markup]:
    """A chart by name, for each that the JSON of an audit has data for."""
    charts = {"curve": (_curves, totals(audit)), "levels": (_levels, _drawable_levels(audit))}
    return {name: svg(name, draw, audit) for name, (draw, data) in charts.items() if data}


def totals(audit: Audit) -> dict[str, float]:
    """The budgets that get a curve. What is spent gets one only if all of it is known."""
    found = {"stated": _amount(audit["stated"])}
    if not audit["reasons"]:
        found["spent"] = _amount(audit["spent"]) + _amount(audit["other_spent"])
    return {name: total for name, total in found.items() if _DRAWABLE[0] < total < _DRAWABLE[1]}


def pure_curve(total: float) -> tuple[Floats, Floats]:
    """Epsilons and the deltas that hold at them for every mechanism of epsilon `total`.

    No smaller ones do: randomised response needs just these.
    """
    epsilons = total - np.union1d(np.linspace(0, total, 40), np.linspace(0, min(total, 6), 40))
    return epsilons, -np.expm1(epsilons - total) / (1 + math.exp(-total))


def zcdp_curve(rho: float, least_delta: float) -> tuple[Floats, Floats]:
    """The same under zCDP, by the conversion that the audit prints."""
    deltas = np.union1d(np.geomspace(least_delta, 0.01, 16), [0.03, 0.1, 0.2, 0.35, 0.5, 0.7])
    return np.array([epsilon_at_delta(rho, delta=delta) for delta in deltas.tolist()]), deltas


def _amount(text: str | None) -> float:
    return math.nan if text is None else float(text)


def _curves(axes: Axes, audit: Audit) -> None:
    is_zcdp, delta = audit["unit"] == "rho", audit.get("delta") or _LEAST_DELTA
    least = max(min(delta, _LEAST_DELTA), 1e-300)
    styles: Any = {
        "stated": {"color": GREY, "linewidth": 5, "alpha": 0.35},
        "spent": {"color": BLUE},
    }
    for name, total in totals(audit).items():
        points = zcdp_curve(total, least) if is_zcdp else pure_curve(total)
        axes.plot(*points, label=f"{name}: {audit['unit']} {total:.4g}", **styles[name])
    if is_zcdp:
        axes.set(yscale="log", ylim=(least, 1))
        axes.yaxis.set_major_formatter("{x:g}")
        if "spent" in totals(audit) and audit["epsilon_at_delta"] is not None:
            point = audit["epsilon_at_delta"], delta
            axes.plot(*point, "o", color=BLUE, clip_on=False)
            text = f"epsilon {point[0]:.4g}"
            axes.annotate(text, point, (-9, 0), textcoords="offset points", ha="right", va="center")
    else:
        axes.set_ylim(bottom=0)
    axes.set_xlim(left=0)
    axes.set(xlabel="epsilon", ylabel="delta")
    legend_above(axes)


def _drawable_levels(audit: Audit) -> list[Mapping[str, Any]]:
    levels: list[Mapping[str, Any]] = audit["levels"]
    return levels if all(abs(_amount(row["stated"])) < _DRAWABLE[1] for row in levels) else []


def _levels(axes: Axes, audit: Audit) -> None:
    rows = _drawable_levels(audit)
    positions = np.arange(len(rows))
    stated = [_amount(row["stated"]) for row in rows]
    axes.barh(positions, stated, height=0.8, color=GREY, alpha=0.35, label="stated")
    spent = [_amount(row["spent"]) for row in rows]
    lengths = [amount if amount < _DRAWABLE[1] else 0 for amount in spent]
    label = "spent, as far as known" if audit["reasons"] else "spent"
    axes.barh(positions, lengths, height=0.4, color=BLUE, label=label)
    for position, amount, end in zip(positions, spent, np.maximum(stated, lengths), strict=True):
        text = "unknown" if math.isnan(amount) else f"{amount:.3g}".replace("inf", "no bound")
        axes.annotate(text, (end, position), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(positions, [row["level"][:20] for row in rows])
    axes.invert_yaxis()
    axes.set(xlabel=f"{audit['unit']} for one person")
    legend_above(axes)
