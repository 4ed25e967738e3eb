"""The part of gurobipy's interface that the 2018 release uses, served by open solvers."""

from collections.abc import Iterable
from itertools import chain, product
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from scipy import sparse

from das_adapter.releases.solver import expressions
from das_adapter.releases.solver.expressions import Comparison, LinExpr, Operand, QuadExpr, Var
from das_adapter.releases.solver.problem import Problem, solve_linear
from das_adapter.releases.solver.quadratic import solve_quadratic

__all__ = ["GRB", "Env", "GurobiError", "LinExpr", "Model", "QuadExpr", "disposeDefaultEnv"]


class GRB:
    """Gurobi's documented constants."""

    LOADED, OPTIMAL, INFEASIBLE, INF_OR_UNBD, UNBOUNDED, CUTOFF = range(1, 7)
    ITERATION_LIMIT, NODE_LIMIT, TIME_LIMIT, SOLUTION_LIMIT, INTERRUPTED = range(7, 12)
    NUMERIC, SUBOPTIMAL, INPROGRESS, USER_OBJ_LIMIT = range(12, 16)
    CONTINUOUS, BINARY, INTEGER = "C", "B", "I"
    EQUAL = expressions.EQUAL
    LESS_EQUAL = expressions.LESS_EQUAL
    GREATER_EQUAL = expressions.GREATER_EQUAL
    MINIMIZE = 1
    INFINITY = np.inf


class GurobiError(Exception):
    """A request that the stand-in does not serve."""


class Env:
    """There is no licence to hold."""

    @classmethod
    def OtherEnv(cls, *_licence: Any) -> Self:
        return cls()


def disposeDefaultEnv() -> None:
    """There is no licence to give back."""


class tupledict(dict[Any, Var]):
    """Variables by index."""

    def __init__(self, axes: list[list[Any]], variables: Iterable[Var]) -> None:
        super().__init__(zip(axes[0] if len(axes) == 1 else product(*axes), variables, strict=True))
        self._axes = axes

    def sum(self, *pattern: Any) -> LinExpr:
        """The sum of the variables whose index matches; "*" matches anything."""
        wanted = pattern or ["*"] * len(self._axes)
        axes = [axis if at == "*" else [at] for axis, at in zip(self._axes, wanted, strict=True)]
        total = LinExpr()
        for index in axes[0] if len(axes) == 1 else product(*axes):
            total.add(self[index])
        return total


class Model:
    """A linear, integer or least-squares problem. `Params` are taken and ignored."""

    def __init__(self, name: str = "", env: Env | None = None) -> None:
        self.Params = SimpleNamespace()
        self.Status = GRB.LOADED
        self._columns: list[tuple[float, float, bool]] = []
        self._rows: list[Comparison] = []
        self._objective = QuadExpr()
        self._solution: list[float] = []

    def addVars(
        self,
        *indices: int | Iterable[Any],
        lb: float = 0.0,
        ub: float = GRB.INFINITY,
        vtype: str = GRB.CONTINUOUS,
        name: str = "",
    ) -> tupledict:
        axes = [list(axis if isinstance(axis, Iterable) else range(axis)) for axis in indices]
        if vtype == GRB.BINARY:
            lb, ub = max(lb, 0.0), min(ub, 1.0)
        first, count = len(self._columns), int(np.prod([len(axis) for axis in axes]))
        self._columns += [(lb, ub, vtype != GRB.CONTINUOUS)] * count
        return tupledict(axes, (Var(first + offset, self._solution) for offset in range(count)))

    def addConstr(
        self, lhs: Comparison | Operand, sense: str = "", rhs: Operand = 0.0, name: str = ""
    ) -> Comparison:
        row = lhs if isinstance(lhs, Comparison) else Comparison(LinExpr(lhs) - rhs, sense)
        if row.sense not in (GRB.EQUAL, GRB.LESS_EQUAL, GRB.GREATER_EQUAL):
            raise GurobiError(f"unknown sense of a constraint: {row.sense!r}")
        self._rows.append(row)
        return row

    def setObjective(self, expr: QuadExpr | Operand, sense: int = GRB.MINIMIZE) -> None:
        if sense != GRB.MINIMIZE:
            raise GurobiError("the stand-in for Gurobi only minimises")
        self._objective = QuadExpr()
        self._objective.add(expr)

    def update(self) -> None:
        """Changes take effect at once."""

    def printStats(self) -> None:
        """Nothing is logged."""

    def optimize(self) -> None:
        """Set `Status` to OPTIMAL or INFEASIBLE. A solver that cannot tell raises an error."""
        problem = self._problem()
        if not self._objective.products:
            solution = solve_linear(problem)
        elif problem.integer.any() or problem.cost.any():
            raise GurobiError("the stand-in for Gurobi takes squares alone, of real variables")
        else:
            solution = solve_quadratic(problem, *self._squares())
        self.Status = GRB.INFEASIBLE if solution is None else GRB.OPTIMAL
        self._solution[:] = [] if solution is None else solution.tolist()

    @property
    def ObjVal(self) -> float:
        if self.Status != GRB.OPTIMAL:
            raise AttributeError("the model has no solution, so its objective has no value")
        return self._value(self._objective.linear) + sum(
            weight * self._value(left) * self._value(right)
            for weight, left, right in self._objective.products
        )

    def _value(self, expr: LinExpr) -> float:
        terms = zip(expr.columns, expr.coefficients, strict=True)
        return expr.constant + sum(factor * self._solution[column] for column, factor in terms)

    def _problem(self) -> Problem:
        lower, upper, integer = np.array(self._columns, dtype=float).reshape(-1, 3).T
        senses = np.array([row.sense for row in self._rows], dtype=str)
        sides = np.array([-row.difference.constant for row in self._rows], dtype=float)
        return Problem(
            cost=self._matrix([self._objective.linear]).toarray()[0],
            matrix=self._matrix([row.difference for row in self._rows]),
            row_lower=np.where(senses == GRB.LESS_EQUAL, -np.inf, sides),
            row_upper=np.where(senses == GRB.GREATER_EQUAL, np.inf, sides),
            lower=lower,
            upper=upper,
            integer=integer.astype(bool),
        )

    def _matrix(self, rows: list[LinExpr]) -> Any:
        values = np.fromiter(chain.from_iterable(row.coefficients for row in rows), float)
        columns = np.fromiter(chain.from_iterable(row.columns for row in rows), np.int32)
        starts = np.cumsum([0] + [len(row.columns) for row in rows], dtype=np.int32)
        matrix = sparse.csr_array((values, columns, starts), (len(rows), len(self._columns)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def _squares(self) -> tuple[Any, Any]:
        """Weights and targets such that the products are `sum(weights * (x - targets) ** 2)`."""
        weights, pull = np.zeros((2, len(self._columns)))
        for weight, left, right in self._objective.products:
            if len(left.columns) != 1 or left.columns != right.columns:
                raise GurobiError("the stand-in for Gurobi only squares single variables")
            (a,), (b,) = left.coefficients, right.coefficients
            weights[left.columns[0]] += weight * a * b
            pull[left.columns[0]] -= weight * (a * right.constant + b * left.constant) / 2
        if (weights < 0).any() or not np.isfinite(weights).all():
            raise GurobiError("the weights of the squares must be finite and not negative")
        return weights, np.divide(pull, weights, out=np.zeros_like(pull), where=weights > 0)
