"""Lets one proof serve many budgets, by recording all that the program does with its budget."""

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from fractions import Fraction

from das_adapter.audit.forms import Hidden
from dpcheck.core.operations import Value

Operation = Callable[..., Value]
# The types that stay on the tape. Any other result, such as a test's, is seen by the program.
_AMOUNTS = (float, Fraction)


@dataclass(frozen=True)
class Taped:
    """The value at a place of the tape, as a sampler's parameter."""

    place: int


class Tape:
    """The operations on a budget, in order, each with its result if the program saw that.

    At another budget, if each result that was seen comes out the same, the program does the same.
    """

    def __init__(self, budget: Value) -> None:
        self.budget = Amount(self, 0, budget)
        self._steps: list[tuple[Operation, tuple[Value, ...], Value]] = []
        self._known: dict[Hashable, Value] = {}

    def apply(self, operation: Operation, *operands: Value) -> Value:
        if not all(isinstance(each, Amount | int | float | Fraction) for each in operands):
            return NotImplemented
        key = operation, *(x.place if isinstance(x, Amount) else repr(x) for x in operands)
        if key not in self._known:
            result = operation(*(x.value if isinstance(x, Amount) else x for x in operands))
            if type(result) in _AMOUNTS:
                result = Amount(self, len(self._steps) + 1, result)
            self._steps.append((operation, operands, result))
            self._known[key] = result
        return self._known[key]

    def replay(self, budget: Value) -> list[Value] | None:
        """The value at each place of the tape, or None if the program might act otherwise."""
        values = [budget]
        for operation, operands, old in self._steps:
            given = [values[x.place] if isinstance(x, Amount) else x for x in operands]
            try:
                new = operation(*given)
            except Exception:
                return None
            if not (type(new) in _AMOUNTS if isinstance(old, Amount) else repr(new) == repr(old)):
                return None
            values.append(new)
        return values


def _taped(operation: Operation, *, reflected: bool = False) -> Value:
    def method(self: "Amount", *others: Value) -> Value:
        return self.tape.apply(operation, *((*others, self) if reflected else (self, *others)))

    return method


class Amount(Hidden):
    """A float or a fraction that follows from the budget. It refuses any use that is not taped."""

    def __init__(self, tape: Tape, place: int, value: Value) -> None:
        self.tape, self.place, self.value = tape, place, value

    __add__, __radd__ = _taped(operator.add), _taped(operator.add, reflected=True)
    __sub__, __rsub__ = _taped(operator.sub), _taped(operator.sub, reflected=True)
    __mul__, __rmul__ = _taped(operator.mul), _taped(operator.mul, reflected=True)
    __pow__, __rpow__ = _taped(operator.pow), _taped(operator.pow, reflected=True)
    __truediv__, __rtruediv__ = _taped(operator.truediv), _taped(operator.truediv, reflected=True)
    __neg__, __bool__ = _taped(operator.neg), _taped(bool)
    __lt__, __le__ = _taped(operator.lt), _taped(operator.le)
    __gt__, __ge__ = _taped(operator.gt), _taped(operator.ge)
