"""How the numbers of an output change with each draw."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dpcheck.core.operations import Value
from dpcheck.privacy.numeric import Reals
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.terms import Floats, Operand, Term, on_arrays


def slopes(runs: Runs, cells: Sequence[int]) -> Floats:
    """The slope of each of `cells` in each row's sample, by trace. NaN where it is not linear."""
    table = np.zeros((len(cells), len(runs.samples), len(runs)))
    for leaf, columns in runs.by_leaf():
        samples = runs.samples[:, columns]
        known: dict[Term, Value] = {}
        for place, cell in enumerate(cells):
            if cell < len(leaf.cells):
                for row, slope in _gradient(leaf.cells[cell], known, samples).items():
                    table[place, row, columns] = slope
    return table


def _gradient(cell: Value, known: dict[Term, Value], samples: Floats) -> dict[int, Reals]:
    """Reverse-mode differentiation, in all traces at once."""
    weights: dict[Term, Reals] = {cell: 1.0}
    gradient = {}
    for term in reversed(_in_order(cell, {})):
        weight = weights[term]
        if term.op == "var":
            gradient[term.args[0]] = weight
            continue
        partials = _partials(term, lambda arg: on_arrays(arg, known, samples.__getitem__))
        for arg, partial in zip(term.args, partials, strict=True):
            if type(arg) is Term and not arg.discrete:
                part = weight * partial
                if type(partial) is float and math.isnan(partial):
                    part = np.where(weight == 0, 0.0, part)
                weights[arg] = weights[arg] + part if arg in weights else part
    return gradient


def _in_order(term: Operand, done: dict[Term, None]) -> dict[Term, None]:
    """The terms that vary smoothly, each after its arguments."""
    if type(term) is Term and not term.discrete and term not in done:
        for arg in term.args:
            _in_order(arg, done)
        done[term] = None
    return done


def _partials(term: Term, value: Callable[[Operand], Value]) -> list[Reals]:
    op, args = term.op, term.args
    if op in ("add", "sub"):
        return [1.0, 1.0 if op == "add" else -1.0]
    if op == "ite":
        return [0.0, value(args[0]), ~value(args[0])]
    if op == "pick":
        return [0.0, *(value(args[0]) == place for place in range(len(args) - 1))]
    if op == "mul" and not all(type(arg) is Term for arg in args):
        return [np.nan if type(arg) is Term else float(arg) for arg in args[::-1]]
    if op == "div" and type(args[1]) is not Term:
        return [1 / float(args[1]), 0.0]
    return [np.nan] * len(args)
