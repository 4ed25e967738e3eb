"""Loops. One of known length is unrolled. Any other runs once, from the state of any round."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import TypeAlias

from dpcheck.constants import Patience
from dpcheck.proof.logic.terms import (
    FALSE,
    Term,
    applications,
    conjuncts,
    eq,
    ite,
    lift,
    lt,
    some,
)
from dpcheck.proof.running import events, rounding
from dpcheck.proof.running.loop_states import Closed, Forms
from dpcheck.proof.running.machine import Key, Machine, State
from dpcheck.proof.running.scalars import Kind, Scalar
from dpcheck.proof.running.sequences import MOST_SLOTS
from dpcheck.proof.running.values import (
    Absent,
    Ref,
    Seq,
    Unsupported,
    Value,
    any_place,
    as_stretch,
    inner_slots,
    is_present,
    same,
    terms_in,
)

Code: TypeAlias = Callable[[], object]
Source: TypeAlias = Callable[[], Seq]  # the items of a loop, as its lists stand now

_MOST_PASSES: Patience[int] = 12  # over a loop's body, until the forms of its variables settle
RESIZED = "changes the length of a list while it loops over it"


def nothing() -> None:
    """The code of an arm that does nothing."""


def for_each(m: Machine, source: Source, body: Callable[[Value], Value]) -> None:
    first, guard, since = source(), m.state.guard, len(m.jumps)

    def turn(done: Term) -> None:
        now = as_stretch(seq := source())
        m.exclude(~eq(now.count, size), RESIZED)
        if seq is not first and (now.present or as_stretch(first).present):
            raise Unsupported(RESIZED)
        m.branch(lt(done, size), nothing, lambda: m.jump("end"))
        m.branch(is_present(now, done), lambda: body(now.at(done)), nothing)

    def slot(k: int) -> None:
        now = source()
        if now is not first and (now.stretch or _guards(now) != _guards(first)):
            raise Unsupported(RESIZED)
        if k == len(now.slots):
            m.jump("end")
        m.branch(now.slots[k][0], lambda: body(now.slots[k][1]), nothing)

    if first.stretch:
        size = as_stretch(first).count
        _Summary(m, turn, size).run()
    else:
        for k in count():
            if not _goes_on(m, partial(slot, k)):
                break
    m.meet(m.landing("end", since), guard, since)


def fold(m: Machine, seq: Seq, start: Value, step: Callable[[Value, Value], Value]) -> Value:
    name = f"fold {m.number('fold')}"
    m.set(name, start)
    for_each(m, lambda: seq, lambda item: m.set(name, step(m.get(name), item)))
    result = m.get(name)
    del m.state.store[name]
    return result


def _guards(seq: Seq) -> list[Term]:
    return [guard for guard, _ in seq.slots]


def while_true(m: Machine, test: Callable[[], Term], body: Code, most_open: int) -> None:
    """A `while`. It is unrolled unless runs leave it in more than `most_open` different rounds."""
    guard, since, undo = m.state.guard, len(m.jumps), m.checkpoint()

    def turn() -> None:
        m.branch(test(), nothing, lambda: m.jump("end"))
        body()

    left, open_rounds = since, 0
    for done in count():
        if not _goes_on(m, turn):
            break
        left, open_rounds = len(m.jumps), open_rounds + (len(m.jumps) > left)
        if open_rounds > most_open or done > MOST_SLOTS:
            undo()
            if m.lazy_from is not None:
                raise Unsupported("has a loop that may not end, in a generator")
            _Summary(m, lambda _: turn(), None).run()
            break
    m.meet(m.landing("end", since), guard, since)


def _goes_on(m: Machine, code: Code) -> bool:
    """Run one round. If some run comes to the next, the machine is left at its start."""
    m.spend()
    guard, since, line = m.state.guard, len(m.jumps), m.line
    ends = m.attempt(m.state, code)
    m.line = line
    if ends:
        m.meet(ends, guard, since)
    return bool(ends)


def _floats_in(value: Value) -> Iterator[Term]:
    """The floats that come from no real input or noise, as they are rounded."""
    if type(value) is Scalar and value.kind is Kind.FLOAT:
        yield value.rounded
    for _, part in inner_slots(value):
        yield from _floats_in(part)


def _has_same_stretch(now: Seq, before: Value) -> bool:
    return type(before) is Seq and (now.kind, now.stretch) == (before.kind, before.stretch)


def _authors_name(key: Key, store: dict[Key, Value]) -> str:
    """The name in the source of a variable, or of the list or dict at an address."""
    if type(key) is int:
        holders = (name for name, value in store.items() if type(name) is str and value == Ref(key))
        key = next(holders, "new_list")
    return "running_result" if " " in str(key) else str(key).partition("@")[0]


class _Summary:
    """Runs a loop's body until the forms of the variables that it changes have settled.

    It leaves an `Enter`, the events of one round and a `Repeat`, and the jumps out of that round.
    """

    def __init__(self, m: Machine, turn: Callable[[Term], None], size: Term | None) -> None:
        self._m, self._turn, self._size = m, turn, size
        number = m.number("loop")
        self._round = m.symbol(f"round{number}", "Int", "state", shared=True, low=0, loop=number)()
        self._round.data.shown = f"round_line{m.line}"
        self._round.data.meaning = f"how many rounds the loop at line {m.line} has had"
        self._forms, self._entry = Forms(m, self._round), m.state.copy()
        self._general: dict[Key, Value] = {}
        self._closed: dict[Key, Closed] = {}
        self._waits = bool(size and self._reads_size(size))

    def run(self) -> None:
        m = self._m
        undo, outer, since = m.checkpoint(), (m.rounds, m.older), len(m.jumps)
        try:
            for _ in range(_MOST_PASSES):
                undo()
                if self._settles():
                    break
            else:
                raise Unsupported("has a loop whose variables take ever new shapes")
        except Unsupported:
            undo()
            raise
        m.rounds, m.older = outer
        for kind, state in m.jumps[since:]:
            if kind == "end" and self._size:
                state.store |= {key: form.after(self._size) for key, form in self._closed.items()}

    def _reads_size(self, *terms: Term) -> bool:
        pace = self._m.pace
        return bool(pace.gaps) and any(each.data is pace.size for each in applications(*terms))

    def _settles(self) -> bool:
        """Run a round. False if it showed a reason to run it again."""
        m, entry, round = self._m, self._entry, self._round
        own = m.pace.done_by(round) if self._waits else round
        waiting = some(eq(round, gap) for gap in m.pace.gaps if self._waits)
        variables = self._enter()
        start, since, sealed = len(m.events), len(m.jumps), set(m.sealed)
        head = (
            entry.store
            | self._general
            | {key: form.after(own) for key, form in self._closed.items()}
        )
        m.state = State(entry.guard & ~waiting, dict(head))
        found: dict[Term, Term] = {}
        more = FALSE
        if _goes_on(m, lambda: self._turn(own)):
            more = m.state.guard
            tested = {*conjuncts(more)} - {*conjuncts(entry.guard)}
            if not self._waits and self._size is None and self._reads_size(*tested):
                self._waits = True
                return False
            if not self._all_fit(head, found) or self._closes(own, m.events[start:]):
                return False
            for variable in (x for form in self._general.values() for x in _floats_in(form)):
                if variable in found:
                    m.exclude(rounding.overflows(variable, found), "has a float that may overflow")
            for key, form in self._closed.items():
                now = m.peek(m.state.store[key])
                if form.last and type(now) is Seq and _has_same_stretch(now, head[key]):
                    m.seal(m.state.store[key])
                    self._confirm(Seq("list", now.slots), Seq("list", (form.last,)))
                else:
                    self._confirm(m.state.store[key], form.after(own + 1))
        if any(address <= m.older for address in m.sealed - sealed):
            return False
        following = {k: ite(waiting, v, found.get(v, v)) for k, v in variables.items()}
        more |= entry.guard & waiting
        endless = self._size is None
        plain = not (endless or self._waits) and all(kind == "end" for kind, _ in m.jumps[since:])
        m.events.append(events.Repeat(m.line, more, following, endless, plain))
        return True

    def _enter(self) -> dict[str, Term]:
        m, entry = self._m, self._entry
        found: dict[Term, Term] = {}
        for key, form in self._general.items():
            if not self._forms.fit(form, entry.store.get(key, Absent.LOST), found):
                raise Unsupported("has a loop whose variables change their types")
        for key, closed in self._closed.items():
            self._confirm(entry.store[key], closed.after(lift(0)))
        terms = (term for form in self._general.values() for term in terms_in(form))
        variables = {
            each.data.name.partition("_")[2]: each
            for each in applications(*terms)
            if each.data.loop == self._round.data.loop
        }
        unset = {"Bool": FALSE, "Int": lift(0), "Real": lift(0)}
        first = {name: (v, found.get(v, unset[v.sort])) for name, v in variables.items()}
        m.events.append(events.Enter(m.line, entry.guard, self._round, first))
        m.rounds, m.older = (*m.rounds, self._round), m.counts.get("address", 0)
        return variables

    def _all_fit(self, head: dict[Key, Value], found: dict[Term, Term]) -> bool:
        m, fitted = self._m, True
        for key, value in list(m.state.store.items()):
            if key in self._closed or (type(key) is int and key not in head):
                continue
            if key not in head:
                self._general[key], fitted = Absent.LOST, False
            elif key in self._general and self._forms.fit(head[key], value, found):
                continue
            elif key in self._general or value is not head[key]:
                name = f"list{key}" if type(key) is int else f"v{[*head].index(key)}"
                shown = _authors_name(key, head)
                self._general[key] = self._forms.widened(name, shown, head[key], value)
                fitted = False
        return fitted

    def _closes(self, own: Term, body: list[events.Event]) -> bool:
        """Give closed forms where they can be guessed. Whether there are new ones."""
        tests = (event.above for event in body if isinstance(event, events.Comparison))
        # What a round learns of a draw that it tests would be lost to a closed form.
        appends = all(each.data.role != "noise" for each in applications(*tests))
        before = len(self._closed)
        for key, form in list(self._general.items()):
            first, following = self._entry.store.get(key), self._m.state.store.get(key)
            if closed := self._forms.closed(key, form, first, following, own, appends=appends):
                self._closed[key] = closed
                del self._general[key]
        return len(self._closed) > before

    def _confirm(self, value: Value, guess: Value) -> None:
        places: dict[int, Term] = {}
        holds = same(
            self._m.seal(value), guess, lambda depth: places.setdefault(depth, any_place())
        )
        self._m.exclude(~holds, "fills a list in an order that was not foreseen")
