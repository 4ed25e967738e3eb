"""One run that stands for all noise: it takes both arms of a branch, each under its guard.

What an arm adds to a list or a dict is there only if the guard is met. So a histogram of n keys
takes one run, where it has 2**n paths. What does not depend on noise is computed by Python, as in
a plain run. An operation that looks at noise is kept as a formula, of whose meaning nothing is
assumed but that equal arguments give equal results. Whatever else happens raises `Unfit`.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

from dpcheck.constants import Margin
from dpcheck.core import operations
from dpcheck.lang import plain, tree
from dpcheck.privacy.families import COIN
from dpcheck.privacy.families.family import Family
from dpcheck.traces.kernel.guarded_state import State
from dpcheck.traces.kernel.guarded_values import (
    Affine,
    Draw,
    Formula,
    Guard,
    Maybe,
    Opaque,
    Unfit,
    choice,
    is_numeric,
    literal,
    literals,
    unmet,
)
from dpcheck.traces.symbolic.draws import CENTRES, WIDEST, drawn_from

_FINEST: Margin[float] = 2.0**-52  # the share of its centre under which floats lose the noise
_EAGER = ("dict", "list", "max", "min", "sorted", "sum", "tuple")  # which use up a generator

Exit = tuple[str, Any] | None


@dataclass
class _Assigned:
    """A variable that has `value` if `guard` is met, and else what it had `before`, if anything."""

    guard: Guard
    value: Any
    before: tuple[Any, ...]


class GuardedFrame(plain.Frame):
    """One call in progress. All frames of a run share one `State`, in the place of `rng`."""

    rng: State
    _base: Guard = ()  # under which it was called
    _returns: tuple[tuple[Guard, Any], ...] = ()  # those that only some noise has made
    _loops = 0

    def call(self, function: tree.Function, arguments: Mapping[str, Any]) -> Any:
        slots = {**self.program.defaults(function), **arguments}
        frame = GuardedFrame(self.program, self.rng, slots, self.depth + 1)
        with self._under(()):
            frame._base = self.rng.guard
            result = (frame.block(function.body) or (None, None))[1]
        for guard, value in frame._returns[::-1]:
            result = self._choice(guard[len(frame._base) :], value, result)
        return result

    @contextmanager
    def _under(self, more: Guard) -> Iterator[None]:
        before = self.rng.guard
        self.rng.guard = before + more
        self.rng.tick()
        yield
        self.rng.guard = before

    def _choice(self, guard: Guard, if_met: Any, otherwise: Any) -> Any:
        self.rng.freeze((if_met, otherwise))
        return choice(guard, if_met, otherwise)

    def _test(self, value: Any) -> Any:
        """Whether `value` is true: a bool, or something that depends on noise."""
        return value if isinstance(value, Opaque) else self.rng.apply(0, "bool", bool, value)

    def execute(self, node: tree.Statement) -> Exit:
        if not isinstance(node, tree.If):
            return super().execute(node)
        test = self._test(self.value(node.test))
        if not isinstance(test, Opaque):
            return self.block(node.body if test else node.otherwise)
        state, going_on = self.rng, list[Guard]()
        before, narrowed = state.guard, False
        for side, arm in ((True, node.body), (False, node.otherwise)):
            state.guard = before + (literals(test) if side else (literal(test, False),))
            entered = len(state.guard)
            left = self.block(arm)
            narrowed |= len(state.guard) > entered
            if left is None:
                going_on.append(state.guard)
            elif left[0] == "return" and not self._loops:
                self._returns += ((state.guard, left[1]),)
            elif left[0] != "continue":
                raise Unfit
        if not going_on:
            return "continue" if self._loops else "return", None
        if going_on[1:] and narrowed:
            raise Unfit
        state.guard = before if going_on[1:] else going_on[0]  # until the round or the call ends
        return None

    def loop(self, node: tree.For | tree.While) -> Exit:
        entered = len(self.rng.guard)
        self._loops += 1
        left: Exit = None
        for guard, item in self._rounds(node):
            with self._under(guard):
                if isinstance(node, tree.For):
                    self.assign(node.target, item)
                left = self.block(node.body)
                left = None if left and left[0] == "continue" else left
                if left and len(self.rng.guard) > entered:
                    raise Unfit
            if left:
                break
        self._loops -= 1
        if left:
            return left if left[0] == "return" else None
        return self.block(node.otherwise)

    def _rounds(self, node: tree.For | tree.While) -> Iterator[tuple[Guard, Any]]:
        if isinstance(node, tree.For):
            yield from self.rng.entries(self.value(node.iterable))
        else:
            while self._test(self.value(node.test)):
                yield (), None

    def assign(self, target: tree.Expr, value: Any) -> None:
        state = self.rng
        if isinstance(target, tree.Local) and len(state.guard) > len(self._base):
            before = (self.slots[target.name],) if target.name in self.slots else ()
            self.slots[target.name] = _Assigned(state.guard, value, before)
        elif isinstance(target, tree.Index):
            state.store(self.value(target.container), self.value(target.index), value)
        else:
            if isinstance(target, tree.Display):
                state.require_whole(value)
            super().assign(target, value)

    def _read(self, held: Any, known: Guard) -> Any:
        if type(held) is not _Assigned:
            return held
        missing = unmet(held.guard, known)
        if missing is not None and not missing:
            return held.value
        if not held.before:
            raise Unfit
        if missing is None:
            return self._read(held.before[0], known)
        known += tuple((test, not side) for test, side in missing if len(missing) == 1)
        return self._choice(missing, held.value, self._read(held.before[0], known))

    def update(self, node: tree.Update) -> None:
        state, target = self.rng, node.target
        write: Callable[[Any], None] = partial(self.assign, target)
        if isinstance(target, tree.Local):
            old = self.value(target)
        else:
            container, index = self.value(target.container), self.value(target.index)
            old, write = (
                state.item(node.span.line, container, index),
                partial(state.store, container, index),
            )
        more = self.value(node.value)
        if isinstance(old, list) and node.op == "+":
            state.method(node.span.line, old, "extend", more)
        elif isinstance(old, list | dict) or (isinstance(old, Opaque) and not is_numeric(old)):
            raise Unfit  # it may change in place
        else:
            write(state.apply(node.span.line, node.op, operations.BINARY[node.op], old, more))

    def value(self, node: tree.Expr) -> Any:
        found = self._value(node)
        made_here = isinstance(node, tree.Builtin | tree.Comprehension)
        if self.rng.guard and not made_here and hasattr(found, "__next__"):
            raise Unfit  # only some noise would use it up
        return found

    def _value(self, node: tree.Expr) -> Any:
        state, line = self.rng, node.span.line
        match node:
            case tree.Local():
                return self._read(self.slots[node.name], state.guard)
            case tree.Binary(op=op):
                operands = self.value(node.left), self.value(node.right)
                return state.apply(line, op, operations.BINARY[op], *operands)
            case tree.Unary(op=op):
                return state.apply(line, op, operations.UNARY[op], self.value(node.operand))
            case tree.Index():
                return state.item(line, self.value(node.container), self.value(node.index))
            case tree.Conditional():
                arms = (partial(self.value, arm) for arm in (node.then, node.otherwise))
                return self._either(self.value(node.test), *arms)
            case tree.Logical():
                return self._logical(node.op, node.operands)
            case tree.Compare():
                return self._compared(node, 0, self.value(node.operands[0]))
            case tree.Comprehension() if node.kind != "generator":
                return self._collected(node)
            case tree.Display() if tree.Starred in map(type, node.items):
                parts = (
                    self.value(x.value) if type(x) is tree.Starred else [self.value(x)]
                    for x in node.items
                )
                items = [item for part in parts for item in state.require_whole(part)]
                return items if node.kind == "list" else tuple(items)
        return super().value(node)

    def _either(self, test: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
        if not isinstance(test := self._test(test), Opaque):
            return if_true() if test else if_false()
        arms = []
        for side, arm in ((True, if_true), (False, if_false)):
            with self._under((literal(test, side),)):
                arms.append(arm())
        return self._choice((literal(test, True),), *arms)

    def _logical(self, op: str, operands: tuple[tree.Expr, ...]) -> Any:
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        arms: list[Callable[[], Any]] = [lambda: first, lambda: self._logical(op, operands[1:])]
        return self._either(first, *(arms if op == "or" else arms[::-1]))

    def _compared(self, node: tree.Compare, at: int, left: Any) -> Any:
        op, right = node.ops[at], self.value(node.operands[at + 1])
        result = self.rng.apply(node.span.line, op, operations.COMPARISONS[op], left, right)
        if at + 1 == len(node.ops):
            return result
        return self._either(result, lambda: self._compared(node, at + 1, right), lambda: False)

    def generate(self, node: tree.Comprehension, at: int, items: Any) -> Iterator[Any]:
        """A lazy generator, of which noise must not decide what it yields."""
        clause = node.clauses[at]
        for item in self.rng.require_whole(items):
            self.rng.tick()
            self.assign(clause.target, item)
            if not all(self._test(self.value(each)) for each in clause.conditions):
                continue
            if at + 1 < len(node.clauses):
                yield from self.generate(node, at + 1, self.value(node.clauses[at + 1].iterable))
            else:
                yield self.value(node.element)

    def build(self, node: tree.Expr) -> Any:
        if isinstance(node, tree.Comprehension):
            first = self.rng.require_whole(self.value(node.clauses[0].iterable))
            return self.generate(node, 0, iter(first))
        return super().build(node)

    def _collected(self, node: tree.Comprehension) -> Any:
        """A comprehension as a dict, or else as a list."""
        state, source = self.rng, self.value(node.clauses[0].iterable)
        if not state.has_entries(source):
            return self._as_formula(node, source)
        found, entered = list[Any](), len(state.guard)

        def collect(at: int, iterable: Any) -> None:
            for guard, item in state.entries(iterable):
                with self._under(guard):
                    self.assign(node.clauses[at].target, item)
                    if not self._meets(node.clauses[at].conditions):
                        continue
                    if at + 1 < len(node.clauses):
                        collect(at + 1, self.value(node.clauses[at + 1].iterable))
                        continue
                    element, own = self.value(node.element), state.guard[entered:]
                    found.append(Maybe(own, element) if own else element)

        collect(0, source)
        return state.as_dict(found) if node.kind == "dict" else state.noted(found)

    def _meets(self, conditions: tuple[tree.Expr, ...]) -> bool:
        """Whether the conditions may be met. Those that noise decides are added to the guard."""
        for condition in conditions:
            if isinstance(test := self._test(self.value(condition)), Opaque):
                self.rng.guard += literals(test)
            elif not test:
                return False
        return True

    def _as_formula(self, node: tree.Comprehension, source: Any) -> Any:
        """A comprehension without draws or changes, as a function of what it reads."""
        first, *others = node.clauses
        parts = [x for top in (node.element, *first.conditions, *others) for x in tree.walk(top)]
        for part in parts:
            changes = isinstance(part, tree.Method) and part.name in operations.MUTATORS
            if changes or isinstance(part, tree.Call | tree.Noise):
                raise Unfit
        own = {
            x.name for y in tree.walk(node) for x in tree.assigned(y) if isinstance(x, tree.Local)
        }
        own |= {part.parameter for part in parts if isinstance(part, tree.Lambda)}
        read = [self.value(x) for x in parts if isinstance(x, tree.Local) and x.name not in own]
        return self.rng.formula(node.span.line, id(node), (source, *read))

    def key(self, node: tree.Lambda, item: Any) -> Any:
        self.assign(tree.Local(node.span, node.parameter), item)
        return self.value(node.body)

    def apply(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> Any:
        if isinstance(node, tree.Call):
            return super().apply(node)
        if isinstance(node, tree.Noise):
            named = self.named(node.arguments)
            (parameter,) = (value for name, value in named.items() if name not in CENTRES)
            return self._drawn(drawn_from(node), named.get("center"), parameter)
        state, line = self.rng, node.span.line
        receiver = [self.value(node.receiver)] if isinstance(node, tree.Method) else []
        if _uses_up_a_generator(node):
            args = [self._collected(node.positional[0])]  # type: ignore[arg-type]
        else:
            args = [self.value(each) for each in node.positional]
        options = self.named(node.keywords)
        if node.name in ("sorted", "sort") or "key" in options:
            return state.ranked(line, node.name, [*receiver, *args], options)
        if receiver:
            return state.method(line, receiver[0], node.name, *args, **options)
        return state.apply(line, node.name, operations.FUNCTIONS[node.name], *args, **options)

    def _drawn(self, family: Family, centre: Any, parameter: Any) -> Any:
        if family is COIN and parameter in (0, 1):
            return bool(parameter)
        if not 1 / WIDEST < parameter < min(family.below, WIDEST):
            raise Unfit
        if family is COIN:
            coin = Formula("coin", (Draw(family, Fraction(parameter)),), numeric=True)
            return self.rng.tested(coin)
        if isinstance(centre, list | tuple):
            entries = self.rng.require_whole(centre)
            return [self._drawn(family, each, parameter) for each in entries]
        if not (family.support.movable and is_numeric(centre)):
            raise Unfit
        finest = 1 if family.support.whole else family.width(float(parameter))
        with suppress(TypeError):  # the centre is noisy
            if abs(centre) * _FINEST >= finest:
                raise Unfit
        kind = int if family.support.whole else float
        noise = Affine(Draw(family, Fraction(parameter)), Fraction(1), Fraction(0), kind)
        return self.rng.apply(0, "+", operations.BINARY["+"], centre, noise)


def _uses_up_a_generator(node: tree.Builtin | tree.Method) -> bool:
    """Whether it runs its only argument, a generator, to the end before it does anything else."""
    if not (isinstance(node, tree.Builtin) and node.name in _EAGER and len(node.positional) == 1):
        return False
    only = node.positional[0]
    is_generator = isinstance(only, tree.Comprehension) and only.kind == "generator"
    keywords = (each.value for each in node.keywords)
    return is_generator and all(
        isinstance(x, tree.Constant) or (isinstance(x, tree.Lambda) and node.name == "sorted")
        for x in keywords
    )
