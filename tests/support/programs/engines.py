"""Each engine, held to a run of CPython's. All that is known of their insides is in this file.

An engine is made from a mechanism and its `Program`. Given an input, the seed of the noise and
CPython's run, it returns a `Difference` or None, or raises `Declined`.
"""

import math
from fractions import Fraction
from functools import cache, partial
from itertools import count
from unittest import mock

import numpy as np

from dpcheck import AddRemove, noise
from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.privacy.families import UNIFORM
from dpcheck.proof.real_runs import samples, scripted
from dpcheck.proof.real_runs.playback import Playback, Raises, Unmodelled
from dpcheck.proof.rules.inputs import neighbors
from dpcheck.proof.running import walker
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.values import Unsupported
from dpcheck.setup.layouts import parse_layout
from dpcheck.traces import shapes
from dpcheck.traces.batch.traces import LOST
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.compiler import compile_program, frame_for
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import Exemptions, until_settled
from dpcheck.traces.symbolic.vocabulary import Strategy, Vocabulary
from support.programs.generator import PUBLIC
from support.programs.matching import (
    Declined,
    Difference,
    Precision,
    chances_of,
    close,
    under_every_matching,
    unlike_outcomes,
)
from support.programs.reference import Raised, Script, scripted_run

_ROUNDING = 1e-9
_MODEL_STEPS, _PLAYBACK_STEPS = 3_000, 5_000
_FAR = 5  # the noise of a spare draw, which would show in the output if it mattered
_COLUMNS = 4  # runs that the traces make at once, enough for them to be made as arrays


def plain_run(mechanism, program):
    """Everything is as in Python, to the last bit and in the same order."""

    def compare(values, seed, python):
        script = Script(seed)
        with mock.patch.multiple(noise, **script.samplers()):
            run = scripted_run(mechanism, values, script)
        if isinstance(run.outcome, Raised):
            own = (
                run.outcome.kind == "AssertionError" or f"raise {run.outcome.kind}" in program.body
            )
            outcome = Raised(run.outcome.kind, run.outcome.message, own)
        else:
            outcome = run.outcome
        if repr(run.draws) != repr(python.draws):
            return Difference("draws", f"Python draws {python.draws}, and the engine {run.draws}")
        changed = unlike_outcomes(python.private, run.private)
        return changed or unlike_outcomes(python.outcome, outcome)

    return compare


def traces(mechanism, program, *, merges):
    """A draw is made when it is first read, if ever, and merged arms draw on both sides.

    Outputs are held in floats, so equal numbers are one output. True and 1 are two.
    """
    code, exemptions = compile_program(mechanism.core), Exemptions()
    strategy = Strategy(merges=merges, recentres=False)
    precision = Precision(_ROUNDING, ((int, float, Fraction),))
    moves = _adds_pure_noise(mechanism.program)

    def compare(values, seed, python):
        columns = _COLUMNS if seed % 2 else 1

        def attempt():
            frame = frame_for(mechanism.core, list(values), {"c": PUBLIC})
            paths = Tree(code, frame, Vocabulary(strategy, exemptions))

            def once(matching):
                supply = _Supply(matching, spare=merges, moves=moves)
                runs = walk(paths, columns, supply, random=columns)
                if not paths.vocabulary.made_merges:  # so no arm has drawn in vain
                    matching.strays += matching.spares
                if runs.leaf_of[0] == LOST:
                    return Difference("output", "the engine loses the run")
                return unlike_outcomes(python.outcome, _traced_outcome(runs), precision)

            return under_every_matching(python.draws, once)

        try:
            return until_settled(attempt)
        except LimitReached as limit:
            raise Declined(str(limit)) from None

    return compare


def _adds_pure_noise(program):
    """Whether some centre is written as 0. The traces take what is added to it for the centre."""
    nodes = (node for function in program.functions.values() for node in tree.walk(function))
    centres = (n.value for n in nodes if isinstance(n, tree.Argument) and n.name == "center")
    return any(isinstance(each, tree.Constant) and each.value == 0 for each in centres)


def _traced_outcome(runs):
    shape = runs.shape(0)
    if isinstance(shape, shapes.Raised):
        has_noise = bool(runs.leaf(0).cells)  # which the message shows by a stand-in
        return Raised(shape.kind, None if has_noise else shape.message, shape.deliberate)
    return shapes.fill(shape, runs.values[runs.holes[:, 0], 0].tolist())


class _Supply:
    """Gives every column the same samples."""

    def __init__(self, matching, *, spare, moves):
        self._matching, self._spare, self._moves = matching, spare, moves

    def many(self, slot, columns, centre, width):
        first = centre if slot.varies else np.ravel(centre)[0]
        return np.full(len(columns), self.one(slot, 0, first, np.ravel(width)[0]))

    def one(self, slot, column, centre, width):
        if slot.family is UNIFORM:
            offer, default, what = self._shares, 0.5, "a coin with a noisy bias"
        elif slot.law is not None:
            chances = np.exp(centre[:, 0] if slot.varies else slot.law.log_chances).tolist()
            offer, default, what = partial(self._outcomes, chances), 0, f"a choice by {chances}"
        else:
            offer, default = partial(self._samples, slot.family, centre, width), centre + _FAR
            what = f"{slot.family.call} noise of width {width} about {centre}"
        value = self._matching.take(offer, what, self._spare)
        return float(default if value is None else value)

    def _shares(self, draw):
        return [draw.share] if draw.call == "bernoulli" else []

    def _outcomes(self, chances, draw):
        theirs = chances_of(draw)
        alike = len(theirs) == len(chances) and all(map(close, theirs, chances))
        return [draw.value] if alike else []

    def _samples(self, family, centre, width, draw):
        if (draw.call, draw.keyword) != (family.call, family.keyword):
            return []
        stretch = width / family.width(float(draw.parameter))
        if self._moves and draw.centre == 0:
            return [centre + sign * stretch * draw.value for sign in (1, -1)]
        return [centre + draw.value] if close(stretch, 1) and close(centre, draw.centre) else []


def model(mechanism, program, *, any_size):
    """The prover's events for one of two neighbours, played on the input.

    For any size, every other program gets the neighbour that lacks a record, whose loops wait.
    """
    layout = parse_layout(f"list[{program.item}]")
    side = program.seed // 2 % 2 if any_size else 0

    @cache
    def modelled(size, lacking):
        pair = next(neighbors(layout, AddRemove(), size, 0))
        steps, private = count(), pair.sides[lacking]

        def spend():
            if next(steps) > _MODEL_STEPS:
                raise Declined("the model takes too many steps")

        machine = Machine("left", {}, pair.paces[lacking], spend)
        try:
            events = walker.run(mechanism.core, machine, private, {"c": PUBLIC}, size, None)
        except (Declined, Unsupported, RecursionError):
            return None
        return pair, Playback(private, events, samples.unknowns_of(pair))

    def compare(values, seed, python):
        lacking = side if values else 1  # an empty input is the shorter of two neighbours
        if (found := modelled(None if any_size else len(values) + lacking, lacking)) is None:
            raise Declined("no model")
        pair, playback = found
        gap = seed % (len(values) + lacking)
        row = [*values[:gap], *[7] * lacking, *values[gap:]]
        unknowns = dict.fromkeys(pair.parts, lambda at: row[int(at)] if 0 <= at < len(row) else 0)
        unknowns |= {pair.size: lambda: len(row), pair.marks[0].data: lambda: gap}
        assert playback.input(unknowns, _ModelScript(None, seed, False)) == values

        def once(matching):
            script = _ModelScript(matching, seed, playback.in_order)
            outcome = playback.outcome(unknowns, script)
            if isinstance(outcome, Raises):
                outcome = Raised(outcome.kind if outcome.kind in operations.EXCEPTIONS else None)
            found = unlike_outcomes(python.outcome, outcome, Precision(_ROUNDING))
            if not found and matching.unused and not playback.moves_draws:
                return Difference("draws", f"the engine does not draw {matching.unused}")
            return found

        try:
            return under_every_matching(python.draws, once)
        except (Unmodelled, LimitReached):
            raise Declined("no model") from None

    def compare_or_give_up(*arguments):
        try:
            return compare(*arguments)
        except scripted.TooLong:
            return Difference("output", "the model's run does not end")

    return compare_or_give_up


class _ModelScript:
    """What a `Playback` asks of its script. If the draws are `in_order`, only the next will do."""

    def __init__(self, matching, seed, in_order):
        self._matching, self._seed, self._in_order = matching, seed, in_order
        self._steps = _PLAYBACK_STEPS

    def tick(self, steps=1):
        self._steps -= steps
        if self._steps < 0:
            raise scripted.TooLong
        return True

    def place(self, count):
        return self._seed % max(count, 1)

    def draw(self, family, centre, parameter, outcomes=0, spare=False):
        following = next(iter(self._matching.unused.values()), None)

        def offer(draw):
            theirs = draw.centre
            if isinstance(theirs, list):  # the model has the gap between two of the scores
                same_count = len(theirs) == outcomes
                theirs = theirs[self.place(outcomes)] - theirs[0] if same_count else math.nan
            alike = (draw.call, draw.keyword) == (family.call, family.keyword)
            alike = alike and close(theirs, centre) and close(draw.parameter, parameter)
            return [draw.value] if alike and (draw is following or not self._in_order) else []

        what = f"{family.call} noise with {family.keyword} {parameter} about {centre}"
        value = self._matching.take(offer, what, spare)
        return 0 if value is None else value


ENGINES = {
    "run": plain_run,
    "paths": partial(traces, merges=False),
    "merged": partial(traces, merges=True),
    "one-size": partial(model, any_size=False),
    "any-size": partial(model, any_size=True),
}
