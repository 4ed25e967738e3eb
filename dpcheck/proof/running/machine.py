"""The state of a run. Both arms of a branch run, and their states are merged where they meet."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias, overload

from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Role,
    Sort,
    Symbol,
    Term,
    conjuncts,
    every,
    ite,
    lt,
    some,
)
from dpcheck.proof.running import events
from dpcheck.proof.running.scalars import Kind, Scalar
from dpcheck.proof.running.values import (
    Absent,
    Choice,
    Ref,
    Seq,
    Unsupported,
    Value,
    inner_slots,
    merge,
    options,
    seq_of,
)

Key: TypeAlias = str | int  # the name of a variable, or the address of a list or dict

_RESULT = "the value of a branch"
# What Python would find out about a value that is known only by its label.
TRUTH = Symbol("truth", "Bool", domain="Real")
RAISES = Symbol("raises", "Bool", domain="Real")


class Stopped(Exception):
    """No run goes on from here: each has raised or jumped."""


@dataclass
class State:
    """`store` has the variables of one call by name, and all lists and dicts by address."""

    guard: Term
    store: dict[Key, Value]

    def copy(self, condition: Term = TRUE) -> "State":
        return State(self.guard & condition, dict(self.store))


@dataclass
class Pace:
    """Rounds in which one run waits, while the other handles a record that it alone has."""

    size: Symbol | None = None  # only loops that read this wait
    gaps: tuple[Term, ...] = ()  # rising
    rounds: dict[Term, Term] = field(default_factory=dict)  # by what `done_by` gave for them

    def done_by(self, round: Term) -> Term:
        """How many rounds of its own a run has had, before a round in which it does not wait."""
        done = round - sum(ite(lt(gap, round), 1, 0) for gap in self.gaps)
        self.rounds[done] = round
        return done

    def round_of(self, own: Term) -> Term:
        """The inverse of `done_by`."""
        if own in self.rounds:
            return self.rounds[own]
        for gap in self.gaps:
            own += ite(lt(own, gap), 0, 1)
        return own


class Machine:
    """`symbols` is shared by the two runs of a pair. `spend` is called for each step."""

    def __init__(
        self, side: str, symbols: dict[str, Symbol], pace: Pace, spend: Callable[[], None]
    ) -> None:
        self.side, self.pace, self.spend = side, pace, spend
        self.size: int | None = None  # of the input, if that is known
        self.seeks_places = False  # whether the program ever calls `index`
        self.state = State(TRUE, {})
        self.events: list[events.Event] = []
        self.line = 0
        self.rounds: tuple[Term, ...] = ()  # of the enclosing loops that are not unrolled
        self.jumps: list[tuple[str, State]] = []  # that have yet to land
        self.counts: dict[str, int] = {}
        self.sealed: set[int] = set()  # a copy stands for each of these, so it must not change
        self.older = 0  # the addresses up to this were there before the innermost such loop
        self.lazy_from: int | None = None  # likewise, before a generator that may stop early
        self.written: dict[int, tuple[Term, Term]] = {}  # by address: the last index set, and place
        self.extremes: dict[tuple[Seq, Value], Value] = {}  # where a list has its max or min
        self._symbols = symbols

    def number(self, what: str) -> int:
        self.counts[what] = self.counts.get(what, 0) + 1
        return self.counts[what]

    def symbol(
        self, name: str, sort: Sort, role: Role, *, shared: bool = False, **more: Any
    ) -> Symbol:
        name = name if shared else f"{self.side}_{name}"
        return self._symbols.setdefault(f"{name} {sort} {more}", Symbol(name, sort, role, **more))

    def explain(self, symbol: Symbol, shown: str, meaning: str) -> None:
        """Say what an unknown of this run stands for. The second run's names end in a prime."""
        second = self.side == "right"
        symbol.shown = shown + "'" * second
        symbol.meaning = f"{meaning}, in the {'second' if second else 'first'} run"

    def emit(self, kind: Callable[..., events.Event], *fields: object, when: Term = TRUE) -> None:
        if (guard := self.state.guard & when) is not FALSE:
            self.events.append(kind(self.line, guard, *fields))

    def checkpoint(self) -> Callable[[], None]:
        """A function that undoes all that happens from now on, as often as it is called."""
        state, counts = self.state.copy(), dict(self.counts)
        done, jumps, rest = len(self.events), list(self.jumps), (self.rounds, self.older, self.line)

        def undo() -> None:
            self.state, self.counts, self.jumps = state.copy(), dict(counts), list(jumps)
            self.rounds, self.older, self.line = rest
            self.sealed = {each for each in self.sealed if each <= counts.get("address", 0)}
            del self.events[done:]

        return undo

    def fail(self, test: Term, kind: str, *detail: Value, deliberate: bool = False) -> None:
        """Raise where `test` holds. What follows is read only of runs that have not raised."""
        if self.lazy_from is not None:
            self.exclude(test, f"may raise {kind} in a generator or a sum")
        elif test is not FALSE:
            said = self.freeze(seq_of("tuple", detail))
            self.emit(events.Raise, kind, deliberate, said, when=test)
        if test is TRUE:
            raise Stopped

    def exclude(self, test: Term, why: str) -> None:
        """Leave it to the proof to show that `test` never holds here."""
        self.emit(events.Beyond, why, when=test)

    def jump(self, kind: str) -> None:
        self.jumps.append((kind, self.state))
        raise Stopped

    def attempt(self, state: State, code: Callable[[], object]) -> list[State]:
        """The state after `code`, if any run gets there."""
        if state.guard is FALSE:
            return []
        self.state = state
        try:
            code()
        except Stopped:
            return []
        except Unsupported as error:
            self.exclude(TRUE, str(error))
            return []
        return [self.state]

    def landing(self, kind: str, since: int) -> list[State]:
        """Take the jumps of this kind that were made after the first `since`."""
        recent, self.jumps = self.jumps[since:], self.jumps[:since]
        self.jumps += [jump for jump in recent if jump[0] != kind]
        return [state for made, state in recent if made == kind]

    def meet(self, states: list[State], guard: Term, since: int) -> None:
        """Go on from `states`, which began under `guard` when there were `since` jumps."""
        if not states:
            raise Stopped
        self.state = joined(states)
        if len(self.jumps) == since:
            self.state.guard = guard

    def branch(
        self, test: Term, then: Callable[[], Value], otherwise: Callable[[], Value]
    ) -> Value:
        if test.op == "const":
            return then() if test.data else otherwise()
        return self._split([(test, then), (~test, otherwise)])

    def each(self, value: Value, code: Callable[[Value], Value]) -> Value:
        """`code` on each option of a value."""
        if type(value) is not Choice:
            return code(value)
        return self._split([(g, partial(code, v)) for g, v in value.options])

    def each_of(self, values: Sequence[Value], code: Callable[..., Value]) -> Value:
        """`code` on each way to take an option of every value, as `peek` gives it."""
        if not values:
            return code()
        return self.each(self.peek(values[0]), lambda x: self.each_of(values[1:], partial(code, x)))

    def _split(self, arms: list[tuple[Term, Callable[[], Value]]]) -> Value:
        start, since, line, ends = self.state, len(self.jumps), self.line, []
        for test, code in arms:
            ends += self.attempt(start.copy(test), partial(self._give, code))
            self.line = line
        self.meet(ends, start.guard, since)
        return self.state.store.pop(_RESULT)

    def _give(self, code: Callable[[], Value]) -> None:
        self.set(_RESULT, code())

    def set(self, name: str, value: Value) -> None:
        self.state.store[name] = value

    def get(self, name: str) -> Value:
        value = self.state.store.get(name, Absent.UNBOUND)
        if value is Absent.LOST:
            raise Unsupported(f"reads {Absent.LOST.value}")
        if value is not Absent.UNBOUND and type(value) is not Choice:
            return value
        unbound = some(guard for guard, option in options(value) if option is Absent.UNBOUND)
        self.fail(unbound, "UnboundLocalError", name)
        known = {~part for part in conjuncts(self.state.guard)}
        left = [(g, v) for g, v in options(value) if v is not Absent.UNBOUND and g not in known]
        return left[0][1] if len(left) == 1 else Choice(tuple(left)) if left else value

    def allocate(self, content: Seq) -> Value:
        if content.kind not in ("list", "dict"):
            return content
        self.state.store[address := self.number("address")] = content
        return Ref(address)

    def new(self, kind: str) -> Ref:
        """An empty list or dict."""
        self.state.store[address := self.number("address")] = Seq(kind)
        return Ref(address)

    def peek(self, value: Value) -> Value:
        """`value`, with a list or dict in place of a reference to it."""
        if type(value) is Ref:
            if (content := self.state.store[value.address]) is Absent.LOST:
                raise Unsupported("reads a list that a loop changes in a way that it cannot follow")
            return content
        if type(value) is not Choice or not any(type(v) is Ref for _, v in value.options):
            return value
        found: Value = Absent.NOTHING
        for guard, option in value.options:
            found = merge(guard, self.peek(option), found)
        return found

    def store(self, target: Value, content: Seq) -> None:
        if type(target) is not Ref or target.address in self.sealed:
            raise Unsupported("changes a list or dict that it can only read")
        if target.address <= (self.lazy_from or 0):
            raise Unsupported("changes a list or dict from a generator")
        self.state.store[target.address] = content

    @overload
    def freeze(self, value: Seq, store: dict[Key, Value] | None = None) -> Seq: ...
    @overload
    def freeze(self, value: Value, store: dict[Key, Value] | None = None) -> Value: ...
    def freeze(self, value: Value, store: dict[Key, Value] | None = None) -> Value:
        """`value` as it is now, with no `Ref` left in it."""
        heap = dict(self.state.store) if store is None else store
        if type(value) is Ref:
            return self.freeze(heap[value.address], heap)
        if type(value) is Choice:
            found: Value = Absent.NOTHING
            for guard, option in value.options:
                found = merge(guard, self.freeze(option, heap), found)
            return found
        if type(value) is not Seq:
            return value
        inner = value.stretch
        stretch = inner and replace(inner, at=lambda j: self.freeze(inner.at(j), heap))
        return Seq(value.kind, tuple((g, self.freeze(v, heap)) for g, v in value.slots), stretch)

    def reachable(self, value: Value) -> Iterator[int]:
        """The address of each list and dict in `value`, as often as it occurs."""
        if type(value) is Ref:
            yield value.address
            value = self.state.store[value.address]
        for _, part in inner_slots(value):
            yield from self.reachable(part)

    @overload
    def seal(self, value: Seq) -> Seq: ...
    @overload
    def seal(self, value: Value) -> Value: ...
    def seal(self, value: Value) -> Value:
        """A copy that stays true, since what it was taken from may no longer change."""
        self.sealed.update(self.reachable(value))
        return self.freeze(value)

    def label(self, value: Seq) -> Term:
        symbol = self.symbol(f"label{self.number('label')}", "Real", "label")
        meaning = f"a number that stands for a list, or for a result, of line {self.line}"
        self.explain(symbol, f"value_line{self.line}", meaning)
        name = symbol(*self.rounds)
        self.emit(events.Label, name, self.freeze(value))
        return name

    def unknown(self, operation: str, *operands: Value, safe: bool = False) -> Scalar:
        """The result of any operation that changes nothing. Unless `safe`, it may raise."""
        for operand in operands:  # the result may share what is inside them
            self.seal(self.peek(operand))
        name = self.label(seq_of("operation", (operation, *operands)))
        result = Scalar(name, Kind.UNKNOWN)
        if not safe:
            self.fail(RAISES(name), f"an exception from {operation}", result)
        return result

    def or_unknown(self, code: Callable[[], Value], operation: str, *operands: Value) -> Value:
        """What `code` gives for an operation that changes nothing, if it has a model of it."""
        undo = self.checkpoint()
        try:
            return code()
        except Unsupported:
            undo()
            return self.unknown(operation, *operands)

    def snapshot(self, names: Iterable[str]) -> dict[Key, Value]:
        """These variables as they are now, and every list and dict that they lead to."""
        store = self.state.store
        found: dict[Key, Value] = {name: store[name] for name in names if name in store}
        addresses = [address for value in found.values() for address in self.reachable(value)]
        return found | {address: store[address] for address in addresses}

    @contextmanager
    def lazily(self) -> Iterator[None]:
        """Run code that Python may leave out. It must neither raise nor change anything."""
        before, self.lazy_from = self.lazy_from, self.counts.get("address", 0)
        try:
            yield
        finally:
            self.lazy_from = before


def joined(states: list[State]) -> State:
    """One state for several, whose guards exclude each other."""
    state = states[-1]
    for other in states[-2::-1]:
        ours, theirs = set(conjuncts(other.guard)), set(conjuncts(state.guard))
        own = [part for part in conjuncts(other.guard) if part not in theirs]
        test = next((part for part in own if theirs >= {*conjuncts(~part)}), every(own))
        store = {}
        for key in {**other.store, **state.store}:
            missing = Absent.UNBOUND if type(key) is str else Absent.NOTHING
            store[key] = merge(test, other.store.get(key, missing), state.store.get(key, missing))
        state = State(every(ours & theirs) & (every(own) | every(theirs - ours)), store)
    return state
