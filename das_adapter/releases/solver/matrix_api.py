"""The part of gurobipy's matrix interface that the 2020 releases use, served by open solvers."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from das_adapter.releases.solver.arrays import (
    MConstr,
    MLinExpr,
    MQuadExpr,
    MVar,
    Solution,
    Var,
    joined,
)
from das_adapter.releases.solver.gurobi_api import GRB, Env, GurobiError, disposeDefaultEnv
from das_adapter.releases.solver.presolve import solve_reduced
from das_adapter.releases.solver.problem import Problem, Vector

__all__ = ["GRB", "Env", "GurobiError", "MVar", "Model", "disposeDefaultEnv"]

_NO_COST = MQuadExpr((), MLinExpr((), np.zeros(1)))


class _Params(SimpleNamespace):
    """Parameters are taken and ignored. The releases read each before they set it."""

    def __getattr__(self, _name: str) -> int:
        return 0


class Model:
    """A linear, integer or least-squares problem, built from blocks of variables and rows."""

    NodeCount = 0

    def __init__(self, name: str = "", env: Env | None = None) -> None:
        self.ModelName = name
        self.Params = _Params()
        self.Status = GRB.LOADED
        self._lower, self._upper = np.empty(0), np.empty(0)
        self._integer = np.empty(0, bool)
        self._blocks: dict[int, MConstr] = {}
        self._objective = _NO_COST
        self._solution = Solution()
        self._found: dict[str, float] = {}

    def addMVar(
        self,
        shape: int | tuple[int, ...],
        lb: float = 0.0,
        ub: float = GRB.INFINITY,
        vtype: str = GRB.CONTINUOUS,
        name: str = "",
    ) -> MVar:
        if vtype == GRB.BINARY:
            lb, ub = max(lb, 0.0), min(ub, 1.0)
        first, count = self._lower.size, int(np.prod(shape))
        self._lower = np.append(self._lower, np.full(count, lb))
        self._upper = np.append(self._upper, np.full(count, ub))
        self._integer = np.append(self._integer, np.full(count, vtype != GRB.CONTINUOUS))
        return MVar.of(np.arange(first, first + count).reshape(shape), self._solution)

    def addVar(self, **options: Any) -> Var:
        return Var(int(self.addMVar(1, **options).columns[0]), self._solution)

    def addConstr(self, rows: MConstr, name: str = "") -> MConstr:
        if rows.sense not in (GRB.EQUAL, GRB.LESS_EQUAL, GRB.GREATER_EQUAL):
            raise GurobiError(f"unknown sense of a constraint: {rows.sense!r}")
        self._blocks[id(rows)] = rows
        return rows

    def addMConstrs(self, A: Any, x: MVar, sense: str, b: Vector, name: str = "") -> MConstr:
        return self.addConstr(MConstr(A @ x - b, sense))

    def remove(self, item: Var | MConstr) -> None:
        """A variable keeps its column, held at zero. Removing anything twice is harmless."""
        if isinstance(item, Var):
            self._lower[item.column] = self._upper[item.column] = 0
        else:
            self._blocks.pop(id(item), None)

    def setObjective(self, expr: Any, sense: int = GRB.MINIMIZE) -> None:
        if sense != GRB.MINIMIZE:
            raise GurobiError("the stand-in for Gurobi only minimises")
        self._objective = _NO_COST + expr

    def update(self) -> None:
        """Changes take effect at once."""

    def presolve(self) -> None:
        """`optimize` does its own."""

    def printStats(self) -> None:
        """Nothing is logged."""

    def optimize(self) -> None:
        """Set `Status` to OPTIMAL or INFEASIBLE. A solver that cannot tell raises an error."""
        problem, weights = self._problem(), self._weights()
        x = solve_reduced(problem, weights, self._start())
        self.Status = GRB.INFEASIBLE if x is None else GRB.OPTIMAL
        self._solution.values, self._found = np.empty(0), {}
        if x is not None:
            cost = weights @ x**2 + problem.cost @ x + self._objective.rest.constants[0]
            self._solution.values = x
            self._found = {"ObjVal": float(cost), "ConstrResidual": problem.violation(x)}

    def __getattr__(self, name: str) -> float:
        """`ObjVal` and `ConstrResidual`, once there is a solution."""
        if name not in vars(self).get("_found", ()):
            raise AttributeError(f"the model has no {name}")
        return self._found[name]

    def _start(self) -> Vector | None:
        """The last solution, with the variables that were added since at zero."""
        last = self._solution.values
        return np.pad(last, (0, self._lower.size - last.size)) if last.size else None

    def _problem(self) -> Problem:
        blocks = list(self._blocks.values())
        sizes = [block.difference.constants.size for block in blocks]
        rows, columns, values = joined(
            (rows + first, columns, values)
            for block, first in zip(blocks, np.cumsum([0, *sizes]), strict=False)
            for rows, columns, values in block.difference.terms
        )
        matrix = sparse.csr_array((values, (rows, columns)), (sum(sizes), self._lower.size))
        matrix.eliminate_zeros()
        senses = np.repeat(np.array([block.sense for block in blocks], str), sizes)
        sides = -np.concatenate([np.empty(0), *(block.difference.constants for block in blocks)])
        _, columns, values = joined(self._objective.rest.terms)
        return Problem(
            cost=np.bincount(columns, values, self._lower.size).astype(float),
            matrix=matrix,
            row_lower=np.where(senses == GRB.LESS_EQUAL, -np.inf, sides),
            row_upper=np.where(senses == GRB.GREATER_EQUAL, np.inf, sides),
            lower=self._lower,
            upper=self._upper,
            integer=self._integer,
        )

    def _weights(self) -> Vector:
        """The coefficient of each variable's square."""
        left, right, values = joined(self._objective.products)
        if (left != right).any():
            raise GurobiError("the stand-in for Gurobi only squares single variables")
        weights = np.bincount(left, values, self._lower.size).astype(float)
        if (weights < 0).any() or not np.isfinite(weights).all():
            raise GurobiError("the weights of the squares must be finite and not negative")
        return weights
