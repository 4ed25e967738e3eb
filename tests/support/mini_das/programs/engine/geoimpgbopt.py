"""Least squares and rounding on the detailed counts, through gurobipy."""

import gurobipy
import numpy as np
from programs.engine import helper


def l2geoimp(*, noisy, parent, total, backup_feas):
    """The nearest children x cells that are not negative and add up to `parent`, or to `total`."""
    helper.getIP()
    model, objective = gurobipy.Model("fit", env=gurobipy.Env()), gurobipy.QuadExpr()
    cells = model.addVars(*noisy.shape)
    for index, value in np.ndenumerate(noisy):
        objective.add((cells[index] - value) * (cells[index] - value))
    return _solve(model, cells, objective, parent, total).reshape(noisy.shape)


def round_cells(fitted, parent, total):
    floor = np.floor(fitted)
    model, objective = gurobipy.Model("round"), gurobipy.LinExpr()
    ups = model.addVars(*fitted.shape, vtype=gurobipy.GRB.BINARY)
    for index, fraction in np.ndenumerate(fitted - floor):
        objective.add(ups[index], 1 - 2 * fraction)
    missing = None if parent is None else parent - floor.sum(axis=0)
    return floor + _solve(model, ups, objective, missing, total - floor.sum()).reshape(floor.shape)


def _solve(model, variables, objective, by_cell, total):
    if by_cell is None:
        model.addConstr(lhs=variables.sum(), sense=gurobipy.GRB.EQUAL, rhs=total)
    else:
        for cell, persons in enumerate(by_cell):
            model.addConstr(variables.sum("*", cell) == persons)
    model.setObjective(objective)
    model.optimize()
    return np.array([variable.X for variable in variables.values()])
