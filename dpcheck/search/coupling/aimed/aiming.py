"""Adds every kind of aimed trace to the random ones."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from dpcheck.constants import Coverage
from dpcheck.search.coupling.aimed.corners import corner_samples
from dpcheck.search.coupling.aimed.habits import Habit, keeping, lopsided, repetitions
from dpcheck.search.coupling.aimed.rare import rare_samples
from dpcheck.search.coupling.aimed.telltale import MANY_DRAWS, telltale_samples
from dpcheck.search.coupling.smt import Solver
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import LOST, Runs, joined_runs
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.kernel.examination import Examination, finished
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.vocabulary import RowName, Vocabulary
from dpcheck.traces.terms import Floats

_STRESSED_SHARE: Coverage[int] = 4  # one stressed trace for so many random ones
_STRESSED_RANGE: Coverage[tuple[int, int]] = 4, 1024


def add_aimed(
    examination: Examination,
    pair: TreePair,
    solver: Solver,
    suspects: Mapping[RowName, Floats],
    work: int,
    thorough: bool,
) -> list[Habit]:
    """Add `suspects`, and then the traces of each other kind.

    The last to be added are the first that Z3 sees. Gives habits with which a run did not end.
    """
    tree, random, endless = pair.left, examination.runs, list[Habit]()

    def add(samples: Floats, stressed: bool = False) -> Runs:
        runs = walk(tree, samples.shape[1], NoiseSource(pair.rng, samples, stressed))
        examination.add(runs := finished(pair, runs))
        return runs

    def keep(habits: list[Habit]) -> Runs:
        runs = keeping(pair, habits)
        endless.extend(compress(habits, runs.forms == LOST))
        examination.add(runs := runs.take(runs.forms != LOST))
        return runs

    if suspects:
        add(_by_row(suspects, tree.vocabulary))
    with tree.allowing(work // _STRESSED_SHARE):
        add(np.zeros((0, int(np.clip(len(random) // _STRESSED_SHARE, *_STRESSED_RANGE)))), True)
    if len(tree.nodes) > 1:
        keep(repetitions(examination.runs))
    if len(tree.nodes) > 1 or len(pair.families) >= MANY_DRAWS:
        starts = joined_runs(random.take([0]), keep(lopsided(random.leaf(0))))
        longest = np.isnan(starts.samples).sum(axis=0).argmin()
        add(telltale_samples(pair, starts.take([longest]), thorough))
    for samples in rare_samples(pair, lambda: examination.runs, solver):
        if len(rare := add(samples)):
            keep(repetitions(rare))
    corners = corner_samples(pair, examination.runs)
    with tree.allowing(work // _STRESSED_SHARE):
        add(corners)
    return endless


def _by_row(samples: Mapping[RowName, Floats], vocabulary: Vocabulary) -> Floats:
    rows = [vocabulary.row(name) for name in samples]
    table = np.full((len(vocabulary.families), len(next(iter(samples.values())))), np.nan)
    table[rows] = list(samples.values())
    return table
