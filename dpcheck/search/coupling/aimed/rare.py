"""Traces for the branches that no random or stressed run took, found by Z3."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.privacy.families.family import Support
from dpcheck.privacy.smtlib import joined, numeral
from dpcheck.search.coupling.smt import Constraints, Solver, SolverGaveUp
from dpcheck.search.coupling.smt_terms import Writer
from dpcheck.traces.batch.traces import Runs, side_by_side
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.paths import Node, Tree
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import Floats, Kind, Term, on_arrays, subterms

_ROUNDS: Coverage[int] = 3  # a rare branch may hide another
_MOST_TARGETS = Cutoff(6, "untaken branches not aimed at")  # of each kind, in a round
# Those with the most traces are searched.
_PATHS_SEARCHED = Cutoff(2, "paths not searched for untaken branches that were merged")
_COLUMNS_SEARCHED: Coverage[int] = 1024
# A small share of what a coupling may take.
_WORK = Cutoff(200_000, "untaken branches that Z3 could not aim at in time")
# Z3's answer may lie on a tie, which real noise never does. These shakes, in widths, take it off.
_SHAKES: Coverage[Any] = np.outer((1.0, -1.0), 10.0 ** -np.arange(2, 12, 2)).ravel()

Target = tuple[Node, Term, float]  # on the path to the node, the test is to have the value


def rare_samples(pair: TreePair, so_far: Callable[[], Runs], solver: Solver) -> Iterator[Floats]:
    """Samples that take branches which the runs `so_far` did not, in rounds."""
    tree, tried = pair.left, set[Target]()
    for _ in range(_ROUNDS):
        tables, waiting, skips = [np.zeros((0, 0))], 0, Skips()
        for targets in (_untaken_forks(tree, so_far()), _untaken_merges(so_far(), skips)):
            new = [target for target in targets if target not in tried]
            waiting += len(new[_MOST_TARGETS.at :])
            for target in new[: _MOST_TARGETS.at]:
                tried.add(target)
                with solver.constraints(tree.deadline) as constraints:
                    try:
                        tables.append(_reach(constraints, tree, target, pair.rng))
                    except SolverGaveUp:
                        pair.skips.add(_WORK)
        samples = side_by_side(*tables)
        if not samples.size:
            break
        yield samples
    else:
        waiting = len(
            {*_untaken_forks(tree, so_far()), *_untaken_merges(so_far(), Skips())} - tried
        )
    pair.skips.update(skips)
    pair.skips.add(_MOST_TARGETS, waiting)


def _untaken_forks(tree: Tree, runs: Runs) -> Iterator[Target]:
    """For each side of a branch that none of `runs` took, the first and the last fork there.

    That an earlier test has grown it is no help, as its traces are gone.
    """
    passed: set[Node] = set()
    for leaf in runs.leaves:
        node: Node | None = leaf.node
        while node is not None and node not in passed:
            passed.add(node)
            node = node.parent
    taken = {(*_branch(node.parent), node.decision) for node in passed if node.parent}
    ends: dict[tuple[Any, ...], list[Node]] = {}
    for fork in tree.nodes:
        for side in (0.0, 1.0) if fork.test is not None and fork.test.kind is Kind.BOOL else ():
            if (way := (*_branch(fork), side)) not in taken:
                ends.setdefault(way, []).append(fork)
    for way, nodes in ends.items():
        yield from ((n, n.test, way[-1]) for n in dict.fromkeys((nodes[0], nodes[-1])) if n.test)


def _branch(fork: Node) -> tuple[Any, ...]:
    return fork.line, fork.site, fork.guard


def _untaken_merges(runs: Runs, skips: Skips) -> Iterator[Target]:
    if not any(leaf.merged_lines or leaf.terms for leaf in runs.leaves):
        return
    paths = sorted(runs.by_leaf(), key=lambda path: -len(path[1]))
    skips.add(_PATHS_SEARCHED, sum(bool(p[0].merged_lines) for p in paths[_PATHS_SEARCHED.at :]))
    for leaf, columns in paths[: _PATHS_SEARCHED.at]:
        samples = runs.samples[:, columns[-_COLUMNS_SEARCHED:]]
        known: dict[Term, Floats] = {}
        roots = [*leaf.cells, *(slot.centre for slot in leaf.slots.values())]
        for test in dict.fromkeys(term.args[0] for term in subterms(*roots) if term.op == "ite"):
            values = on_arrays(test, known, samples.__getitem__)
            if values.all() or not values.any():
                yield leaf.node, test, float(not values[0])


def _reach(
    constraints: Constraints, tree: Tree, target: Target, rng: np.random.Generator
) -> Floats:
    end, test, value = target
    writer, path = Writer(constraints, lambda term, args: constraints.fresh()), end.path()
    slots = [slot for node in path for slot in node.slots]
    for slot in slots:
        writer.samples[slot.row] = constraints.fresh()
        constraints.require(_possible(slot, writer))
    for node, following in pairwise(path):
        constraints.require(writer.takes(node.test, following.decision))  # type: ignore[arg-type]
    constraints.require(writer.takes(test, value))
    if not constraints.satisfiable(work=_WORK.at):
        return np.zeros((0, 0))
    model = constraints.values(list(writer.samples.values()))
    samples = np.full((len(tree.vocabulary.families), len(_SHAKES)), np.nan)
    for slot in slots:
        samples[slot.row] = float(model[writer.samples[slot.row]])
        if slot.family.support.movable and not slot.family.support.whole:
            width = (
                1.0 if type(slot.parameter) is Term else slot.family.width(float(slot.parameter))
            )
            shaken = samples[slot.row] + _SHAKES * width * rng.uniform(-1, 1, len(_SHAKES))
            samples[slot.row] = np.where(shaken == samples[slot.row], np.nan, shaken)
    return samples


def _possible(slot: DrawSlot, writer: Writer) -> str:
    sample = writer.samples[slot.row]
    if slot.law is not None:
        values = slot.law.values.tolist()
        if len(values) > 2 and values == list(range(len(values))):  # Z3 is slow on long lists
            return Support(whole=True, low=0, high=len(values) - 1).for_z3(sample)
        return joined("or", [f"(= {sample} {numeral(x)})" for x in values], "false")
    return slot.family.support.for_z3(f"(- {sample} {writer.write(slot.centre)})")
