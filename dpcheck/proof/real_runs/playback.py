"""The events of one run, played on a known input with scripted noise.

They are written out as a Python function, which is quick enough for thousands of records. Whole
numbers and ratios are exact in it. What comes from a real input or noise is a float.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

from dpcheck.proof.logic.terms import FLOOR, Symbol, Term, subterms
from dpcheck.proof.real_runs import meanings
from dpcheck.proof.real_runs.scripted import Script
from dpcheck.proof.running import events
from dpcheck.proof.running.items import is_item
from dpcheck.proof.running.rounding import NEAREST, NEAREST_OR_ZERO
from dpcheck.proof.running.scalars import Kind, Scalar, word_of
from dpcheck.proof.running.values import Choice, Seq, Stretch, Value, any_place, is_present

Unknowns = Mapping[Symbol, Callable[..., Any]]  # those of the input, as functions of their places


class Unmodelled(Exception):
    """The run has come to something of which the events say nothing."""


@dataclass(frozen=True)
class Raises:
    kind: str


@dataclass(frozen=True)
class TailInputs:
    """What the model hands to the tail: see `Tail.inputs`."""

    values: list[Any]


_CONTAINERS: dict[str, Callable[[list[Any]], Any]] = {
    "tuple": tuple,
    "dict": dict,
    "range": meanings.range_of,
    "slice": lambda ends: slice(*ends),
    "str": "".join,
    "tail": TailInputs,
}


def _input_dict(entries: list[Any]) -> dict[Any, Any]:
    """A sample may ask for more keys than their type has, and is then no input."""
    if len(made := dict(entries)) < len(entries):
        raise Unmodelled
    return made


class Playback:
    """`private` is the input of the run whose events are `run`, and `unknowns` are its symbols."""

    def __init__(self, private: Value, run: list[events.Event], unknowns: list[Symbol]) -> None:
        self._unknowns = unknowns
        reader = _Writer(unknowns, {**_CONTAINERS, "dict": _input_dict})
        player = _Writer(unknowns, _CONTAINERS)
        reader.write(f"return {reader.value(private, 'True')}")
        for event in run:
            player.event(event)
        self._input, self._outcome = reader.function(), player.function()
        draws = [event for event in run if isinstance(event, events.Draw)]
        self.moves_draws = any(draw.moved for draw in draws)
        self.in_order = not self.moves_draws and not any(draw.spare for draw in draws)

    def input(self, unknowns: Unknowns, script: Script) -> Any:
        return self._input(script, *(unknowns[each] for each in self._unknowns))

    def outcome(self, unknowns: Unknowns, script: Script) -> Any:
        """What the run returns, or a `Raises`."""
        return self._outcome(script, *(unknowns[each] for each in self._unknowns))


class _Writer:
    """Writes a function in which each term is worked out once, whether or not it is needed."""

    def __init__(self, unknowns: list[Symbol], containers: Mapping[str, Any]) -> None:
        self._numbers, self._depth, self._containers = count(), 2, containers
        self._held: dict[str, Any] = {"Unmodelled": Unmodelled, "meanings": meanings}
        self._symbols = {symbol: self._fresh() for symbol in unknowns}
        self._head = [f"def run(script, {', '.join(self._symbols.values())}):"]
        self._lines: list[str] = []
        self._names: dict[Term, str] = {}
        self._loops: list[events.Enter] = []

    def function(self) -> Callable[..., Any]:
        ending = [" finally:", "  script.values = locals()"]
        text = "\n".join([*self._head, " try:", *self._lines, "  raise Unmodelled", *ending])
        exec(compile(text, "<playback>", "exec"), self._held)
        run: Callable[..., Any] = self._held["run"]
        return run

    def write(self, line: str) -> None:
        self._lines.append(" " * self._depth + line)

    def _fresh(self) -> str:
        return f"v{next(self._numbers)}"

    def _let(self, expression: str) -> str:
        self.write(f"{(name := self._fresh())} = {expression}")
        return name

    def _hold(self, value: Any) -> str:
        if type(value) is bool or (type(value) is int and value.bit_length() < 64):
            return f"({value})"
        self._held[name := self._fresh()] = value
        return name

    def _variable(self, symbol: Symbol) -> str:
        """Where a run keeps an unknown. Noise is kept for every round, as a list may hold it."""
        if symbol not in self._symbols:
            self._symbols[symbol] = self._fresh()
            self._head.append(f" {self._symbols[symbol]} = {'{}' if symbol.role == 'noise' else 0}")
        return self._symbols[symbol]

    def term(self, term: Term) -> str:
        for each in subterms([term], self._names):
            text = self._expression(each, [self._names[arg] for arg in each.args])
            self._names[each] = text if each.op == "const" else self._let(text)
        return self._names[term]

    def _expression(self, term: Term, args: list[str]) -> str:
        match term.op:
            case "const":
                return self._hold(term.data)
            case "app":
                return self._applied(term, args)
            case "sum":
                constant, *factors = term.data
                texts = [
                    arg if factor == 1 else f"{self._hold(factor)} * {arg}"
                    for factor, arg in zip(factors, args, strict=True)
                ]
                texts += [self._hold(constant)] if constant else []
                return " + ".join(texts) if len(texts) < 8 else f"sum(({', '.join(texts)}))"
            case "product":
                return f"meanings.product({term.data}, {', '.join(args)})"
            case "ite":
                return f"{args[1]} if {args[0]} else {args[2]}"
            case "and":
                return " and ".join(args)
            case "not":
                return f"not {args[0]}"
        return f"{args[0]} {'<=' if term.op == 'le' else '=='} 0"

    def _applied(self, term: Term, args: list[str]) -> str:
        symbol = term.data
        if symbol.role == "noise":
            return f"{self._variable(symbol)}.get(({', '.join(args)}), 0)"
        if symbol.role != "fixed":
            return self._variable(symbol)
        if symbol in self._symbols:
            return f"{self._symbols[symbol]}({', '.join(args)})"
        if symbol in (FLOOR, NEAREST, NEAREST_OR_ZERO):
            args = [self._exactly(term.args[0])]
        return f"{self._hold(meanings.FUNCTIONS[symbol.name])}({', '.join(args)})"

    def _exactly(self, term: Term) -> str:
        """One operation with no rounding, for a function that a last place can change."""
        if term.sort == "Int" or term.op not in ("sum", "product"):
            return self._names[term]
        operands = [self._exactly(arg) for arg in term.args]
        return self._expression(term, [f"meanings.exactly({each})" for each in operands])

    def value(self, value: Value, needed: str) -> str:
        """An expression for a value. Its lists are left empty unless it is `needed`."""
        if type(value) is Scalar:
            return self._scalar(value)
        if type(value) is Choice:
            chosen = "None"
            for guard, option in value.options:
                test = self.term(guard)
                text = self.value(option, self._let(f"{needed} and {test}"))
                chosen = self._let(f"{text} if {test} else {chosen}")
            return chosen
        if type(value) is not Seq:
            return self._hold(value)
        items = self._items(value, needed)
        if make := self._containers.get(value.kind):
            return self._let(f"{self._hold(make)}({items}) if {needed} else None")
        return items

    def _scalar(self, value: Scalar) -> str:
        if value.kind is Kind.WORD:
            return f"{self._hold(word_of)}({self.term(value.term)})"
        if value.kind is Kind.UNKNOWN:
            return f"meanings.value_of({self.term(value.term)})"
        if value.kind is Kind.BOOL:
            return f"bool({self.term(value.term)})"
        parts = (self.term(each) for each in (value.rounded, value.is_float, value.is_fraction))
        return f"meanings.typed({', '.join(parts)})"

    def _items(self, seq: Seq, needed: str) -> str:
        items = self._let("[]")
        if seq.stretch:
            length = self._let(f"{self.term(seq.stretch.count)} if {needed} else 0")
            self.write(f"script.tick({length})")
            place = any_place()
            with self._block(f"for {self._variable(place.data)} in range({length}):"):
                self._append(items, is_present(seq.stretch, place), seq.stretch.at(place), needed)
        for guard, item in seq.slots:
            self._append(items, guard, item, needed)
        return items

    def _append(self, items: str, guard: Term, item: Value, needed: str) -> None:
        present = self._let(f"{needed} and {self.term(guard)}")
        self.write(f"if {present}: {items}.append({self.value(item, present)})")

    @contextmanager
    def _block(self, head: str) -> Iterator[None]:
        """Terms that are named in it are not known after it."""
        self.write(head)
        known, self._depth = len(self._names), self._depth + 1
        yield
        self._depth -= 1
        while len(self._names) > known:
            self._names.popitem()

    def event(self, event: events.Event) -> None:
        if isinstance(event, events.Comparison | events.Addition):
            return
        guard = self.term(event.guard)
        match event:
            case events.Draw():
                self._draw(event, guard)
            case events.Label():
                label = self._label(event.value, guard)
                self.write(f"if {guard}: {self._variable(event.name.data)} = {label}")
            case events.Enter():
                self._assign(
                    {event.round: "0", **{x: self.term(t) for x, t in event.start.values()}}
                )
                self.write("while script.tick():")
                self._depth += 1
                self._loops.append(event)
            case events.Repeat():
                self._repeat(self._loops.pop(), event, guard)
            case events.Raise():
                self.write(f"if {guard}: return {self._hold(Raises(event.kind))}")
            case events.Output():
                self.write(f"if {guard}: return {self.value(event.value, guard)}")
            case _:
                self.write(f"if {guard}: raise Unmodelled")

    def _assign(self, values: Mapping[Term, str]) -> None:
        for variable, text in values.items():
            self.write(f"{self._variable(variable.data)} = {text}")

    def _repeat(self, loop: events.Enter, event: events.Repeat, guard: str) -> None:
        following = {loop.round: f"{self.term(loop.round)} + 1"}
        for name, term in event.following.items():
            following[loop.start[name][0]] = f"meanings.tamed({self.term(term)})"
        self.write(f"if not {guard}: break")
        self._assign(following)
        self._depth -= 1

    def _draw(self, draw: events.Draw, guard: str) -> None:
        outcomes = self.term(draw.outcomes) if draw.outcomes else "0"
        if draw.places:
            self._assign({draw.places[0]: f"script.place({outcomes})"})
        given = self._hold(draw.family), self.term(draw.centre), self.term(draw.parameter), outcomes
        rounds = ", ".join(map(self.term, draw.noise.args))
        drawn = f"script.draw({', '.join(given)}, {draw.spare})"
        self.write(f"if {guard}: {self._variable(draw.noise.data)}[({rounds})] = {drawn}")

    def _label(self, value: Seq, guard: str) -> str:
        if value.kind == "operation":
            return f"meanings.operated(*{self._items(value, guard)})"
        if value.stretch and (base := _label_of(value.stretch)):
            more = self._items(Seq("list", value.slots), guard)
            return f"meanings.grown({self.term(base)}, {self.term(value.stretch.count)}, {more})"
        return f"meanings.grown(None, 0, {self._items(value, guard)})"


def _label_of(stretch: Stretch) -> Term | None:
    """The label of the list whose first items these are, if they are."""
    item = stretch.at(place := any_place())
    if stretch.present or type(item) is not Scalar or not is_item(item.term):
        return None
    return item.term.args[0] if item.term.args[1] is place else None
