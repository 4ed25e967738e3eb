"""A primal-dual interior-point method, which finds a good guess where pivoting goes in circles.

It is Mehrotra's predictor and corrector on the same Newton system. A step's variables and its
rows' sums are stacked into one vector, and each inequality is a limit on one of its entries.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.guess import Guess
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.newton import EXACT, newton_step
from das_adapter.topdown.solvers.system import System, empty_system, factorise
from das_adapter.topdown.step import Floats, Ints

# It takes 10 to 30 iterations; a step with no solution never ends.
MAX_ITERATIONS = 80
# A guess is worth trying once the duality gap is this share of what it was at the start.
NEAR = 1e-7
# Beyond this share the system is rounding error.
HOPELESS = 1e-24
# How far towards the boundary a step goes.
DAMPING = 0.995
# The stiffness of an equality, over the largest curvature at the start.
RIGID = 1e12


class Limits(NamedTuple):
    """The inequalities sign * (values[entry] - limit) >= 0."""

    entry: Ints
    sign: Floats
    limit: Floats


class Point(NamedTuple):
    """An iterate or a direction. `force` is that of the margins and the equalities only."""

    x: Floats
    price: Floats
    force: Floats
    slack: Floats
    dual: Floats


class Equations(NamedTuple):
    """One iteration's factorised system. `barrier` is what the limits add to a row's stiffness."""

    layout: Layout
    system: System
    factors: Floats
    limits: Limits
    stiffness: Floats
    barrier: Floats
    goal: Floats


def guesses(layout: Layout) -> Iterator[Guess]:
    """Ever better guesses for `pivot`."""
    size, limits, system = len(layout.slot), _limits(layout), empty_system(layout)
    system.moving[:] = np.arange(size)
    point = _start(layout, limits)
    first_gap = point.slack @ point.dual
    stiffness, goal = layout.weight.copy(), layout.target.copy()
    equal = np.flatnonzero(layout.lower == layout.upper)
    stiffness[equal] = RIGID * (1 + (point.dual / point.slack).max())
    goal[equal] = layout.lower[equal]
    for _ in range(MAX_ITERATIONS):
        curvature = _gather(layout, limits, point.dual / point.slack)
        system.give[:] = 1 / (layout.precision + curvature[:size])
        factors = factorise(layout, system, size, stiffness + curvature[size:])
        if not factors.size:
            return
        equations = Equations(layout, system, factors, limits, stiffness, curvature[size:], goal)
        before, point = point, _next_point(equations, point)
        gap = point.slack @ point.dual / first_gap
        if not HOPELESS < gap < 1 / HOPELESS:
            return
        if gap < NEAR:
            yield _guess(layout, limits, before, point)


def _limits(layout: Layout) -> Limits:
    size, is_range = len(layout.slot), layout.lower < layout.upper
    below = np.flatnonzero(is_range & np.isfinite(layout.lower))
    above = np.flatnonzero(is_range & (layout.upper < (layout.supply.sum() or np.inf)))
    return Limits(
        np.concatenate([np.arange(size), size + below, size + above]),
        np.concatenate([np.ones(size + len(below)), -np.ones(len(above))]),
        np.concatenate([np.zeros(size), layout.lower[below], layout.upper[above]]),
    )


def _start(layout: Layout, limits: Limits) -> Point:
    """Equal shares of the parent, and duals as large as the pull of the measurements."""
    if layout.supply.size:
        x = layout.supply[layout.slot] / np.bincount(layout.slot)[layout.slot]
    else:
        x = np.abs(layout.noisy) + 1
    sums = _sums(layout, x)
    force = layout.weight * (sums - layout.target)
    pull = np.abs(layout.precision * (x - layout.noisy) + force[layout.rows].sum(axis=1))
    slack = np.abs(np.concatenate([x, sums])[limits.entry] - limits.limit) + x.mean() / 10
    dual = (1 + pull.mean()) * x.mean() / np.minimum(slack, 100 * x.mean())
    return Point(x, np.zeros(len(layout.panel)), force, slack, dual)


def _sums(layout: Layout, x: Floats) -> Floats:
    repeated = np.repeat(x, layout.rows.shape[1])
    return np.asarray(np.bincount(layout.rows.ravel(), repeated, len(layout.weight)), np.float64)


def _gather(layout: Layout, limits: Limits, per_limit: Floats) -> Floats:
    """Add up what belongs to each entry of the stacked vector."""
    entries = len(layout.slot) + len(layout.weight)
    return np.asarray(np.bincount(limits.entry, per_limit, entries), np.float64)


def _next_point(equations: Equations, point: Point) -> Point:
    predicted = _direction(equations, point, np.zeros_like(point.slack))
    ahead = _moved(point, predicted, 1.0)
    gap = point.slack @ point.dual
    centre = (ahead.slack @ ahead.dual / gap) ** 3 * gap / len(point.slack)
    corrected = _direction(equations, point, centre - predicted.slack * predicted.dual)
    return _moved(point, corrected, DAMPING)


def _moved(point: Point, direction: Point, damping: float) -> Point:
    steepest = -min((direction.slack / point.slack).min(), (direction.dual / point.dual).min())
    length = damping / max(steepest, damping)
    return Point(*(now + length * change for now, change in zip(point, direction, strict=True)))


def _direction(equations: Equations, point: Point, products: Floats) -> Point:
    """Newton's step towards the point where each slack times its dual is `products`."""
    layout, system, factors, limits, stiffness, barrier, goal = equations
    size, sums = len(point.x), _sums(layout, point.x)
    values = np.concatenate([point.x, sums])
    lag = limits.sign * (values[limits.entry] - limits.limit) - point.slack
    pushed = _gather(layout, limits, limits.sign * (point.dual * lag - products) / point.slack)
    held = _gather(layout, limits, -limits.sign * point.dual)[size:]
    force = point.force + held
    gradient = layout.precision * (point.x - layout.noisy) + point.price[layout.slot]
    gradient += pushed[:size]
    gradient += force[layout.rows].sum(axis=1)
    strain = stiffness * (sums - goal) - point.force * (layout.weight > 0) + pushed[size:] - held
    gap = np.divide(strain, stiffness + barrier, np.zeros_like(sums), where=stiffness + barrier > 0)
    surplus = np.zeros(len(layout.panel))
    if layout.supply.size:
        surplus = np.bincount(layout.slot, point.x, len(surplus)) - layout.supply
    dx, dz, dprice = newton_step(layout, system, factors, gradient, gap, surplus, EXACT)
    dsums = _sums(layout, dx)
    dforce = stiffness * (dsums + gap)
    ties = system.ties[: len(dz)]
    dforce[ties] = dz * (stiffness[ties] > 0)
    dslack = limits.sign * np.concatenate([dx, dsums])[limits.entry] + lag
    ddual = (products - point.dual * dslack) / point.slack - point.dual
    return Point(dx, dprice, dforce, dslack, ddual)


def _guess(layout: Layout, limits: Limits, before: Point, point: Point) -> Guess:
    """A limit is taken to bind if its slack is falling faster than its dual."""
    size, bounds = len(point.x), len(layout.lower)
    binds = point.slack / before.slack < point.dual / before.dual
    side = _gather(layout, limits, -limits.sign * binds)[size : size + bounds].astype(np.int64)
    side[layout.lower == layout.upper] = -1
    force = point.force + _gather(layout, limits, -limits.sign * point.dual)[size:]
    anchor = np.where(np.arange(len(force)) < bounds, force, 0.0)
    free = ~binds[:size]
    return Guess(free, side, point.x * free, point.price.copy(), force, anchor)
