"""Adds every kind of aimed trace to the random ones."""

from collections.abc import Mapping

import numpy as np

from dpcheck.constants import Coverage
from dpcheck.interpret.batch.sampling import NoiseSource
from dpcheck.interpret.batch.traces import side_by_side
from dpcheck.interpret.batch.walking import walk
from dpcheck.interpret.symbolic.vocabulary import RowName, Vocabulary
from dpcheck.interpret.terms import Floats
from dpcheck.tester.coupling.aimed.corners import corner_samples
from dpcheck.tester.coupling.aimed.extremes import extreme_samples
from dpcheck.tester.coupling.aimed.greedy import greedy_samples
from dpcheck.tester.coupling.aimed.rare import rare_samples
from dpcheck.tester.coupling.smt import Solver
from dpcheck.tester.kernel.examination import Examination, finished
from dpcheck.tester.kernel.shifts import TreePair

_STRESSED_SHARE: Coverage[int] = 4  # one stressed trace for so many random ones
_STRESSED_RANGE: Coverage[tuple[int, int]] = 4, 1024


def add_aimed(
    examination: Examination,
    pair: TreePair,
    solver: Solver,
    suspects: Mapping[RowName, Floats],
    work: int,
    thorough: bool,
) -> list[int]:
    """Add `suspects`, stressed and extreme traces, those of untaken branches, and corners.

    Gives the lopsided ways in which a run did not end.
    """
    tree, random = pair.left, examination.runs

    def add(samples: Floats, stressed: bool = False) -> None:
        if count := samples.shape[1]:
            source = NoiseSource(pair.rng, samples, stressed)
            examination.add(finished(pair, walk(tree, count, source)))

    if suspects:
        add(_by_row(suspects, tree.vocabulary))
    extremes, endless = extreme_samples(pair, random.samples)
    if thorough:
        extremes = side_by_side(extremes, greedy_samples(pair))
    blank = np.zeros((0, int(np.clip(len(random) // _STRESSED_SHARE, *_STRESSED_RANGE))))
    with tree.allowing(work // _STRESSED_SHARE):
        add(side_by_side(blank, extremes), stressed=True)
    for samples in rare_samples(pair, lambda: examination.runs, solver):
        add(samples)
    corners = corner_samples(pair, examination.runs)
    with tree.allowing(work // _STRESSED_SHARE):
        add(corners)
    return endless


def _by_row(samples: Mapping[RowName, Floats], vocabulary: Vocabulary) -> Floats:
    rows = [vocabulary.row(name) for name in samples]
    table = np.full((len(vocabulary.families), len(next(iter(samples.values())))), np.nan)
    table[rows] = list(samples.values())
    return table
