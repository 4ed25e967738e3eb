"""What the frames of a guarded run share, and how its lists and dicts may change.

A list or dict is *partial* once it has an entry that is there for some noise only. Python would
count such an entry as present, so no partial container is ever left to Python's own operations.
"""

import operator
from collections.abc import Hashable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from contextlib import contextmanager, suppress

from dpcheck.constants import Neutral
from dpcheck.core.operations import NUMBER_FUNCTIONS, Operation, Value
from dpcheck.core.primitives import Op
from dpcheck.traces.kernel.guarded_values import (
    STAIRS,
    Formula,
    Guard,
    Inspected,
    Maybe,
    Opaque,
    Spread,
    Unfit,
    choice,
    closed,
    combined,
    containers,
    exceeding,
    is_finite,
    is_numeric,
    opened,
    unmet,
    view_of,
)
from dpcheck.traces.limits import MAX_STEPS, check_deadline
from dpcheck.traces.symbolic.primitives import check_size

_STEPS_BETWEEN_CHECKS: Neutral[int] = 512
_ORDERS = (">", ">=", "<", "<=")
# These never raise on finite numbers: with one argument, and with two.
_SAFE = (
    {"+", "-", Op.NOT, Op.TRUTH, "abs", "float", *STAIRS},
    {"+", "-", "*", "==", "!=", *_ORDERS, "max", "min"},
)
# If they do not raise, these give a finite number whatever they take; and these do so for numbers.
_COUNTS = (Op.LENGTH, Op.TRUTH, Op.NOT, Op.IDENTICAL, Op.IS_KIND, "int")
_CLOSED_ON_NUMBERS = {"/", "//", "%", *NUMBER_FUNCTIONS} - {"pow"}
_SHALLOW = (Op.LENGTH, Op.GET, Op.TRUTH, Op.NOT)  # which do not look into the items of a container


class State:
    """`guard` is what noise must meet to be here. `risks` are the formulas that may raise.

    `tests` are those of one draw, each under its guard. Some are `fixed`, by their place among
    those, to go one way. `assumed` has each of them that the run has met, with that way.
    """

    def __init__(self, fixed: Mapping[int, bool], deadline: float | None) -> None:
        self.tests: list[Maybe] = []
        self.assumed: list[tuple[Formula, bool]] = []
        self._fixed = fixed
        self.guard: Guard = ()
        self.line = 0
        self.risks: list[Maybe] = []
        self._partial: dict[int, Value] = {}  # each of these tables keeps its containers, by id
        self._frozen: dict[int, Value] = {}  # a formula holds them, so they must not change
        self._watched: dict[int, Value] = {}  # Python may be reading them, so they must stay whole
        self._made_under: dict[int, tuple[Guard, Value]] = {}
        self._looped_over: list[int] = []
        self._deadline, self._steps = deadline, 0

    def tick(self) -> None:
        self._steps += 1
        if not self._steps % _STEPS_BETWEEN_CHECKS:
            check_deadline(self._deadline)
        if self._steps > MAX_STEPS:
            raise Unfit

    def tested(self, test: Formula) -> Formula | bool:
        """A test of one draw, or the way that it is fixed to go."""
        side = self._fixed.get(len(self.tests))
        self.tests.append(Maybe(self.guard, test))
        if side is None:
            return test
        self.assumed.append((test, side))
        return side

    def truth(self, value: Value) -> Opaque | bool:
        """Whether `value` is true: a bool, or something that depends on noise."""
        if isinstance(value, Opaque):
            return value
        return self.formula(Op.TRUTH, (value,)) if self.is_partial(value) else bool(value)

    def choice(self, guard: Guard, if_met: Value, otherwise: Value) -> Value:
        if if_met is otherwise:
            return if_met
        self.freeze((if_met, otherwise))
        return choice(guard, if_met, otherwise)

    def formula(self, op: Hashable, args: tuple[Value, ...]) -> Formula:
        """`op` of `args`, whatever it means."""
        self.freeze(args)
        of_numbers, finite = all(map(is_numeric, args)), all(map(is_finite, args))
        safe = 0 < len(args) <= len(_SAFE) and op in _SAFE[len(args) - 1]
        by_whole = len(args) == 2 and type(args[1]) is int
        if of_numbers and (safe or (by_whole and op == "round")) and (finite or op not in STAIRS):
            return Formula(op, args, numeric=True, finite=finite)
        stays = of_numbers and (op in _CLOSED_ON_NUMBERS or (by_whole and op in ("**", "pow")))
        numeric = stays or op in (*_COUNTS, "/", "float")
        found = Formula((op, self.line), args, numeric, finite or op in _COUNTS)
        self.risks.append(Maybe(self.guard, found))
        return found

    def apply(self, op: str, native: Operation, *args: Value) -> Value:
        """An operator or a function that changes nothing."""
        if any(isinstance(value, Opaque) for value in args):
            if len(args) == 2 and op in _ORDERS:
                if (test := self._threshold_test(op, *args)) is not None:
                    return test
            elif len(args) == 2 and (affine := combined(op, *args)) is not None:
                return affine
        elif not (any(map(self.is_partial, args)) if op in _SHALLOW else self.holds_partial(args)):
            if len(args) == 2:
                check_size(op, *args)
            with suppress(Inspected):
                return native(*map(self._screened, args))
        return self.formula(op, args)

    def _threshold_test(self, op: str, left: Value, right: Value) -> Value:
        """A comparison of one draw with a constant, if it is one."""
        high, low = (left, right) if op in (">", ">=") else (right, left)
        if (test := exceeding(high, low, strict=op in ("<", ">"))) is not None:
            return self.tested(test)
        if (opposite := exceeding(low, high, strict=op in ("<=", ">="))) is not None:
            return self.apply(Op.NOT, operator.not_, self.tested(opposite))
        return None

    def _screened(self, value: Value) -> Value:
        """`value`, such that Python meets no partial container as it runs through it."""
        if hasattr(value, "__next__"):
            return map(self._whole_throughout, value)
        if self._partial and isinstance(value, ValuesView | ItemsView):
            self._whole_throughout(list(value))
        return value

    def _whole_throughout(self, value: Value) -> Value:
        if self.holds_partial(value):
            raise Unfit
        return value

    def is_partial(self, value: Value) -> bool:
        return id(value) in self._partial

    def holds_partial(self, value: Value) -> bool:
        return bool(self._partial) and any(map(self.is_partial, containers(value)))

    def made(self, new: Value) -> Value:
        """A list, dict or iterator that is new, and so is there only under the present guard."""
        if self.guard:
            self._made_under[id(new)] = self.guard, new
        if isinstance(new, list | dict):
            self._note_entries(new)
        return new

    def _note_entries(self, container: list[Value] | dict[Value, Value]) -> None:
        entries = container.values() if isinstance(container, dict) else container
        if {Maybe, Spread}.isdisjoint(map(type, entries)):
            self._partial.pop(id(container), None)
        else:
            self._partial[id(container)] = container

    def guard_on(self, value: Value) -> Guard:
        """What the guard asks beyond that under which `value` was made."""
        if id(value) not in self._made_under:
            return self.guard
        missing = unmet(self.guard, self._made_under[id(value)][0])
        return self.guard if missing is None else missing

    def freeze(self, values: Iterable[Value]) -> None:
        for value in values:
            if hasattr(value, "__next__"):  # of which Python may have used up a part
                raise Unfit
            self._frozen.update((id(each), each) for each in containers(value))

    def whole(self, value: Value) -> Value:
        """`value`, for Python to run through at once."""
        if self.is_partial(value) or isinstance(value, Opaque):
            raise Unfit
        return value

    def watched(self, value: Value) -> Value:
        """`value`, for Python to run through at any time."""
        self._watched[id(value)] = self.whole(value)
        return value

    @contextmanager
    def looping_over(self, value: Value) -> Iterator[None]:
        """Meanwhile it must not change if it is partial, nor become so."""
        self._looped_over.append(id(value))
        try:
            yield
        finally:
            self._looped_over.pop()

    def has_entries(self, value: Value) -> bool:
        """Whether `entries` can run through `value`."""
        if self.is_partial(value):
            return type(next(iter(value))) is not Spread
        return not isinstance(value, Opaque)

    def entries(self, value: Value) -> Iterator[tuple[Guard, Value]]:
        """Each item that a loop over `value` may meet, with what that asks beyond the guard."""
        if not self.has_entries(value):
            raise Unfit
        if not self.is_partial(value):
            return (((), item) for item in value)
        known, items = self.guard, view_of(value, "keys") if type(value) is dict else value
        guarded = ((unmet(guard, known), item) for guard, item in map(opened, items))
        return ((guard, item) for guard, item in guarded if guard is not None)

    def _changing(self, container: Value, partly: bool) -> None:
        """Raise unless `container` may change; if `partly`, by entries that noise decides on."""
        if id(container) in self._frozen or not isinstance(container, list | dict):
            raise Unfit
        if partly or self.is_partial(container):
            if id(container) in self._watched or id(container) in self._looped_over:
                raise Unfit
            self._partial[id(container)] = container

    def plainly_changing(self, container: Value) -> Value:
        """`container`, for Python to change in the same way for all noise."""
        self._changing(self.whole(container), partly=False)
        if self.guard_on(container):
            raise Unfit
        return container

    def append(self, items: Value, more: Guard, item: Value) -> None:
        """Add an item that is there if the guard is met, and `more` too."""
        if not self.has_entries(items):
            raise Unfit
        guard = self.guard_on(items) + more
        self._changing(items, partly=bool(guard))
        items.append(closed(guard, item))

    def store(self, container: Value, index: Value, value: Value) -> None:
        guard = self.guard_on(container)
        if isinstance(container, dict) and index not in container:
            self._changing(container, partly=bool(guard))
            container[index] = closed(guard, value)
            return
        self._changing(container, partly=False)
        if isinstance(container, list):
            self.whole(container)  # or else noise decides which item this is
        if type(old := container[index]) is Maybe:
            raise Unfit
        container[index] = self.choice(guard, value, old) if guard else value

    def refill(self, items: list[Value], new: list[Value] | Formula) -> None:
        """Put the items of a new list in the place of all that `items` has."""
        if self.guard_on(items):
            raise Unfit
        self._changing(items, partly=isinstance(new, Formula) or self.is_partial(new))
        items[:] = [Spread(new)] if isinstance(new, Formula) else new
        self._note_entries(items)
