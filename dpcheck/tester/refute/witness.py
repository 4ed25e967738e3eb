"""Disproofs: an event is chosen on one batch of runs and measured on fresh ones.

If an event has probability p on one input and q on its neighbour, epsilon is at least ln(p / q).
Under rho-zCDP the Renyi divergence of every order a is at most a rho, and processing the output
down to "in the event or not" cannot raise it. So rho is at least the divergence between coins of
bias p and q, over a. Both bounds rise with p and fall with q while p > q, so they hold with
Clopper-Pearson bounds in place of p and q.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpcheck.interpret.terms import Floats
from dpcheck.tester.pairs.moves import Pair
from dpcheck.tester.refute.event_search import Merit, best_event
from dpcheck.tester.refute.events import Event, Sample
from dpcheck.tester.report.result import Witness

# The chance that a check reports any lower bound that is wrong.
ERROR = 1e-6
# It is shared by the events that may be measured, the looks at each, and the two sides.
MOST_EVENTS = 2
LOOKS = (20_000, 200_000, 2_000_000)
# For scouting and for a glance: runs, conditions in an event, and steps spent on new paths.
SCOUTING = 30_000, 5, 200_000
GLANCING = 6_000, 2, 50_000
BATCH = 200_000
# Runs times the size of the input, at most, for one side: about a second.
MOST_WORK = 3_000_000
MOST_VARIED_WORK = 150_000  # where nearly every run has a shape of its own
# A first few runs show whether they are slow, as they are if their outputs have many forms.
PILOT_RUNS = 400
MANY_FORMS = 200
MANY_LONG_FORMS = 8
VARIED_SHARE = 0.95
# Standard errors by which an event's rates are discounted while choosing among thousands.
CAUTION = 3.5
# About as many lie between a rate and its Clopper-Pearson bound.
ERROR_DEVIATIONS = 5.2
PRECISION = 1e-8  # of a bound on a probability, relative; it errs on the safe side
ORDERS = np.array([1.001, 1.1, 1.25, 1.5, 2, 3, 4, 6, 10])
_CHANCES = 1e-300, 1 - 1e-15  # whose logs, and those of their complements, are finite

# Runs an input so many times; or as often as the given steps on new paths pay for.
RunOn: TypeAlias = Callable[[object, int, int | None], Sample]


@dataclass(frozen=True)
class Lead:
    """An event that was more frequent on `pair[0]`, and the loss that it promises to show."""

    pair: Pair
    event: Event
    promise: float
    hope: float  # the bound that `most_runs` should give
    most_runs: int  # that can be afforded on each side
    slow: bool


def scout(sample: RunOn, pair: Pair, unit: str, size: int, glance: bool = False) -> Lead:
    """The most promising event on this pair, in either direction.

    A `glance` takes fewer runs. It only tells which pairs are worth scouting.
    """
    runs, conditions, work = GLANCING if glance else SCOUTING
    most_runs = max(PILOT_RUNS // 4, MOST_WORK // max(size, 1))
    pilot_runs = min(PILOT_RUNS, most_runs)
    samples = [sample(side, pilot_runs, work) for side in pair]
    slow = any(each.runs < pilot_runs or _sprawls(each, size) for each in samples)
    if slow:
        most_runs = min(each.runs for each in samples)
    elif any(each.shapes > VARIED_SHARE * PILOT_RUNS for each in samples):
        most_runs = max(pilot_runs, MOST_VARIED_WORK // max(size, 1))
        samples = samples if glance else [sample(side, most_runs // 2, work) for side in pair]
    elif most_runs > SCOUTING[0]:
        samples = [sample(side, runs, work) for side in pair]
    found = []
    for first in (0, 1):
        often, seldom = samples[first], samples[1 - first]
        merit = _merit(often.runs, seldom.runs, unit)
        found.append((*best_event(often, seldom, merit, conditions), first))
    _, event, first = max(found, key=lambda each: each[0])
    pair, samples = (pair[first], pair[1 - first]), [samples[first], samples[1 - first]]
    events = [event]
    if not slow and not glance and len(event.ranges) > 1:
        # A greedy search fits chance with its later conditions. Other runs show how many to keep.
        samples = [sample(side, samples[0].runs, None) for side in pair]
        events = [Event(event.form, event.ranges[: kept + 1]) for kept in range(len(event.ranges))]
    prospects = {each: _prospects(each, samples, most_runs, unit) for each in events}
    event = max(events, key=prospects.__getitem__)
    return Lead(pair, event, *prospects[event], most_runs, slow)


def _prospects(
    event: Event, samples: list[Sample], most_runs: int, unit: str
) -> tuple[float, float]:
    """The loss that `event` promises, and the bound that it is hoped to give with `most_runs`."""
    runs = min(most_runs, LOOKS[-1])
    promised, hoped = [], []
    for side, sign in zip(samples, (-1, 1), strict=True):
        hits = np.array(float(side.within(event).sum()))
        promised.append(_wilson(hits, side.runs, sign * CAUTION))
        hoped.append(_wilson(_wilson(hits, side.runs, sign) * runs, runs, sign * ERROR_DEVIATIONS))
    return float(_loss(promised[0], promised[1], unit)), float(_loss(hoped[0], hoped[1], unit))


def _merit(often_runs: int, seldom_runs: int, unit: str) -> Merit:
    """The loss that an event's hits show, if both are discounted."""
    p = _wilson(np.arange(often_runs + 1.0), often_runs, -CAUTION)
    q = _wilson(np.arange(seldom_runs + 1.0), seldom_runs, CAUTION)
    if unit != "epsilon":
        return lambda often, seldom: _loss(p[often], q[seldom], unit)
    p, q = (np.log(np.clip(each, *_CHANCES)) for each in (p, q))
    return lambda often, seldom: p[often] - q[seldom]


def _sprawls(sample: Sample, size: int) -> bool:
    """Whether outputs take many forms. Those that outgrow the input come from long runs."""
    outgrows = len(sample.paths) > 4 * (size + 1)
    return len(sample.forms) > (MANY_LONG_FORMS if outgrows else MANY_FORMS)


def measure(sample: RunOn, lead: Lead, unit: str, goal: float | None) -> Witness:
    """Count the event in fresh runs, until the bound exceeds `goal` or plainly never will."""
    looks = [min(look, lead.most_runs) for look in (LOOKS if goal is not None else LOOKS[1:2])]
    hits, runs = [0, 0], 0
    for look in looks:
        while runs < look:
            batch = min(look - runs, BATCH)
            for side in (0, 1):
                hits[side] += int(sample(lead.pair[side], batch, None).within(lead.event).sum())
            runs += batch
        if goal is None or _bound(hits[0], hits[1], runs, unit) > goal:
            break
        hoped = [
            _wilson(np.array(float(h)), runs, z) * looks[-1]
            for h, z in zip(hits, (1, -1), strict=True)
        ]
        if _bound(int(hoped[0]), int(hoped[1]), looks[-1], unit) <= goal:
            break
    epsilon, rho = (_bound(hits[0], hits[1], runs, each) for each in ("epsilon", "rho"))
    return Witness(str(lead.event), runs, hits[0], hits[1], epsilon, rho, ERROR)


def clopper_pearson(hits: int, runs: int, error: float) -> tuple[float, float]:
    """Bounds on a probability. Each alone is wrong with probability at most `error`."""
    return _least_probability(hits, runs, error), 1 - _least_probability(runs - hits, runs, error)


def _least_probability(hits: int, runs: int, error: float) -> float:
    """The p at which `hits` or more have probability `error`, from below.

    Importing SciPy for this would take longer than most findings do.
    """
    if not hits:
        return 0.0
    # Below p = hits / runs, terms more than 12 standard deviations on are under 1e-30 of the sum.
    counts = np.arange(hits, min(runs, hits + 100 + 12 * math.isqrt(hits)) + 1)
    ratios = np.log((runs - counts[:-1]) / counts[1:])
    first = math.lgamma(runs + 1) - math.lgamma(hits + 1) - math.lgamma(runs - hits + 1)
    log_choices = first + np.append(0.0, np.cumsum(ratios))
    low, high = 0.0, hits / runs
    while high - low > PRECISION * min(high, 1 - low) and low < (p := (low + high) / 2) < high:
        tail = np.exp(log_choices + counts * math.log(p) + (runs - counts) * math.log1p(-p)).sum()
        low, high = (p, high) if tail < error else (low, p)
    return low


def _bound(often: int, seldom: int, runs: int, unit: str) -> float:
    error = ERROR / (MOST_EVENTS * len(LOOKS) * 2)
    at_least, at_most = (
        clopper_pearson(often, runs, error)[0],
        clopper_pearson(seldom, runs, error)[1],
    )
    return max(0.0, float(_loss(np.array(at_least), np.array(at_most), unit)))


def _wilson(hits: Floats, runs: int, z: float) -> Floats:
    """A quick confidence limit, `z` standard errors out. It only guides the choice of event."""
    limit = (hits + z * z / 2 + z * np.sqrt(hits * (1 - hits / runs) + z * z / 4)) / (runs + z * z)
    return np.asarray(limit)


def _loss(p: Floats, q: Floats, unit: str) -> Floats:
    """The least epsilon or rho that allows probabilities p and q; at most 0 unless p > q."""
    p, q = np.clip(p, *_CHANCES), np.clip(q, *_CHANCES)
    ratio = np.asarray(np.log(p) - np.log(q))
    if unit == "epsilon":
        return ratio
    a = ORDERS.reshape(-1, *[1] * ratio.ndim)
    inside = a * np.log(p) + (1 - a) * np.log(q)
    outside = a * np.log1p(-p) + (1 - a) * np.log1p(-q)
    return np.where(p > q, (np.logaddexp(inside, outside) / (a * (a - 1))).max(axis=0), ratio)
