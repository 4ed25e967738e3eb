"""What a variable can be at the start of any round of a loop.

A *general* form has a variable of the loop's state for each number in it. A *closed* form gives
the value from the count of rounds. It is only a guess, which the proof must confirm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Sort,
    Term,
    applications,
    conjuncts,
    greatest,
    ite,
    le,
    lift,
    lt,
    rewrite,
    some,
)
from dpcheck.proof.running import sequences
from dpcheck.proof.running.items import LENGTH, items_of
from dpcheck.proof.running.machine import Key, Machine
from dpcheck.proof.running.scalars import Kind, Scalar, as_scalar, scalar
from dpcheck.proof.running.values import (
    Absent,
    Choice,
    Ref,
    Seq,
    Slot,
    Stretch,
    Value,
    any_place,
    as_stretch,
    blended,
    family,
    merge,
    options,
    seq_of,
    substitute,
    terms_in,
)

_SORTS: dict[Kind, Sort] = {Kind.BOOL: "Bool", Kind.INT: "Int", Kind.WORD: "Int"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Hidden(Stretch):
    """Items of one kind, known by the label of the whole."""

    label: Term
    kind: Kind
    plain: bool  # see `items_of`

    def item(self, place: Term) -> Scalar:
        found = self.at(place)
        assert type(found) is Scalar
        return found


@dataclass(frozen=True)
class Closed:
    """The value `after` so many rounds. For a list that grows, a round appends `last`."""

    after: Callable[[Term], Value]
    last: Slot | None = None


class Forms:
    """The forms of one loop's variables. `round` is its count of rounds."""

    def __init__(self, m: Machine, round: Term) -> None:
        self._m, self._round, self._loop = m, round, round.data.loop
        self._line, self._shown = m.line, ""

    def _variable(self, name: str, sort: Sort, **more: Any) -> Term:
        symbol = self._m.symbol(f"{name}_{self._loop}", sort, "state", loop=self._loop, **more)
        part = name.partition("_")[2]
        what = f"the part '{part}' of {self._shown}" if part else self._shown
        meaning = f"{what} at the start of a round of the loop at line {self._line}"
        self._m.explain(symbol, f"{self._shown}.{part}" if part else self._shown, meaning)
        return symbol()

    def widened(self, name: str, shown: str, form: Value, value: Value) -> Value:
        """A general form that covers both. `shown` is the author's name for the variable."""
        self._shown = shown
        return self._general(name, merge(le(any_place(), 0), form, value))

    def _general(self, name: str, value: Value) -> Value:
        if type(value) is Scalar:
            return self._general_scalar(name, value)
        if type(value) is Choice:
            groups = _by_family(self._by_value(value))
            forms = [self._general(f"{name}_{k}", each) for k, (_, each) in enumerate(groups)]
            tests = [self._variable(f"{name}_is{k}", "Bool") for k in range(len(forms) - 1)]
            guards = [test & ~some(tests[:k]) for k, test in enumerate([*tests, TRUE])]
            return Choice(tuple(zip(guards, forms, strict=True))) if tests else forms[0]
        if type(value) is Ref and value.address > self._m.older:  # an earlier round made it
            return self._general(name, self._m.seal(value))
        if type(value) is not Seq:
            return value
        if value.is_plain:
            return seq_of(
                value.kind, (self._general(f"{name}_{k}", v) for k, v in enumerate(value.items))
            )
        label, count = self._variable(name, "Real"), self._variable(f"{name}_len", "Int", low=0)
        kind, plain = _kind_of_items(value), _has_plain_items(value)
        items = items_of(label, kind, count, plain=plain)
        return Seq(value.kind, (), Hidden(count, items.at, label=label, kind=kind, plain=plain))

    def _general_scalar(self, name: str, value: Scalar) -> Scalar:
        """Its rounded value and its type get variables of their own only if they need them."""
        term = rounded = self._variable(name, _SORTS.get(value.kind, "Real"))
        if value.compared is not value.term:
            rounded = self._variable(f"{name}_rounded", "Real")
        is_float, is_fraction = (
            test if test.op == "const" else self._variable(f"{name}_{what}", "Bool")
            for what, test in (("is_float", value.is_float), ("is_fraction", value.is_fraction))
        )
        return Scalar(term, value.kind, rounded, is_float, is_fraction)

    def _by_value(self, value: Value) -> Value:
        changeable = any(type(option) is Ref for _, option in options(value))
        return self._m.seal(value) if changeable else value

    def fit(self, form: Value, value: Value, found: dict[Term, Term]) -> bool:
        """Whether `value` has this form. If so, `found` gets the terms for its variables."""
        if form is Absent.LOST or value is Absent.LOST:
            return form is Absent.LOST
        if type(form) not in (Scalar, Choice, Seq):
            return type(form) is type(value) and repr(form) == repr(value)
        groups = _by_family(self._by_value(value))
        if type(form) is Choice:
            return all(self._fit_option(form, group, found) for group in groups)
        if len(groups) > 1:
            return False
        value = groups[0][1]
        if type(form) is Seq:
            return type(value) is Seq and self._fit_seq(form, value, found)
        assert type(form) is Scalar
        given = as_scalar(value)
        if given is None or family(given) != family(form) or given.kind > form.kind:
            return False
        rounded = given.term if form.kind is Kind.REAL else given.rounded
        own: dict[Term, Term] = {TRUE: TRUE, FALSE: FALSE}  # each part must get one term
        terms = given.term, rounded, given.is_float, given.is_fraction
        if any(
            own.setdefault(x, term) is not term for x, term in zip(form.terms, terms, strict=True)
        ):
            return False
        found |= {variable: term for variable, term in own.items() if variable.op != "const"}
        return True

    def _fit_option(self, form: Choice, option: Slot, found: dict[Term, Term]) -> bool:
        guard, value = option
        for test, alternative in form.options:
            if family(alternative) == family(value):
                flags = applications(form.options[-1][0])
                own = {flag: lift(flag in conjuncts(test)) for flag in flags}
                if not self.fit(alternative, value, own):
                    return False
                for variable, term in own.items():
                    found[variable] = ite(guard, term, found.get(variable, term))
                return True
        return False

    def _fit_seq(self, form: Seq, value: Seq, found: dict[Term, Term]) -> bool:
        if form.kind != value.kind:
            return False
        if not isinstance(hidden := form.stretch, Hidden):
            fits = (self.fit(*pair, found) for pair in zip(form.items, value.items, strict=True))
            return value.is_plain and len(form.slots) == len(value.slots) and all(fits)
        if _kind_of_items(value) > hidden.kind:
            return False
        if hidden.plain and not _has_plain_items(value, hidden.kind):
            return False
        label = found[hidden.label] = self._m.label(self._m.seal(value))
        uncounted = value.kind == "dict" or (value.stretch and value.stretch.present)
        found[hidden.count] = LENGTH(label) if uncounted else greatest(sequences.length(value), 0)
        return True

    def closed(
        self, key: Key, form: Value, first: Value, following: Value, own: Term, *, appends: bool
    ) -> Closed | None:
        """A closed form, from one round under the general one. `own` counts the rounds before."""
        if type(form) is Scalar and form.kind is Kind.INT:
            start, step = as_scalar(first), as_scalar(following)
            if start and step and (gap := step.term - form.term).op == "const":
                return Closed(lambda done: scalar(start.term + gap * done, Kind.INT))
        if type(form) is not Seq or not isinstance(hidden := form.stretch, Hidden):
            return None
        first, following = self._m.peek(first), self._m.peek(following)
        if type(first) is not Seq or type(following) is not Seq:
            return None
        if following.stretch is hidden and len(following.slots) == 1:
            return self._appended(self._m.seal(first), following.slots[0], own) if appends else None
        if key in self._m.written and as_stretch(following).count is hidden.count:
            return self._overwritten(self._m.seal(first), following, hidden, key, own)
        return None

    def _appended(self, first: Seq, slot: Slot, own: Term) -> Closed | None:
        guard, item = slot[0], self._m.seal(slot[1])
        if not self._is_settled(Seq("list", ((guard, item),))):
            return None

        def at(j: Term) -> Value:
            return substitute(item, self._in_round(j, own))

        present = None if guard is TRUE else lambda j: rewrite(guard, self._in_round(j, own))

        def after(done: Term) -> Seq:
            return sequences.concatenated(first, Seq("list", (), Stretch(done, at, present)))

        return Closed(after, (guard, item))

    def _overwritten(
        self, first: Seq, following: Seq, hidden: Hidden, key: int, own: Term
    ) -> Closed | None:
        old = as_stretch(first)
        index, place = self._m.written[key]
        known = {hidden.count: old.count}
        index = rewrite(index, dict(known))
        if before := as_scalar(old.at(rewrite(place, dict(known)))):
            parts = zip(hidden.item(place).terms[::-1], before.terms[::-1], strict=True)
            known |= {unknown: term for unknown, term in parts if unknown.op != "const"}
        item = substitute(self._m.seal(as_stretch(following).at(place)), known)
        for step in (1, -1):
            start = index - own * step
            if self._round in applications(start) or old.present:
                continue
            if not self._is_settled(seq_of("list", (Scalar(start, Kind.INT), item))):
                return None

            def at(j: Term, done: Term, start: Term = start, step: int = step) -> Value:
                turn = (j - start) * step
                new = substitute(item, self._in_round(turn, own))
                return merge(le(0, turn) & lt(turn, done), new, old.at(j))

            return Closed(lambda n: Seq(first.kind, (), Stretch(old.count, lambda j: at(j, n))))
        return None

    def _in_round(self, turn: Term, own: Term) -> dict[Term, Term]:
        return {self._round: self._m.pace.round_of(turn)} | {own: turn}

    def _is_settled(self, value: Value) -> bool:
        """Whether a value follows from the count of rounds, whatever else the loop has done."""
        return not any(
            (each.data.loop >= self._loop and each is not self._round)
            or (each.data.role == "label" and self._round in each.args)
            for each in applications(*terms_in(value))
        )


def _by_family(value: Value) -> list[Slot]:
    groups: dict[str, list[Slot]] = {}
    for option in options(value):
        groups.setdefault(repr(family(option[1])), []).append(option)
    return [(some(g for g, _ in groups[k]), blended(groups[k])) for k in sorted(groups)]


def _scalar_items(seq: Seq) -> list[Scalar | None]:
    items = [*seq.items, *([seq.stretch.at(any_place())] if seq.stretch else [])]
    return [as_scalar(v) for item in items for _, v in options(item) if v is not Absent.NOTHING]


def _kind_of_items(seq: Seq) -> Kind:
    kinds = [x.kind if x and family(x) is Kind.REAL else Kind.UNKNOWN for x in _scalar_items(seq)]
    return max(kinds, default=Kind.INT)


def _has_plain_items(seq: Seq, kind: Kind | None = None) -> bool:
    """Whether its items, taken as of this `kind`, are plain in the sense of `items_of`."""
    kind = kind or _kind_of_items(seq)
    return kind in (Kind.INT, Kind.UNKNOWN) or all(
        x and x.is_float is TRUE and (kind is Kind.REAL or x.rounded is x.term)
        for x in _scalar_items(seq)
    )
