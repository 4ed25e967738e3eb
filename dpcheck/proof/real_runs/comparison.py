"""Compares what a proof rests on with real runs: each draw, the output and any exception."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, zip_longest
from random import Random
from typing import TypeAlias

from dpcheck.constants import Coverage, Margin, Patience
from dpcheck.core import analysis, forms, operations
from dpcheck.core.operations import Value
from dpcheck.inputs.code_constants import find_constants
from dpcheck.inputs.drafts import Drafter
from dpcheck.inputs.spaces import Palette
from dpcheck.lang import Mechanism
from dpcheck.privacy.neighbors import is_number, magnitude, numbers_in
from dpcheck.proof.claims import Covered
from dpcheck.proof.real_runs import samples
from dpcheck.proof.real_runs.original import AtTail, Original
from dpcheck.proof.real_runs.playback import Playback, Raises, TailInputs, Unmodelled
from dpcheck.proof.real_runs.premises import uncovered_pair
from dpcheck.proof.real_runs.samples import Sample
from dpcheck.proof.real_runs.scripted import Drawn, Key, Script, TooLong
from dpcheck.proof.running.tails import Tail
from dpcheck.proof.running.values import Absent
from dpcheck.setup.layouts import DictOf, ListOf, nesting
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import length_of, shortened
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.draws import families_in
from dpcheck.traces.symbolic.paths import copied

Planned: TypeAlias = tuple[Covered, int, Sample]  # a case, one of its two sides, and an input

# Numbers agree within this share of their size, or of the size of the input's numbers together.
_ROUNDING: Margin[float] = 1e-9
_STEPS: Patience[int] = 20_000  # rounds and items of one run, and so many more for each record
_STEPS_PER_RECORD: Patience[int] = 40
_PYTHONS_STEPS: Patience[int] = 10  # times as many, as it also counts loops that the model unrolls
_SHORTER: Coverage[int] = 4  # times, where a run on a long input takes more steps than that
_ENDS: Coverage[int] = 4  # cases of a proof size by size that are run: the first, and the last
_KEYS: dict[bool, tuple[Key, ...]] = {True: ("order",), False: ("repeat", "centre")}
_ENDLESS = object()
_SHOWN: Coverage[int] = 60  # characters of a value in a message


@dataclass(frozen=True)
class Mismatch:
    """What differs, in words; and the setting and the input of the run, if one run showed it."""

    text: str
    run: tuple[Setup, Value] | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Agreement:
    """So many `runs` agreed, on inputs up to the `longest`; or else this is the `mismatch`."""

    runs: int = 0
    longest: int = 0
    mismatch: Mismatch | None = None


def held_to_real_runs(
    mechanism: Mechanism, covered: list[Covered], largest: int | None
) -> Agreement:
    """Whether the cases of a proof agree with CPython, and cover sizes up to `largest`, or all."""
    comparison = Comparison(mechanism, Random(covered[0].claimant.settings.seed))
    for setting, claimant in enumerate(dict.fromkeys(each.claimant for each in covered)):
        own, setup = [each for each in covered if each.claimant is claimant], claimant.setup
        limits = setup.relation.low, setup.relation.high
        constants = find_constants(mechanism.core, setup.arguments, limits)
        drafter = Drafter(setup, claimant.layout, constants, claimant.settings)
        if mismatch := comparison.of_runs(own, drafter.palette, first=not setting):
            return Agreement(mismatch=mismatch)
        judged = [each for each in own if each.proof or each.inner is not None]
        if pair := uncovered_pair(judged, drafter, largest, comparison.rng):
            left, right = map(_shown, pair)
            return Agreement(
                mismatch=Mismatch(f"it does not cover the neighbours {left} and {right}")
            )
    if not comparison.runs:
        return Agreement(mismatch=Mismatch("no real run was short enough to be compared with it"))
    return Agreement(comparison.runs, comparison.longest)


class Comparison:
    """Counts the `runs` that have agreed so far, and keeps the size of the `longest`."""

    def __init__(self, mechanism: Mechanism, rng: Random) -> None:
        self.rng, self.runs, self.longest = rng, 0, 0
        self._original = cache(lambda tail: Original(mechanism, tail))
        self._values: dict[str, Value] = {}  # of the model's terms, in the last run that agreed
        self._playbacks: dict[tuple[int, int], Playback] = {}

    def of_runs(self, covered: list[Covered], palette: Palette, *, first: bool) -> Mismatch | None:
        """The first mismatch. Long inputs are tried in full under the `first` setting alone."""
        outgrowing = self._outgrowing(covered, palette) if first else ()
        for case, side, sample in chain(_planned(covered, palette, first), outgrowing):
            while True:
                try:
                    if mismatch := self._mismatch(case, side, sample, palette):
                        return mismatch
                    break
                except TooLong:
                    if case.runs.size is not None or sample.length <= max(samples.SHORT_SIZES):
                        break
                    longer = "records" if sample.records > sample.inner else "inner"
                    sample = replace(sample, **{longer: sample.length // _SHORTER})
        return None

    def _outgrowing(self, covered: list[Covered], palette: Palette) -> Iterator[Planned]:
        """Two runs that show how the model's numbers grow, and one on which they outgrow floats."""
        case = next((each for each in covered if each.inner is None and each.runs.pair.size), None)
        if case is None:
            return
        seen = []
        for size in (samples.LONG_SIZE // 2, samples.LONG_SIZE):
            self._values = {}
            yield case, 0, Sample(size, 1, 1)
            seen.append(self._values)
        if size := samples.outgrowing_size(seen[0], seen[1], samples.LONG_SIZE):
            yield case, 0, Sample(size, 1, 1)

    def _mismatch(
        self, case: Covered, side: int, sample: Sample, palette: Palette
    ) -> Mismatch | None:
        runs, arguments = case.runs, case.claimant.setup.arguments
        unknowns = samples.values_for(runs.pair, side, sample, palette, self.rng)
        if unknowns is None:
            return None
        if (id(runs), side) not in self._playbacks:
            symbols = samples.unknowns_of(runs.pair)
            self._playbacks[id(runs), side] = Playback(
                runs.pair.sides[side], runs.events[side], symbols
            )
        playback, seed = self._playbacks[id(runs), side], self.rng.getrandbits(30)
        least = case.claimant.settings.min_size
        steps = _STEPS + _STEPS_PER_RECORD * max(sample.length, least)
        try:
            private = playback.input(unknowns, Script(seed, steps, "order"))
            # No one key suits every way to rearrange draws, so a mismatch must show under each.
            for key in _KEYS[playback.in_order]:
                model, real = Script(seed, steps, key), Script(seed, _PYTHONS_STEPS * steps, key)
                expected = playback.outcome(unknowns, model)
                found = _outcome(self._original(runs.tail), runs.tail, private, arguments, real)
                slack = _ROUNDING * (1 + sum(map(magnitude, numbers_in(private))))
                difference = _unlike_draws(real, model, playback, slack)
                if not difference and _agree(found, expected, slack):
                    self._values = model.values
                    self.runs, self.longest = self.runs + 1, max(self.longest, length_of(private))
                    return None
        except (Unmodelled, LimitReached):
            return None
        except OverflowError:
            raise TooLong from None
        outcomes = f"Python {_ending(found)}, where the prover's model {_ending(expected)}"
        short = len(repr(private)) <= _SHOWN
        where = repr(private) if short else f"an input of size {length_of(private):,}"
        return Mismatch(f"on {where}, {difference or outcomes}", (case.claimant.setup, private))


def _planned(covered: list[Covered], palette: Palette, first: bool) -> Iterator[Planned]:
    """The runs to compare. The sides of the cases for any size take turns at the samples."""
    layout, program = covered[0].claimant.layout, covered[0].claimant.program
    # Beside huge numbers floats lose continuous noise, as every proof says that it assumes away.
    whole = all(family.support.whole for family in families_in(program))
    short = list(samples.short_samples(palette, huge=whole))
    sized = [each for each in covered if each.inner is not None]
    for case in dict.fromkeys(sized[:_ENDS] + [each for each in sized if each.proof][-_ENDS:]):
        for turn, sample in enumerate(short):
            side, way = turn % 2, case.runs.pair.way
            records = (case.runs.size or 0) + min(way) - way[side]
            yield case, side, replace(sample, records=records, inner=case.inner or 0)
    sides = [(case, side) for case in covered if case.inner is None for side in (0, 1)]
    for offset in (0, 1) if sides else ():
        yield from ((*sides[(k + offset) % len(sides)], x) for k, x in enumerate(short))
    listed = isinstance(layout, ListOf | DictOf)
    if sides and nesting(layout):
        nested, stops_early = nesting(layout) > listed, _may_stop_early(program)
        every = samples.long_samples(palette, nested=nested, stops_early=stops_early)
        long = (each for each in every if listed or each.inner == each.length)
        for k, sample in enumerate(x for x in long if first or x.length == samples.LONG_SIZE):
            yield *sides[k % len(sides)], sample


def _may_stop_early(program: forms.Program) -> bool:
    """Whether the values may decide when one of the author's loops ends."""
    loops = (x for x in analysis.all_forms(program) if isinstance(x, forms.Each | forms.While))
    parts = (part for loop in loops if loop.span.line for part in analysis.walk(loop))
    return any(isinstance(part, forms.While | forms.Jump) for part in parts)


def _outcome(
    original: Original, tail: Tail | None, private: Value, arguments: Value, script: Script
) -> Value:
    """What a real run gives, in the form that the model has for it."""
    try:
        result = original.run(copied(private), copied(dict(arguments)), script)
        if tail and isinstance(result, AtTail):
            values = [result.variables.get(name, Absent.UNBOUND) for name in tail.whole]
            return TailInputs([*values, *(len(result.variables[x]) for x in tail.measured)])
    except Exception as error:  # the mechanism's own, which is an outcome like any other
        return Raises(type(error).__name__)
    except TooLong:  # although the model's run has ended
        return _ENDLESS
    return result


def _agree(real: Value, model: Value, slack: float) -> bool:
    if isinstance(model, Raises):  # the model does not know the kind of every exception
        known = model.kind in operations.EXCEPTIONS
        return isinstance(real, Raises) and (real == model or not known)
    if isinstance(model, TailInputs):
        return isinstance(real, TailInputs) and _agree(real.values, model.values, slack)
    if isinstance(model, dict):
        return isinstance(real, dict) and _agree([*real.items()], [*model.items()], slack)
    if isinstance(model, list | tuple | range):
        kinds = tuple if isinstance(model, tuple) else (list, range)
        alike = isinstance(real, kinds) and len(real) == len(model)
        return alike and all(_agree(*both, slack) for both in zip(real, model, strict=True))
    if type(real) is not type(model):
        return False
    return bool(real == model) or (is_number(real) and _close(real, model, slack))


def _close(a: Value, b: Value, slack: float) -> bool:
    if a == b or (a != a and b != b):
        return True
    if type(a) is type(b) is int or math.inf in (magnitude(a), magnitude(b)):
        return False
    return math.isclose(a, b, rel_tol=_ROUNDING, abs_tol=slack)


def _is_like(real: Drawn, model: Drawn, slack: float) -> bool:
    same_centre = real.call == model.call and _close(real.centre, model.centre, slack)
    return same_centre and _close(real.parameter, model.parameter, 0)


def _unlike_draws(real: Script, model: Script, playback: Playback, slack: float) -> str | None:
    """A draw that one of the two runs makes, and the other should but does not."""
    if real.draws == model.draws:
        return None
    if playback.in_order:
        for at, (ours, theirs) in enumerate(zip_longest(real.draws, model.draws), start=1):
            if not (ours and theirs and _is_like(ours, theirs, slack)):
                ours, theirs = (_described(each) for each in (ours, theirs))
                return f"draw {at:,} is {ours} in Python, and {theirs} in the prover's model"
        return None
    needed = [draw for at, draw in enumerate(model.draws) if at not in model.spare]
    if lone := _without_partner(needed, real.draws, slack):
        return f"the prover's model draws {_described(lone)}, and Python does not"
    if not playback.moves_draws and (lone := _without_partner(real.draws, model.draws, slack)):
        return f"Python draws {_described(lone)}, and the prover's model does not"
    return None


def _without_partner(draws: list[Drawn], others: list[Drawn], slack: float) -> Drawn | None:
    ordered = sorted(set(others), key=lambda each: each.centre)
    for draw in dict.fromkeys(draws):
        margin = 2 * (slack + _ROUNDING * magnitude(draw.centre))
        start, end = (
            bisect_left(ordered, draw.centre + side * margin, key=lambda each: each.centre)
            for side in (-1, 1)
        )
        if not any(_is_like(draw, other, slack) for other in ordered[start:end]):
            return draw
    return None


def _described(draw: Drawn | None) -> str:
    if draw is None:
        return "missing"
    centre, parameter = float(draw.centre), float(draw.parameter)
    return f"{draw.call} noise with centre {centre:.10g} and parameter {parameter:.10g}"


def _ending(outcome: Value) -> str:
    if outcome is _ENDLESS:
        return "does not seem to end"
    if isinstance(outcome, Raises):
        return f"raises {outcome.kind}"
    if isinstance(outcome, TailInputs):
        return f"has the values {_shown(outcome.values)} after its last draw"
    return f"returns {_shown(outcome)}"


def _shown(value: Value) -> str:
    return shortened(repr(value), _SHOWN)
