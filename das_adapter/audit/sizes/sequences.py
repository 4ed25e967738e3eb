"""What a list of any length holds: for each position, an item as three integer terms.

The first term is a tag, which stands for all that is fixed about the item: that it is a count plus
a draw of such a scale, say. The others say which count and which draw. Draws are numbered as made.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import z3

from das_adapter.audit.forms import Draw, Form, Opaque, Parameter
from das_adapter.audit.sizes.budgets import Amount
from das_adapter.audit.sizes.numbers import Int, Public, Whole, same, term_of, whole
from das_adapter.audit.sizes.paths import Paths, Term
from dpcheck.core.operations import Value

Item = tuple[Term, ...]
Decoder = Callable[[Iterator[Term]], Value]

FIELDS = 2
UNKNOWN = -1
MAX_TAGS = 16
NO_PATTERN = "what a loop puts at each place of a list follows no one rule"


@dataclass(frozen=True, eq=False)
class Sequence:
    """`item` is in terms of `Sequences.position`.

    With `rows`, it is that many lists laid end to end, and where each one ends is not known.
    `writes` are the stretches that were assigned, in order; they serve only for guesses.
    """

    length: Int
    item: Item
    rows: Int | None = None
    writes: tuple[tuple[Int, Int], ...] = ()


class Sequences:
    """Turns values to items and back, and cuts and joins sequences without forking."""

    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self.position = z3.Int("position", paths.context)
        self.unknown = self._padded([term_of(paths, UNKNOWN)])
        self.empty = Sequence(0, self.unknown)
        self._tags: dict[Hashable, int] = {}
        self._decoders: list[Decoder] = []
        # A form names a count by the id of its index's term, which must therefore be kept alive.
        self._terms: dict[int | Draw, Term] = {}
        self._draws: dict[tuple[Parameter, int], Draw] = {}

    def count(self, index: Term) -> Form:
        self.paths.state.looks += 1
        index = z3.simplify(index)
        self._terms[index.get_id()] = index
        return Form({index.get_id(): 1})

    def draw(self, parameter: Parameter, number: Term) -> Form:
        self.paths.state.looks += 1
        number = z3.simplify(number)
        draw = self._draws.setdefault((parameter, number.get_id()), Draw(*parameter))
        self._terms[draw] = number
        return Form({draw: 1})

    def encode(self, value: Value) -> Item:
        fields: list[Term] = []
        kind, decoder = self._kind(value, fields)
        if len(fields) > FIELDS:
            raise Opaque("it keeps a list of long tuples")
        if kind not in self._tags:
            self._tags[kind] = len(self._decoders)
            self._decoders.append(decoder)
        return self._padded([term_of(self.paths, self._tags[kind]), *fields])

    def decode(self, item: Item) -> Value:
        """The value, on a path of its own for each tag that the item may have."""
        paths, tag = self.paths, z3.simplify(item[0])
        if z3.is_int_value(tag):
            chosen = tag.as_long()
        else:
            chosen = paths.choose(self._tags_of(tag))
            paths.assume(tag == chosen)
        if chosen == UNKNOWN:
            raise Opaque(NO_PATTERN)
        return self._decoders[chosen](iter(item[1:]))

    def _tags_of(self, tag: Term) -> Callable[[], list[int]]:
        def tags() -> list[int]:
            found = self.paths.values(tag, MAX_TAGS)
            return found if len(found) < MAX_TAGS else [UNKNOWN]

        return tags

    def _padded(self, terms: list[Term]) -> Item:
        return (*terms, *[term_of(self.paths, 0)] * (1 + FIELDS - len(terms)))

    def _kind(self, value: Value, fields: list[Term]) -> tuple[Hashable, Decoder]:
        paths = self.paths
        if type(value) in (int, Whole):
            fields.append(term_of(paths, value))
            return int, lambda terms: whole(paths, next(terms))
        if value is None or type(value) in (bool, float, Fraction, str):
            return repr(value), lambda _: value
        if isinstance(value, Amount):
            return (Amount, value.place), lambda _: value
        if isinstance(value, Public):
            return Public, lambda _: Public(paths)
        if type(value) is tuple:
            parts = [self._kind(part, fields) for part in value]
            kinds = tuple(kind for kind, _ in parts)
            return (tuple, kinds), lambda terms: tuple(decode(terms) for _, decode in parts)
        if isinstance(value, Form):
            return self._form_kind(value, fields)
        raise Opaque("it keeps lists or dicts in a long list, in a way that cannot be followed")

    def _form_kind(self, form: Form, fields: list[Term]) -> tuple[Hashable, Decoder]:
        if len(form.counts) > 1 or len(form.draws) > 1:
            raise Opaque("an output is not one count plus one draw")
        fields += [self._terms[key] for key in form.counts] + [self._terms[k] for k in form.draws]
        weights = tuple(form.counts.values())
        noises = tuple((draw.sampler, factor) for draw, factor in form.draws.items())

        def decode(terms: Iterator[Term]) -> Form:
            parts = [self.count(next(terms)) * weight for weight in weights]
            parts += [self.draw(parameter, next(terms)) * factor for parameter, factor in noises]
            return Form(sum(parts, Form({})).terms, form.constant, form.exact)

        return (Form, form.constant, form.exact, weights, noises), decode

    def at(self, item: Item, position: Term) -> Item:
        return tuple(z3.substitute(term, (self.position, position)) for term in item)

    def either(self, condition: Term, then: Item, otherwise: Item) -> Item:
        pairs = zip(then, otherwise, strict=True)
        return tuple(a if a.eq(b) else z3.If(condition, a, b) for a, b in pairs)

    def inside(self, start: Int, stop: Int) -> Term:
        low, high = term_of(self.paths, start), term_of(self.paths, stop)
        return z3.And(low <= self.position, self.position < high)

    def take(self, source: Sequence, start: Int, length: Int, step: int = 1) -> Sequence:
        position = term_of(self.paths, start) + step * self.position
        return Sequence(length, self.at(source.item, position))

    def join(self, left: Sequence, right: Sequence) -> Sequence:
        """`left + right`, which keeps the rows and the writes of `left`."""
        if same(right.length, 0):
            return left
        item = self.take(right, -left.length, 0).item
        if not same(left.length, 0):
            item = self.either(self.position < term_of(self.paths, left.length), left.item, item)
        return replace(left, length=left.length + right.length, item=item)

    def splice(self, source: Sequence, start: Int, stop: Int, new: Sequence) -> Sequence:
        """`source` after `source[start:stop] = new`, for 0 <= start <= stop <= its length."""
        head = replace(source, length=start)
        result = self.join(self.join(head, new), self.take(source, stop, source.length - stop))
        end = start + new.length
        return replace(
            result, writes=(*source.writes, (start, end if same(end, stop) else result.length))
        )
