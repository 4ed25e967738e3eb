"""One black-box check from start to end. It can give its result at any moment."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress

from dpcheck.blackbox.independence import State
from dpcheck.blackbox.outputs import UNREAD
from dpcheck.blackbox.power import CHANCES, Power, power_of
from dpcheck.blackbox.result import BlackBoxResult
from dpcheck.blackbox.sampling import Sampler
from dpcheck.blackbox.subject import Subject
from dpcheck.blackbox.verdict import Searched, result_of, unstarted
from dpcheck.blackbox.workers import Clock
from dpcheck.constants import Neutral
from dpcheck.deadline import TimeIsUp, interrupt_after
from dpcheck.errors import InputError
from dpcheck.lang import Target
from dpcheck.report.evidence import Crash
from dpcheck.report.record import out_of_time
from dpcheck.search.black_box.fitting import Fit, Fitter
from dpcheck.search.black_box.rounds import Contest, Search
from dpcheck.setup.options import Settings
from dpcheck.setup.values import brief, size_of

_MOST_CRASHES: Neutral[int] = 5  # that are shown
_STATES = {
    State.SYSTEM: "It has randomness that no seed reaches, so the same seed gives other runs.",
    State.HIDDEN: "It keeps a state between calls, so it ran in one process. The bounds take its "
    "calls to be independent.",
}
_LOW_BITS = (
    "lowest_bit(x) is the k for which x is an odd multiple of 2**k. Rounding in floats gives the "
    "input away, even if the mechanism is private over the reals. dpcheck's own noise has no such "
    "leak; --ignore-low-bits tests the rest."
)
_IMPOSSIBLE = "If such inputs cannot occur, say so with --low, --high or --min-size."


def check_black_box(target: Target, settings: Settings, deadline: float) -> BlackBoxResult:
    """Seek a witness against a callable, until the plan or the time runs out."""
    if not hasattr(os, "fork"):
        raise InputError("--black-box needs a system with fork, such as Linux, macOS or WSL")
    session = _Session(target, settings, Clock(deadline, settings.timeout))
    with suppress(TimeIsUp), interrupt_after(settings.timeout):
        session.run()
    return session.result()


class _Session:
    def __init__(self, target: Target, settings: Settings, clock: Clock) -> None:
        self._target, self._settings, self._clock = target, settings, clock
        self._subject: Subject | None = None
        self._ready: tuple[Fit, Search] | None = None
        self._notes: list[str] = []
        self._complete = False

    def run(self) -> None:
        settings = self._settings
        subject = self._subject = Subject(self._target, settings)
        fitter = Fitter(subject, settings, self._clock)
        fit, self._notes = fitter.fit(), fitter.notes
        sampler = Sampler(subject, fit.kind, fit.chance, fitter.generators, fit.pairs, self._clock)
        search = Search(sampler, settings, self._clock)
        self._ready = fit, search
        search.run()
        self._complete = True

    def result(self) -> BlackBoxResult:
        settings = self._settings
        if self._ready is None:
            named = getattr(self._target, "__name__", str(self._target))
            doing = "trying the first calls" if self._subject else "loading the mechanism"
            name = self._subject.name if self._subject else named
            why = f"{out_of_time(settings)} while {doing}"
            return unstarted(name, settings.seed, why)
        fit, search = self._ready
        found = search.finding
        tested = [each for each in search.contests if each.searched]
        closest = max(tested or search.contests, key=_depth, default=None)
        power = () if found or search.sampler.state is State.MEMORY else tuple(_power(tested))
        loss = min((each.loss for each in power if each.loss is not None), default=None)
        reason = None if found else self._doubt(search, fit, tested, loss)
        searched = Searched(
            claim=closest.claim if closest else None,
            pairs=len(tested),
            refused_pairs=sum(each.refused for each in search.contests),
            most_runs=max((each.searched for each in tested), default=0),
            largest_size=max((size_of(side) for each in tested for side in each.pair), default=0),
            power=power,
            doubt=reason,
            crashes=_crashes(search),
            notes=(*self._notes, *self._remarks(search, tested)),
            through_floats=bool(found and found.through_floats),
        )
        return result_of(search.sampler, found.witness if found else None, searched)

    def _doubt(
        self, search: Search, fit: Fit, tested: Sequence[Contest], loss: float | None
    ) -> str | None:
        """Why finding nothing says too little, if it does."""
        late = out_of_time(self._settings)
        if search.sampler.state is State.MEMORY:
            return "it repeats its first answer to an input, so its runs are not independent"
        for side in search.sides:
            if side.lost:
                return f"on {brief(side.value)} a call {side.lost.how}"
        if search.measuring:
            left, right = map(brief, search.measuring.pair)
            return f"{late} while a suspect event was being measured, on {left} against {right}"
        if not search.contests:
            return "no two different inputs are neighbours, at these types, sizes and limits"
        refused = [side for each in search.contests if each.refused for side in each.sides]
        if not tested and refused and (crash := fit.crash or refused[0].crash):
            hint = "; --input-type says what it takes" if fit.kind.guessed else ""
            return f"no pair ran: {_raised(crash)}{hint}"
        if not tested:
            return f"{late} before any pair had enough runs"
        ran = {size_of(side) for each in tested for side in each.pair}
        for side in refused:
            if side.failing and side.crash and not side.runs.always_raised:
                return f"{_raised(side.crash)}, in every call from some time on"
            accident = side.failing and not side.runs.always_refused
            if accident and side.crash and size_of(side.value) in ran:
                return (
                    f"{_raised(side.crash)}, but not on other inputs of that size, so the crash "
                    "itself may tell neighbours apart"
                )
        sides = [side for each in tested for side in each.sides]
        crash = next(filter(None, (side.crash for side in sides)), None)
        if crash and sum(2 * side.runs.failures - side.runs.count for side in sides) > 0:
            return f"most calls failed: {_raised(crash)}"
        forms = [form for side in sides for form in side.runs.tables]
        unread = [form[1] for form in forms if type(form) is tuple and form[0] == UNREAD]
        if len(unread) == len(forms):
            return f"its output is {unread[0]}, in which nothing can be read; return its numbers"
        if all(side.runs.all_differ for side in sides):
            return "nearly every output has a form of its own, so no event occurs twice"
        if loss is None:
            more = "--timeout" if not self._complete else "--traces, or test a smaller claim"
            return f"there were too few runs to show any loss above the claim; raise {more}"
        return None

    def _remarks(self, search: Search, tested: Sequence[Contest]) -> Iterator[str]:
        found = search.finding
        if found and found.through_floats:
            yield _LOW_BITS
        if found and (found.event.form or "").startswith("raises"):
            yield _IMPOSSIBLE
        if search.sampler.state in _STATES:
            yield _STATES[search.sampler.state]
        if not found:
            yield from (f"In an output, {what} was not read." for what in search.sampler.unread)
        waiting = sum(not (each.searched or each.refused) for each in search.contests)
        if tested and not found and (waiting or not self._complete):
            left = f", and {waiting} more pairs were not tested" if waiting else ""
            if (
                not any(side.lost for side in search.sides)
                and search.sampler.state is not State.MEMORY
            ):
                yield f"The time limit cut the search short{left}; a longer --timeout sees more."


def _depth(contest: Contest) -> tuple[int, float]:
    return contest.searched, contest.promise


def _power(tested: Sequence[Contest]) -> Iterator[Power]:
    """For the pairs that had the most runs, and for all."""
    depths = [each.searched for each in tested]
    deepest = [each for each in tested if 2 * each.searched > max(depths)]
    for group in (deepest, tested) if len(deepest) < len(tested) else (deepest,) * bool(tested):
        claim = max((each.claim for each in group), key=lambda claim: claim.limit or 0)
        runs = min(each.searched for each in group)
        yield from (power_of(len(group), runs, chance, claim) for chance in CHANCES)


def _crashes(search: Search) -> tuple[Crash, ...]:
    crashes = [side.crash for side in search.sides if side.crash]
    distinct = {(each.kind, each.line): each for each in reversed(crashes)}
    return tuple(distinct.values())[:_MOST_CRASHES]


def _raised(crash: Crash) -> str:
    detail = f": {crash.message}" if crash.message else ""
    return f"on {brief(crash.input)} it raised {crash.kind} at line {crash.line}{detail}"
