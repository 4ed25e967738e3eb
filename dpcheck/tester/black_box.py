"""One black-box check from start to end. It can give its result at any moment."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from dpcheck.blackbox import bounds
from dpcheck.blackbox.calls import Call, Caller
from dpcheck.blackbox.independence import State
from dpcheck.blackbox.inputs import as_plain
from dpcheck.blackbox.outputs import UNREAD
from dpcheck.blackbox.replay import replay
from dpcheck.blackbox.result import BlackBoxResult
from dpcheck.blackbox.subject import Subject, is_plain
from dpcheck.blackbox.workers import Clock
from dpcheck.constants import Neutral
from dpcheck.deadline import TimeIsUp, interrupt_after
from dpcheck.errors import InputError
from dpcheck.lang import Target
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.report.evidence import Counterexample, Crash
from dpcheck.report.record import out_of_time
from dpcheck.search.black_box.fitting import Fit, Fitter
from dpcheck.search.black_box.rounds import Contest, Finding, Search
from dpcheck.setup.options import Settings
from dpcheck.setup.relations import describe_relation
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
        self._ready: tuple[Subject, Fit, Search] | None = None
        self._notes: list[str] = []
        self._complete = False

    def run(self) -> None:
        settings = self._settings
        subject = self._subject = Subject(self._target, settings)
        fitter = Fitter(subject, settings, self._clock)
        fit, self._notes = fitter.fit(), fitter.notes
        places: dict[object, int] = {}
        shown: list[object] = []
        calls: list[Call] = []

        def place_of(value: Any, plain: Any) -> int:
            key = repr(plain) if fit.plan else id(value)  # pairs share the runs of an input
            if key not in places:
                places[key] = len(calls)
                shown.append(plain)
                calls.append(subject.call_on(value, fit.chance))
            return places[key]

        pairs = [
            (place_of(pair[0], plain[0]), place_of(pair[1], plain[1]))
            for pair, plain in zip(fit.pairs, fit.shown, strict=True)
        ]

        def claim_on(left: object, right: object) -> Claim:
            return fit.setup.claim_on(left, right, settings.tolerance)

        caller = Caller(calls, fitter.generators, subject.folders)
        search = Search(caller, shown, pairs, claim_on, settings, self._clock)
        self._ready = subject, fit, search
        search.run()
        self._complete = True

    def result(self) -> BlackBoxResult:
        settings = self._settings
        if self._ready is None:
            named = getattr(self._target, "__name__", str(self._target))
            doing = "trying the first calls" if self._subject else "loading the mechanism"
            name = self._subject.name if self._subject else named
            why = f"{out_of_time(settings)} while {doing}"
            return BlackBoxResult("inconclusive", name, settings.seed, reason=why)
        subject, fit, search = self._ready
        found = search.finding
        tested = [each for each in search.contests if each.searched]
        closest = max(tested or search.contests, key=_depth, default=None)
        claim = found.claim if found else closest.claim if closest else None
        power = () if found or search.state is State.MEMORY else tuple(_power(tested))
        loss = min((each.loss for each in power if each.loss is not None), default=None)
        reason = None if found else self._doubt(search, fit, tested, loss)
        limits: dict[str, Any] = {claim.symbol: float(claim.limit or 0)} if claim else {}
        return BlackBoxResult(
            "violated" if found else "inconclusive" if reason else "no-violation-found",
            subject.name,
            settings.seed,
            **limits,
            delta=float(claim.delta) if isinstance(claim, Approximate) else None,
            tolerance=float(settings.tolerance),
            neighbors=describe_relation(fit.setup.relation) if settings.pair is None else "",
            args=_shown(subject.arguments),
            pairs=len(tested),
            refused_pairs=sum(each.refused for each in search.contests),
            traces=max((each.searched for each in tested), default=0),
            total_traces=search.total_runs,
            largest_size=max((size_of(side) for each in tested for side in each.pair), default=0),
            counterexample=self._counterexample(found, subject, fit) if found else None,
            reason=reason,
            exceptions=_crashes(search),
            notes=(*self._notes, *self._remarks(search, tested)),
            input_type=fit.kind.name,
            detectable_loss=loss,
            power=power,
        )

    def _doubt(
        self, search: Search, fit: Fit, tested: Sequence[Contest], loss: float | None
    ) -> str | None:
        """Why finding nothing says too little, if it does."""
        late = out_of_time(self._settings)
        if search.state is State.MEMORY:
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
        if all(type(form) is tuple and form[0] == UNREAD for form in forms):
            return f"its output is {forms[0][1]}, in which nothing can be read; return its numbers"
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
        if search.state in _STATES:
            yield _STATES[search.state]
        if not found:
            yield from (f"In an output, {what} was not read." for what in search.unread)
        waiting = sum(not (each.searched or each.refused) for each in search.contests)
        if tested and not found and (waiting or not self._complete):
            left = f", and {waiting} more pairs were not tested" if waiting else ""
            if not any(side.lost for side in search.sides) and search.state is not State.MEMORY:
                yield f"The time limit cut the search short{left}; a longer --timeout sees more."

    def _counterexample(self, found: Finding, subject: Subject, fit: Fit) -> Counterexample:
        through = "the low bits of a float" if found.through_floats else "this event"
        return Counterexample(
            *found.pair,
            args=_shown(subject.arguments),
            output=found.witness.event,
            output_shape="",
            least_cost=None,
            reason=f"{through} can tell the two inputs apart better than the claim allows",
            lines=(),
            epsilon_lower_bound=found.witness.epsilon_lower_bound,
            rho_lower_bound=found.witness.rho_lower_bound,
            witness=found.witness,
            replay=replay(subject, fit.kind.name, found.pair, found.claim, self._settings),
        )


def _depth(contest: Contest) -> tuple[int, float]:
    return contest.searched, contest.promise


def _power(tested: Sequence[Contest]) -> Iterator[bounds.Power]:
    """For the pairs that had the most runs, and for all."""
    depths = [each.searched for each in tested]
    deepest = [each for each in tested if 2 * each.searched > max(depths)]
    for group in (deepest, tested) if len(deepest) < len(tested) else (deepest,) * bool(tested):
        claim = max((each.claim for each in group), key=lambda claim: claim.limit or 0)
        runs = min(each.searched for each in group)
        yield from (bounds.power(len(group), runs, chance, claim) for chance in bounds.CHANCES)


def _crashes(search: Search) -> tuple[Crash, ...]:
    crashes = [side.crash for side in search.sides if side.crash]
    distinct = {(each.kind, each.line): each for each in reversed(crashes)}
    return tuple(distinct.values())[:_MOST_CRASHES]


def _raised(crash: Crash) -> str:
    detail = f": {crash.message}" if crash.message else ""
    return f"on {brief(crash.input)} it raised {crash.kind} at line {crash.line}{detail}"


def _shown(arguments: Any) -> dict[str, Any]:
    plain = {name: as_plain(value) for name, value in arguments.items()}
    return {name: value if is_plain(value) else brief(value) for name, value in plain.items()}
