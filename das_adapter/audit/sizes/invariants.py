"""One state that stands for the start of every turn of a loop.

Each whole number that the loop changes becomes a symbol, bound to the others by linear relations.
A list that it changes keeps its old items outside one stretch, and inside it has items that are
linear in the position. All of this is guessed from examples, and holds once `admit` drops nothing.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal

import z3

from das_adapter.audit.forms import Opaque
from das_adapter.audit.sizes.containers import LOST, List, as_sequence, row_count
from das_adapter.audit.sizes.numbers import Public, Whole, is_number, same, term_of
from das_adapter.audit.sizes.paths import Facts, State, Term
from das_adapter.audit.sizes.relations import Relations
from das_adapter.audit.sizes.sequences import FIELDS, Sequence, Sequences
from dpcheck.core.operations import Value

# For so many divisors, the distance from each number to the next multiple is a term too.
MAX_MODULI = 1


@dataclass(frozen=True)
class Role:
    """How an entry of the store varies. A "list" is a list's content, or a variable that holds one.

    If a list is `patched`, only the stretch that was written differs from what it was before.
    """

    kind: Literal["whole", "public", "list", "lost"]
    rows: bool = False
    patched: bool = False
    frozen: bool = False


class Invariant:
    """`before` is the state before the loop, and `entry` one after at least a turn of it."""

    def __init__(self, sequences: Sequences, before: State, entry: State) -> None:
        self._sequences, self._paths = sequences, sequences.paths
        self._before, self._entry = before, entry
        self._seen: list[State] = []
        self._first: list[State] = []
        self._rewritten: set[Hashable] = set()
        self._roles: dict[Hashable, Role] = {}
        self._frozen = entry.frozen

    def admit(self, states: list[State]) -> bool:
        """Widen to cover `states` too, and say whether that changed anything."""
        fresh = not self._seen
        self._first = self._first or states
        self._seen += states
        roles = self._choose_roles(states)
        frozen = self._frozen.union(*(s.frozen & self._entry.store.keys() for s in self._seen))
        changed, self._frozen = frozen != self._frozen, frozen
        if fresh or roles != self._roles:
            self._start_over(roles)
            changed, states = True, states if fresh else [*self._first, *states]
        for state in states:
            terms = self._terms(state)
            changed |= self._numbers.admit(state.facts, terms)
            for key, relations in self._items.items():
                facts, item = (
                    state.facts + self._inside(state, key),
                    self._sequence(state, key).item,
                )
                changed |= relations.admit(facts, [*self._with_position(terms), *item])
        return changed

    def state(self) -> State:
        """The state that covers all that were admitted."""
        paths, sequences = self._paths, self._sequences
        state = replace(self._entry.copy(), frozen=self._frozen)
        with paths.within(state):
            for key, role in self._roles.items():
                state.store[key] = self._any(key, role)
            terms = self._terms(state)
            paths.assume(self._numbers.claim(terms))
        known = self._with_position(terms)
        for key, relations in self._items.items():
            item = tuple(relations.solved(len(known) + at, known) for at in range(1 + FIELDS))
            if any(term is None for term in item):
                item = sequences.unknown
            state.facts += self._at_both_ends(state, key, known)
            if self._roles[key].patched:
                inside = sequences.inside(*self._patch(state, key))
                item = sequences.either(inside, item, self._sequence(self._before, key).item)
            state.store[_holder(state, key)] = replace(self._sequence(state, key), item=item)
        return state

    def _at_both_ends(self, state: State, key: Hashable, known: list[Term]) -> Facts:
        """Rules out states unlike any in which the stretch had items, of which nothing is known."""
        sequences, (start, stop) = self._sequences, self._patch(state, key)
        filled = z3.And(self._inside(state, key))
        claim = (z3.Implies(filled, self._items[key].claim(known)),)
        first, last = (sequences.at(claim, term_of(self._paths, at)) for at in (start, stop - 1))
        return first + last

    def _inside(self, state: State, key: Hashable) -> Facts:
        inside = self._sequences.inside
        return inside(0, self._sequence(state, key).length), inside(*self._patch(state, key))

    def shrinks(self, start: State, ends: list[State]) -> bool:
        """Whether some gap that is never negative gets smaller in every turn, so that it ends."""
        old, gaps = self._terms(start), self._numbers.orders
        for end in ends:
            moves = [new - was for new, was in zip(self._terms(end), old, strict=True)]
            while gaps:
                widens = z3.Or([moves[high] >= moves[low] for low, high in gaps])
                if (model := self._paths.example(end.facts, widens)) is None:
                    break
                by = [model.eval(move, model_completion=True).as_long() for move in moves]
                gaps = [(low, high) for low, high in gaps if by[high] < by[low]]
        return bool(gaps) or not ends

    def _choose_roles(self, latest: list[State]) -> dict[Hashable, Role]:
        roles = {
            key: self._role(key, latest)
            for key, value in self._entry.store.items()
            if not all(same(state.store[key], value) for state in self._seen)
        }
        return roles | self._without_aliases(roles)

    def _role(self, key: Hashable, latest: list[State]) -> Role:
        values = [state.store[key] for state in self._seen]
        if isinstance(key, int):
            return self._list_role(key, latest)
        if self._before.store.get(key, LOST) is LOST and key not in self._paths.wanted:
            return Role("lost")  # most likely, each turn sets it afresh
        if all(type(value) in (int, Whole) for value in values):
            return Role("whole")
        if all(map(is_number, values)):
            return Role("public")
        if all(isinstance(value, List) for value in values):
            return self._list_role(key, latest)
        return Role("lost")

    def _list_role(self, key: Hashable, latest: list[State]) -> Role:
        try:
            contents = [self._sequence(state, key) for state in self._seen]
            if any(content.rows is not None for content in contents):
                for content in contents:
                    row_count(content)
                return Role("list", rows=True)
        except Opaque:
            return Role("lost")
        if key not in self._rewritten:
            known = self._roles.get(key, Role("lost")).patched
            if not all(self._is_patch(state, key) for state in (latest if known else self._seen)):
                self._rewritten.add(key)
        return Role("list", patched=key not in self._rewritten)

    def _is_patch(self, state: State, key: Hashable) -> bool:
        try:
            old, new = self._sequence(self._before, key), self._sequence(state, key)
        except (Opaque, KeyError):
            return False
        if same(old.length, 0) or len(new.writes) <= len(old.writes):
            return False
        inside = self._sequences.inside
        outside = inside(0, new.length), z3.Not(inside(*self._written(state, key)))
        differs = z3.Or([a != b for a, b in zip(old.item, new.item, strict=True)])
        return self._paths.example(state.facts, *outside, differs) is None

    def _without_aliases(self, roles: dict[Hashable, Role]) -> dict[Hashable, Role]:
        """A variable that moves from list to list gets a copy, which must not hide a change.

        If another variable holds the same list, neither may change it. If none does, the list
        is lost to whatever else may hold it.
        """
        lost = {key for key, role in roles.items() if role.kind == "lost"}
        moving = [k for k, role in roles.items() if role.kind == "list" and not isinstance(k, int)]
        changes: dict[Hashable, Role] = {}
        for state in self._seen:
            held = (value for key, value in state.store.items() if key not in lost)
            holders = Counter(value.key for value in held if isinstance(value, List))
            for key in moving:
                target = state.store[key].key
                if holders[target] > 1:
                    state.frozen |= {target}
                if target in state.frozen:
                    changes[key] = replace(roles[key], frozen=True)
                elif target in self._entry.store:
                    changes[target] = Role("lost")
        frozen = [key for key in moving if changes.get(key, roles[key]).frozen]
        for state in self._seen:
            state.frozen |= {state.store[key].key for key in frozen} - changes.keys()
        return changes

    def _start_over(self, roles: dict[Hashable, Role]) -> None:
        self._roles, self._moduli = roles, sorted(self._paths.moduli)[:MAX_MODULI]
        varying = list(self._varying(self._entry))
        bounds = _distinct([term_of(self._paths, 0), self._paths.size, *varying, *self._bounds()])
        self._fixed = _distinct([*bounds, *self._offsets()])
        moving = range(1, 1 + len(varying))
        others = range(1, 1 + len(varying) + len(bounds))
        pairs = {pair for a in moving for b in others if a != b for pair in ((a, b), (b, a))}
        width = 1 + len(varying) + len(self._fixed)
        self._numbers = Relations(self._paths, width, sorted(pairs))
        self._items = {
            key: Relations(self._paths, width + 2 + FIELDS)
            for key, role in roles.items()
            if role.kind == "list"
        }

    def _bounds(self) -> Iterator[Term]:
        for value in self._entry.store.values():
            numbers = (value.length, value.rows) if isinstance(value, Sequence) else (value,)
            yield from (term_of(self._paths, n) for n in numbers if type(n) in (int, Whole))
            if type(value) is list:
                yield term_of(self._paths, len(value))

    def _offsets(self) -> Iterator[Term]:
        """Which count and which draw each list starts with."""
        for value in self._entry.store.values():
            if isinstance(value, Sequence):
                fields = self._sequences.at(value.item[1:], term_of(self._paths, 0))
                yield from (t for t in map(z3.simplify, fields) if not z3.is_int_value(t))

    def _varying(self, state: State) -> Iterator[Term]:
        paths = self._paths
        for key, role in self._roles.items():
            if role.kind == "whole":
                yield (term := term_of(paths, state.store[key]))
                if isinstance(key, tuple) and key[0] != "box":  # it may overshoot the table's end
                    yield z3.If(term < paths.size, term, paths.size)
                yield from (-term % modulus for modulus in self._moduli)
            elif role.kind == "list":
                sequence = self._sequence(state, key)
                numbers = [sequence.length, *([row_count(sequence)] if role.rows else [])]
                numbers += self._written(state, key) if role.patched else ()
                yield from (term_of(paths, number) for number in numbers)

    def _terms(self, state: State) -> list[Term]:
        return [term_of(self._paths, 1), *self._varying(state), *self._fixed]

    def _with_position(self, terms: list[Term]) -> list[Term]:
        return [terms[0], self._sequences.position, *terms[1:]]

    def _any(self, key: Hashable, role: Role) -> Value:
        paths = self._paths

        def symbol() -> Whole:
            return Whole(paths, paths.symbol())

        if role.kind != "list":
            return (
                symbol()
                if role.kind == "whole"
                else Public(paths)
                if role.kind == "public"
                else LOST
            )
        length = symbol()
        writes = self._sequence(self._before, key).writes if role.patched else ()
        written = (symbol(), symbol()) if role.patched else (0, length)
        rows = symbol() if role.rows else None
        content = Sequence(length, self._sequences.unknown, rows, (*writes, written))
        if isinstance(key, int):
            return content
        copy = List(self._sequences, content)
        paths.state.frozen |= {copy.key} if role.frozen else set()
        return copy

    def _sequence(self, state: State, key: Hashable) -> Sequence:
        with self._paths.within(state):
            return as_sequence(self._sequences, state.store[_holder(state, key)])

    def _patch(self, state: State, key: Hashable) -> tuple[Value, Value]:
        patched = self._roles[key].patched
        return self._written(state, key) if patched else (0, self._sequence(state, key).length)

    def _written(self, state: State, key: Hashable) -> tuple[Whole, Whole]:
        """The least stretch that holds all that the loop has written."""
        paths, earlier = self._paths, len(self._sequence(self._before, key).writes)
        writes = self._sequence(state, key).writes[earlier:]
        starts, stops = (
            [term_of(paths, end) for end in ends] for ends in zip(*writes, strict=True)
        )
        start = reduce(lambda a, b: z3.If(a < b, a, b), starts)
        return Whole(paths, start), Whole(paths, reduce(lambda a, b: z3.If(a > b, a, b), stops))


def _holder(state: State, key: Hashable) -> Hashable:
    """The key of the content of the list that `key` is, or that it holds."""
    value = state.store[key]
    return value.key if isinstance(value, List) else key


def _distinct(terms: list[Term]) -> list[Term]:
    return list({term.get_id(): term for term in terms}.values())
