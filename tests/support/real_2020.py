"""Look inside a 2020 release, or the miniature of one, through the guarded process."""

import importlib
import inspect
import shutil
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from das_adapter.releases.child import guarded
from das_adapter.releases.production import adapt, stages
from das_adapter.topdown.v2020.descend import given_step
from support.later_das import write_miniature
from support.releases import MINIATURE

PL94_CONFIG = "configs/production/pl94/person_US.ini"
HEADER = "TABBLKST,TABBLKCOU,TABTRACTCE,TABBLKGRPCE,TABBLK,HU100,PLACEFP,COUSUBFP,AIANNHCE"
# Alabama is split by a reservation, and by a statistical area that does not count. Rhode Island's
# towns take the part of places. Housing units, place, town and tribal area; then the hhgq types.
COUNTRY = {
    "01,001,000100,1,1000,9,11111,00001,9999": (0,),
    "01,001,000100,1,1001,9,11111,00002,9999": (0,),
    "01,001,000100,2,2000,9,11111,00001,8500": (0,),
    "01,001,000100,2,2001,9,11111,00001,9999": (0,),
    "01,001,000100,2,2002,9,99999,00001,9999": (0, 3),
    "01,001,000100,2,2003,0,99999,00001,9999": (),
    "01,001,000200,1,1000,9,99999,00001,0010": (0, 5),
    "01,001,000200,1,1001,4,99999,00001,0010": (),
    "01,001,000200,1,1002,0,99999,00001,9999": (1,),
    "44,007,000100,1,1000,9,11111,00001,9999": (0,),
    "44,007,000100,1,1001,9,22222,00001,9999": (0,),
    "44,009,000100,1,1000,9,11111,00002,9999": (0, 5),
}


def write_country(path):
    """A made-up PPMF with all that shapes a spine, and few enough cells to be solved quickly."""
    rng, lines = np.random.default_rng(0), [f"{HEADER},GQTYPE_PL,VOTING_AGE,CENHISP,CENRACE,COUNT"]
    for block, types in COUNTRY.items():
        lines.append(f"{block},0,2,1,01,0")
        for kind, age, hispanic, race in product(types, (1, 2), (1, 2), ("01", "03")):
            count = 0 if (kind, age) == (3, 1) else rng.geometric(0.2) - 1
            lines.append(f"{block},{kind},{age},{hispanic},{race},{count}")
    path.write_text("\n".join(lines))
    return path


def write_whole_miniature(home, file=None, old="", new=""):
    """A miniature of the Redistricting release with a TopDown, with `old` made `new` in `file`."""
    root = write_miniature(home, "redistricting").root
    shutil.copytree(MINIATURE.with_name("mini_2020"), root, dirs_exist_ok=True)
    if file:
        text = (root / file).read_text()
        assert old in text
        (root / file).write_text(text.replace(old, new))
    return home


@dataclass
class Step:
    """One call of the release's optimiser. `parent` has cells, and is None at the root.

    `children` are geocodes, sorted. For each of them, `answers` has (noisy values, variance) by
    query and `constraints` has right-hand sides by name. `fit` and `counts` are children x cells,
    and `costs` has the least cost of each pass of rounding.
    """

    children: list
    parent: np.ndarray | None
    answers: list
    constraints: list
    costs: list = field(default_factory=list)
    fit: np.ndarray | None = None
    counts: np.ndarray | None = None


def trace(engine, noise, seed):
    """A run of a `ProductionEngine`, and its steps from the top down."""
    outcome, steps = guarded(engine.release).call(_trace, engine.order, noise, seed)
    return engine.checked(outcome, noise), steps


def _flat(table):
    return np.ravel(table.toDense() if hasattr(table, "toDense") else table)


def _trace(order, noise, seed):
    adapt.do_without_spark()
    nodes = importlib.import_module(adapt.STEPS)
    optimiser = importlib.import_module(adapt.OPTIMISER).GeoOptimizer
    solve_step, solve_model, steps = nodes.makeInputsAndRunOptimizer, optimiser.setObjAndSolve, []

    def traced_step(children, *arguments, **options):
        parent = inspect.signature(solve_step).bind(children, *arguments).arguments["parent_hist"]
        step = Step(
            [child.geocode for child in children],
            None if parent[0] is None else parent[0].ravel(),
            [{n: (_flat(q.DPanswer), q.Var) for n, q in c.dp_queries.items()} for c in children],
            [{name: each.rhs for name, each in child.cons.items()} for child in children],
        )
        steps.append(step)
        solved = solve_step(children, *arguments, **options | {"keep_debug_info": True})
        step.fit = np.array([_flat(child.syn_unrounded) for child in children])
        step.counts = np.array([_flat(child.syn) for child in children])
        return solved

    def traced_model(self, model, *arguments):
        solve_model(self, model, *arguments)
        if self.rounder:
            steps[-1].costs.append(round(model.ObjVal))

    nodes.makeInputsAndRunOptimizer, optimiser.setObjAndSolve = traced_step, traced_model
    try:
        return stages.run_stages(order, noise, seed), steps
    finally:
        nodes.makeInputsAndRunOptimizer, optimiser.setObjAndSolve = solve_step, solve_model


def members(spine, depth):
    """The census's leaves that each unit of a level holds. They tell a unit on any spine."""
    owners = spine.ancestors(depth)
    return [frozenset(spine.leaves[owners == unit].tolist()) for unit in range(owners[-1] + 1)]


def as_ours(engine, plan, theirs):
    """Our step on the measurements and the parent of `theirs`; and theirs in our order and cells.

    Without hhgq, our tables are the households' part of the release's, which comes first.
    """
    depth = engine.order.geography.widths.index(len(theirs.children[0]))
    codes = dict(zip(members(engine.spine, depth), engine.spine.levels[depth].codes, strict=True))
    places = {
        unit: theirs.children.index(codes[leaves])
        for unit, leaves in enumerate(members(plan.spine, depth))
        if codes[leaves] in theirs.children
    }
    level, cells, order = plan.levels[depth], engine.census.cells, list(places.values())
    rows = dict(zip(level.queries, np.diff(level.offsets), strict=True))

    def answers(unit, query):
        values, variance = theirs.answers[places[unit]][query]
        return values[: rows[query]], variance

    parent = max(plan.spine.levels[depth].parents[min(places)], 0)
    histogram = None if theirs.parent is None else theirs.parent[:cells]
    return given_step(plan, depth, parent, histogram, answers), replace(
        theirs,
        constraints=[theirs.constraints[place] for place in order],
        fit=theirs.fit[order, :cells],
        counts=theirs.counts[order, :cells],
    )
