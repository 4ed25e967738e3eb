"""Variables and the linear and quadratic expressions over them, as gurobipy spells them."""

from dataclasses import dataclass
from typing import Any, SupportsFloat, Union

Operand = Union["Linear", SupportsFloat]

EQUAL, LESS_EQUAL, GREATER_EQUAL = "=", "<", ">"


@dataclass(frozen=True)
class Comparison:
    """The constraint `difference sense 0`."""

    difference: "LinExpr"
    sense: str


class Linear:
    """The arithmetic that variables and linear expressions share. A column may occur twice."""

    __slots__ = ("coefficients", "columns", "constant")
    __array_ufunc__ = None  # NumPy's scalars then leave the operation to us

    columns: list[int]
    coefficients: list[float]
    constant: float

    def __add__(self, other: Operand) -> "LinExpr":
        total = LinExpr(self)
        total.add(other)
        return total

    __radd__ = __add__

    def __sub__(self, other: Operand) -> "LinExpr":
        difference = LinExpr(self)
        difference.add(other, -1.0)
        return difference

    def __rsub__(self, other: Operand) -> "LinExpr":
        return LinExpr(other) - self

    def __neg__(self) -> "LinExpr":
        return LinExpr() - self

    def __mul__(self, other: Operand) -> "LinExpr | QuadExpr":
        if isinstance(other, Linear):
            square = QuadExpr()
            square.products.append((1.0, LinExpr(self), LinExpr(other)))
            return square
        scaled = LinExpr()
        scaled.add(self, float(other))
        return scaled

    __rmul__ = __mul__

    def __eq__(self, other: Any) -> Comparison:  # type: ignore[override]
        return Comparison(self - other, EQUAL)

    def __le__(self, other: Operand) -> Comparison:
        return Comparison(self - other, LESS_EQUAL)

    def __ge__(self, other: Operand) -> Comparison:
        return Comparison(self - other, GREATER_EQUAL)


class LinExpr(Linear):
    """A constant plus multiples of variables."""

    __slots__ = ()

    def __init__(self, start: Operand = 0.0) -> None:
        if isinstance(start, Linear):
            self.columns, self.coefficients = start.columns[:], start.coefficients[:]
            self.constant = start.constant
        else:
            self.columns, self.coefficients, self.constant = [], [], float(start)

    def add(self, expr: Operand, mult: float = 1.0) -> None:
        """Add `mult * expr` in place."""
        if isinstance(expr, Linear):
            self.coefficients += [mult * coefficient for coefficient in expr.coefficients]
            self.columns += expr.columns
            self.constant += mult * expr.constant
        else:
            self.constant += mult * float(expr)


class QuadExpr:
    """A linear expression plus weighted products of two."""

    def __init__(self) -> None:
        self.linear = LinExpr()
        self.products: list[tuple[float, LinExpr, LinExpr]] = []

    def add(self, expr: "QuadExpr | Operand", mult: float = 1.0) -> None:
        """Add `mult * expr` in place."""
        if isinstance(expr, QuadExpr):
            self.products += [(mult * weight, left, right) for weight, left, right in expr.products]
            expr = expr.linear
        self.linear.add(expr, mult)


class Var(Linear):
    """One column of a model. `solution` is the model's list of values, empty until it is solved."""

    __slots__ = ("_solution",)

    def __init__(self, column: int, solution: list[float]) -> None:
        self.columns, self.coefficients, self.constant = [column], [1.0], 0.0
        self._solution = solution

    @property
    def X(self) -> float:
        if self.columns[0] >= len(self._solution):
            raise AttributeError("the model has no solution, so its variables have no value")
        return self._solution[self.columns[0]]
