"""Chooses the event that fresh runs are then to measure. No bound rests on this choice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.search.refute.event_search import Merit, best_event
from dpcheck.witness.bounds import log_chance, wilson
from dpcheck.witness.events import Event, Sample

# The fresh runs of each input after which an event is looked at.
LOOKS: Patience[tuple[int, ...]] = (20_000, 200_000, 2_000_000)
# For scouting and for a glance: runs, conditions in an event, and steps spent on new paths.
SCOUTING: Patience[tuple[int, ...]] = 30_000, 5, 200_000
GLANCING: Patience[tuple[int, ...]] = 6_000, 2, 50_000
# Runs times the size of the input, at most, for one side: about a second.
MOST_WORK: Patience[int] = 3_000_000
MOST_VARIED_WORK: Patience[int] = 150_000  # where nearly every run has a shape of its own
# A first few runs show whether they are slow, as they are if their outputs have many forms.
PILOT_RUNS: Patience[int] = 400
MANY_FORMS: Patience[int] = 200
MANY_LONG_FORMS: Patience[int] = 8
VARIED_SHARE: Patience[float] = 0.95
# Standard errors by which an event's rates are discounted while choosing among thousands.
CAUTION: Patience[float] = 3.5
# About as many lie between a rate and its Clopper-Pearson bound.
ERROR_DEVIATIONS: Patience[float] = 5.2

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

    def looks(self, claim: Claim) -> list[int]:
        """When to look at the event. Without a limit to disprove, one look is enough."""
        usual = LOOKS[1:2] if claim.limit is None else LOOKS
        return [min(look, self.most_runs) for look in usual]


def scout(sample: RunOn, pair: Pair, claim: Claim, size: int, glance: bool = False) -> Lead:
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
        merit = merit_of(often.runs, seldom.runs, claim)
        found.append((*best_event(often, seldom, merit, conditions), first))
    _, event, first = max(found, key=lambda each: each[0])
    pair, samples = (pair[first], pair[1 - first]), [samples[first], samples[1 - first]]
    events = [event]
    if not slow and not glance and len(event.ranges) > 1:
        # A greedy search fits chance with its later conditions. Other runs show how many to keep.
        samples = [sample(side, samples[0].runs, None) for side in pair]
        events = [Event(event.form, event.ranges[: kept + 1]) for kept in range(len(event.ranges))]
    prospects = {each: _prospects(each, samples, most_runs, claim) for each in events}
    event = max(events, key=prospects.__getitem__)
    return Lead(pair, event, *prospects[event], most_runs, slow)


def _prospects(
    event: Event, samples: list[Sample], most_runs: int, claim: Claim
) -> tuple[float, float]:
    """The loss that `event` promises, and the bound that it is hoped to give with `most_runs`."""
    runs = min(most_runs, LOOKS[-1])
    promised, hoped = [], []
    for side, sign in zip(samples, (-1, 1), strict=True):
        hits = np.array(float(side.within(event).sum()))
        promised.append(wilson(hits, side.runs, sign * CAUTION))
        hoped.append(wilson(wilson(hits, side.runs, sign) * runs, runs, sign * ERROR_DEVIATIONS))
    promise, hope = (float(claim.least_allowing(*log_chance(each))) for each in (promised, hoped))
    return promise, hope


def merit_of(often_runs: int, seldom_runs: int, claim: Claim) -> Merit:
    """The loss that an event's hits show, if both are discounted."""
    p = log_chance(wilson(np.arange(often_runs + 1.0), often_runs, -CAUTION))
    q = log_chance(wilson(np.arange(seldom_runs + 1.0), seldom_runs, CAUTION))
    return lambda often, seldom: claim.least_allowing(p[often], q[seldom])


def _sprawls(sample: Sample, size: int) -> bool:
    """Whether outputs take many forms. Those that outgrow the input come from long runs."""
    outgrows = len(sample.paths) > 4 * (size + 1)
    return len(sample.forms) > (MANY_LONG_FORMS if outgrows else MANY_FORMS)
