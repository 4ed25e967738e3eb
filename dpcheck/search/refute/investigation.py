"""From a pair that failed to a finding that a person can act on."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeAlias

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Approximate
from dpcheck.privacy.neighbors import Pair
from dpcheck.report.candidates import Candidate
from dpcheck.report.failures import Finding, Stopped
from dpcheck.search.coupling.outcomes import NoCoupling
from dpcheck.search.pairs.sources import PairSource
from dpcheck.search.refute import scouting
from dpcheck.search.refute.amplify import amplified
from dpcheck.search.refute.shrink import shrink
from dpcheck.search.runner import Runner
from dpcheck.setup.options import Settings
from dpcheck.setup.values import size_of
from dpcheck.traces.limits import LimitReached
from dpcheck.witness.bounds import Witness
from dpcheck.witness.integrated.search import LEAST_EXCESS

# A pair that failed within these traces is shrunk with as many; more would make it slow.
MOST_SHRINKING_TRACES: Patience[int] = 200_000
# A replay that misses the fault with fewer traces than this is given more.
MOST_REPLAY_TRACES: Patience[int] = 500
# A pair whose runs make more draws than this is too slow to shrink, or to run many times.
MOST_DRAWS: Patience[int] = 2_500
MOST_SHRUNK_TWICE: Patience[int] = 32  # the size of a pair that the screen has trimmed already
# Shrinking ends once Z3 has seen this many traces: a measure of its time that a seed repeats.
MOST_SOLVER_TRACES: Patience[int] = 100
# It also ends after this many steps on new paths, as does the glancing at longer pairs.
MOST_SHRINKING_WORK: Patience[int] = 400_000
MOST_GLANCING_WORK: Patience[int] = 100_000
# Of the pairs that were glanced at, so many are scouted, if they promise this share of the claim.
MOST_SCOUTED: Patience[int] = 3
WORTH_SCOUTING: Patience[float] = 0.4
# A longer pair is glanced at only once a short one has promised as much.
SHORT_SIZE: Patience[int] = 8
# Scouting ends at an event that promises this share of the claim, or at a slow pair.
SURE: Patience[float] = 1.02
# An event is measured if all the runs that can be afforded should show this share of the claim.
WORTH_MEASURING: Patience[float] = 0.85
# No further pair is integrated after so many steps.
MOST_INTEGRATING_WORK: Patience[int] = 300_000

Scouted: TypeAlias = tuple[Candidate, scouting.Lead]


def investigate(
    failure: Stopped, runner: Runner, source: PairSource, settings: Settings
) -> Iterator[Finding]:
    """Ever better findings, so that the last one stands if time runs out."""
    finding = Finding(failure)
    yield finding
    slow = isinstance(failure.outcome, NoCoupling) and failure.outcome.effort.draws > MOST_DRAWS
    if isinstance(failure.outcome, NoCoupling) and not slow:
        shrinks = source.generated and failure.traces <= MOST_SHRINKING_TRACES
        shrinks &= not failure.candidate.trimmed or failure.candidate.size <= MOST_SHRUNK_TWICE
        for better in _simplified(failure, runner, settings, shrinks):
            yield (finding := Finding(better))
    candidates = [replace(failure.candidate, pair=finding.failure.pair), failure.candidate]
    with suppress(LimitReached):
        for candidate in _distinct(iter(candidates)):
            if found := _by_length(candidate, finding.failure, runner, settings):
                yield found
                return
        for candidate, lead in (
            () if slow else _leads(chain(candidates, source.amplified()), runner)
        ):
            seen = measure(candidate, lead, runner)
            if seen and (found := _witnessed(candidate, seen, finding.failure, runner)):
                yield found
                if seen.disproves:
                    return
        if found := _integrated(finding.failure, runner, settings, source.generated and not slow):
            yield found


def _simplified(
    failure: Stopped, runner: Runner, settings: Settings, shrinks: bool
) -> Iterator[Stopped]:
    """Failures of ever simpler pairs, and last the simplest with its explanation.

    Hasty tests lead the way. Only if their pair does not stand up is it shrunk again with care.
    """
    hastily = list(_shrunk(failure, runner, settings, hasty=True)) if shrinks else []
    if hastily and (explained := _explained(hastily[-1], hastily[-1].pair, runner)):
        yield explained
        return
    simplest = failure
    for simplest in _shrunk(failure, runner, settings, hasty=False) if hastily else ():
        yield simplest
    yield _explained(simplest, simplest.pair, runner) or simplest


def _shrunk(failure: Stopped, runner: Runner, settings: Settings, hasty: bool) -> Iterator[Stopped]:
    results: list[Stopped | None] = []
    solver_traces = runner.solver_traces + MOST_SOLVER_TRACES
    work = runner.work + MOST_SHRINKING_WORK

    def allowed(pair: Pair) -> bool:
        long_enough = min(map(size_of, pair)) >= min(settings.min_size, *map(size_of, failure.pair))
        if runner.solver_traces > solver_traces or runner.work > work:
            return False
        return long_enough and pair[0] != pair[1] and failure.candidate.setup.admits(*pair)

    def fails(pair: Pair) -> bool:
        results.append(runner.fails_again(failure, pair, hasty))
        return results[-1] is not None

    return (results[-1] or failure for _ in shrink(failure.pair, allowed, fails))


def _explained(failure: Stopped, pair: Pair, runner: Runner) -> Stopped | None:
    """The failure of `pair` with its least cost and unsat core, if it fails again.

    A few traces may miss the output at fault, so the replay gets as many as it takes to show it.
    """
    candidate, traces = replace(failure.candidate, pair=pair), failure.traces
    while True:
        result = runner.both_ways(candidate, traces, failure.seed, explain=True)
        if isinstance(result, Stopped):
            return result if isinstance(result.outcome, NoCoupling) else None
        if traces >= MOST_REPLAY_TRACES:
            return None
        traces *= 4


def _leads(candidates: Iterator[Candidate], runner: Runner) -> Iterator[Scouted]:
    """Two leads at most: the best, and that of the first candidate, for its lower bound."""
    distinct = _distinct(candidates)
    first = next(distinct, None)
    if first is None:
        return
    scouted = [(first, scout(first, runner))]
    if _share(scouted[0]) <= SURE and not scouted[0][1].slow:
        for candidate in _most_promising(distinct, scouted[0], runner):
            scouted.append((candidate, scout(candidate, runner)))
            if _share(scouted[-1]) > SURE:
                break
    best = max(scouted, key=lambda each: _share(each, hoped=True))
    if best is not scouted[0] and _share(best, hoped=True) > WORTH_MEASURING:
        yield best
    yield scouted[0]


def _distinct(candidates: Iterator[Candidate]) -> Iterator[Candidate]:
    seen = set()
    for candidate in candidates:
        if candidate.identity not in seen and candidate.pair[0] != candidate.pair[1]:
            seen.add(candidate.identity)
            yield candidate


def _most_promising(
    candidates: Iterator[Candidate], first: Scouted, runner: Runner
) -> list[Candidate]:
    """The few candidates that look best at a glance."""
    glances: list[Scouted] = []
    work = runner.work + MOST_GLANCING_WORK
    for candidate in candidates:
        if candidate.size > SHORT_SIZE and max(map(_share, [first, *glances])) < WORTH_SCOUTING:
            continue
        glances.append((candidate, scout(candidate, runner, glance=True)))
        if _share(glances[-1]) > SURE or glances[-1][1].slow or runner.work > work:
            break
    best = sorted(glances, key=_share, reverse=True)[:MOST_SCOUTED]
    return [each[0] for each in best if _share(each) > WORTH_SCOUTING]


def _share(scouted: Scouted, hoped: bool = False) -> float:
    """The share of the claim that a lead promises, or is `hoped` to show with more runs."""
    candidate, lead = scouted
    claim = candidate.setup.claim_at(*candidate.pair)
    return (lead.hope if hoped else lead.promise) / claim if claim else math.inf


def scout(candidate: Candidate, runner: Runner, glance: bool = False) -> scouting.Lead:
    """The most promising event on a candidate's pair."""
    sample = partial(runner.observer.sample, candidate.setup)
    return scouting.scout(sample, candidate.pair, candidate.claim(), candidate.size, glance)


def measure(candidate: Candidate, lead: scouting.Lead, runner: Runner) -> Witness | None:
    """The lower bound that fresh runs give for `lead`."""
    looks = lead.looks(candidate.claim())
    return runner.observer.counted(candidate.setup, lead.pair, lead.event, looks)


def _by_length(
    candidate: Candidate, failure: Stopped, runner: Runner, settings: Settings
) -> Finding | None:
    """A disproof of a claim with a delta, on the number of keys that the output shows."""
    claim = candidate.claim(settings.tolerance)
    if not isinstance(claim, Approximate) or claim.ceiling is None:
        return None
    seen = runner.observer.by_length(candidate.setup, candidate.pair)
    if seen is None or seen.bounds.epsilon_lower_bound <= claim.ceiling + LEAST_EXCESS:
        return None
    return _witnessed(candidate, seen, failure, runner)


def _integrated(
    failure: Stopped, runner: Runner, settings: Settings, amplifies: bool
) -> Finding | None:
    """A disproof on an output that is too rare to count, on the failing pair or on one like it."""
    setup, outcome, work = failure.candidate.setup, failure.outcome, 0
    suspects = (outcome.shape,) if isinstance(outcome, NoCoupling) else ()
    others = (
        pair
        for pair in (amplified(failure.pair) if amplifies and suspects else ())
        if max(map(size_of, pair)) <= (settings.max_size or math.inf) and setup.admits(*pair)
    )
    pairs = chain([failure.pair], others)
    for candidate in _distinct(replace(failure.candidate, pair=pair) for pair in pairs):
        claim = candidate.claim(settings.tolerance)
        if claim.limit is None or work > MOST_INTEGRATING_WORK:
            break
        seen, spent = runner.observer.by_integration(setup, candidate.pair, suspects)
        work += spent
        if seen and (finding := _witnessed(candidate, seen, failure, runner)):
            return finding
    return None


def _witnessed(
    candidate: Candidate, seen: Witness, failure: Stopped, runner: Runner
) -> Finding | None:
    """The finding for a witness on the candidate's pair.

    A pair other than the failure's must disprove the claim.
    """
    pair = seen.pair
    same_pair = candidate.setup is failure.candidate.setup and failure.pair in (pair, pair[::-1])
    if seen.disproves and not (same_pair and pair == failure.pair):
        if isinstance(failure.outcome, NoCoupling):
            explained = _explained(replace(failure, candidate=candidate), pair, runner)
            if explained is None and not same_pair:
                return None
            failure = explained or failure
        else:
            failure = replace(failure, candidate=candidate, pair=pair)
    elif not same_pair:
        return None
    return Finding(failure, seen)
