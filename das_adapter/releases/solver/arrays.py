"""Arrays of variables and the expressions over them, as gurobipy 9 spells them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from das_adapter.releases.solver.expressions import EQUAL, GREATER_EQUAL, LESS_EQUAL
from das_adapter.releases.solver.gurobi_api import GurobiError
from das_adapter.releases.solver.problem import Vector

Indices = NDArray[np.int64]
Terms = tuple[Indices, Indices, Vector]
"""Rows, columns and coefficients of a sparse matrix. A place may occur twice."""


@dataclass
class Solution:
    """A model's last values. They outlive additions to the model, as Gurobi's do."""

    values: Vector = field(default_factory=lambda: np.empty(0))

    def of(self, columns: Any) -> Any:
        if np.max(columns, initial=-1) >= self.values.size:
            raise AttributeError("the model has no solution, so its variables have no value")
        return self.values[columns]


@dataclass(eq=False)
class MConstr:
    """The constraints `difference sense 0`."""

    difference: "MLinExpr"
    sense: str


@dataclass(frozen=True, slots=True, eq=False)
class Var:
    """One column of a model."""

    column: int
    solution: Solution

    @property
    def X(self) -> float:
        return float(self.solution.of(self.column))


class _Affine:
    """The arithmetic that vectors of variables and of linear expressions share."""

    __array_ufunc__ = None  # NumPy then leaves the operation to us

    def linear(self) -> "MLinExpr":
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        if isinstance(other, MQuadExpr):
            return other + self
        own = self.linear()
        if not isinstance(other, _Affine):
            return MLinExpr(own.terms, own.constants + _spread(other, own.constants.size))
        added = other.linear()
        if added.constants.size != own.constants.size:
            raise GurobiError("the two expressions differ in length")
        return MLinExpr(own.terms + added.terms, own.constants + added.constants)

    __radd__ = __add__

    def __mul__(self, factor: float) -> "MLinExpr":
        own, factor = self.linear(), float(factor)
        terms = tuple((rows, columns, factor * values) for rows, columns, values in own.terms)
        return MLinExpr(terms, factor * own.constants)

    __rmul__ = __mul__

    def __neg__(self) -> "MLinExpr":
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __eq__(self, other: object) -> MConstr:  # type: ignore[override]
        return MConstr(self - other, EQUAL)

    def __le__(self, other: Any) -> MConstr:
        return MConstr(self - other, LESS_EQUAL)

    def __ge__(self, other: Any) -> MConstr:
        return MConstr(self - other, GREATER_EQUAL)


@dataclass(frozen=True, eq=False)
class MLinExpr(_Affine):
    """A vector of linear expressions: the sum of the matrices in `terms`, plus `constants`."""

    terms: tuple[Terms, ...]
    constants: Vector

    def linear(self) -> Self:
        return self

    def __matmul__(self, variables: "MVar") -> "MQuadExpr":
        right = variables.vector(self.constants.size)
        products = tuple((columns, right[rows], values) for rows, columns, values in self.terms)
        return MQuadExpr(products, self.constants @ variables)


@dataclass(frozen=True)
class MQuadExpr:
    """A linear expression plus products, each of two columns and a coefficient."""

    products: tuple[Terms, ...]
    rest: MLinExpr

    __array_ufunc__ = None

    def __add__(self, other: Any) -> "MQuadExpr":
        if isinstance(other, MQuadExpr):
            return MQuadExpr(self.products + other.products, self.rest + other.rest)
        return MQuadExpr(self.products, self.rest + other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -other


class MVar(_Affine):
    """An array of variables. It has no length, so that SciPy does not take it for numbers."""

    columns: Indices
    solution: Solution

    def __init__(self, variables: Iterable[Any]) -> None:
        array = np.asarray(variables, dtype=object)
        self.columns = np.array([each.column for each in array.flat], int).reshape(array.shape)
        self.solution = array.flat[0].solution if array.size else Solution()

    @classmethod
    def of(cls, columns: Indices, solution: Solution) -> Self:
        made = cls(())
        made.columns, made.solution = np.atleast_1d(columns), solution
        return made

    @property
    def shape(self) -> tuple[int, ...]:
        return self.columns.shape

    @property
    def X(self) -> Vector:
        values: Vector = self.solution.of(self.columns)
        return values

    def __getitem__(self, index: Any) -> Self:
        return self.of(self.columns[index], self.solution)

    def tolist(self) -> Any:
        return np.frompyfunc(lambda column: Var(column, self.solution), 1, 1)(self.columns).tolist()

    def sum(self) -> MLinExpr:
        total: MLinExpr = np.ones(self.columns.size) @ self.of(self.columns.ravel(), self.solution)
        return total

    def vector(self, length: int) -> Indices:
        """The columns, which an operation needs to be a vector of this length."""
        if self.shape != (length,):
            raise GurobiError(
                f"expected a vector of {length} variables, not the shape {self.shape}"
            )
        return self.columns

    def linear(self) -> MLinExpr:
        size = self.columns.size
        return MLinExpr(((np.arange(size), self.vector(size), np.ones(size)),), np.zeros(size))

    def __rmatmul__(self, matrix: Any) -> MLinExpr:
        if sparse.issparse(matrix):
            matrix = matrix.tocsr()
            rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            places, values = matrix.indices, matrix.data
        else:
            matrix = np.atleast_2d(matrix)
            rows, places = np.nonzero(matrix)
            values = matrix[rows, places]
        terms = rows, self.vector(matrix.shape[1])[places], values.astype(float)
        return MLinExpr((terms,), np.zeros(matrix.shape[0]))

    def __matmul__(self, other: Any) -> Any:
        return self.linear() @ other if isinstance(other, MVar) else self.__rmatmul__(other.T)


def joined(terms: Iterable[Terms]) -> Terms:
    """All the terms as one."""
    nothing = np.empty(0, int), np.empty(0, int), np.empty(0)
    rows, columns, values = map(np.concatenate, zip(nothing, *terms, strict=True))
    return rows, columns, values


def _spread(numbers: Any, length: int) -> Vector:
    flat = np.ravel(numbers).astype(float)
    if flat.size not in (1, length):
        raise GurobiError(f"expected {length} numbers, not {flat.size}")
    return flat
