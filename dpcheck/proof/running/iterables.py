"""What loops and functions take items from: lists, views, iterators and generators."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dpcheck.lang import tree
from dpcheck.proof.logic.terms import Term, eq, some
from dpcheck.proof.running import arithmetic, containers, library, sequences
from dpcheck.proof.running.arithmetic import is_unknown, truth
from dpcheck.proof.running.library import Feed
from dpcheck.proof.running.loops import RESIZED, Source, for_each, nothing
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.values import (
    Seq,
    Unsupported,
    Value,
    family,
)

ITERATORS = ("enumerate", "reversed", "zip")
VIEWS = ("items", "keys", "values")


class Iterables(ABC):
    """`size` is the length of the input, if that is known."""

    def __init__(self, program: tree.Program, machine: Machine, size: int | None) -> None:
        self.program, self.m, self.size = program, machine, size
        self.calls: tuple[int, ...] = ()
        self._constants: dict[str, Value] = {}

    @abstractmethod
    def assign(self, target: tree.Expr, value: Value) -> None: ...

    def test(self, node: tree.Expr) -> Term:
        return truth(self.m, self.value(node))

    @abstractmethod
    def value(self, node: tree.Expr) -> Value: ...

    def source(self, node: tree.Expr) -> Source:
        """The items of an expression that is looped over."""
        m = self.m
        if isinstance(node, tree.Comprehension) and node.kind == "generator":
            return self._ahead_of_time(node)
        if isinstance(node, tree.Builtin) and node.name in ITERATORS:
            return self._iterator(node)
        if isinstance(node, tree.Method) and node.name in VIEWS and not node.positional:
            receiver = self.value(node.receiver)
            if self._is_listed(receiver):
                view = _live([lambda: containers.content(m, receiver)], containers.view, node.name)
                return self._of_fixed_length(view)
            value = m.unknown(node.name, m.seal(receiver))
        else:
            value = self.value(node)
        if is_unknown(value) or not self._is_listed(value):
            seq = containers.elements(m, m.unknown("iteration", m.seal(value)))
            return lambda: seq
        items = _live(
            [lambda: containers.content(m, value)], lambda seq: containers.elements(m, seq)
        )
        return self._of_fixed_length(items) if family(m.peek(value)) == ("dict", None) else items

    def _ahead_of_time(self, node: tree.Comprehension) -> Source:
        """A generator's items, made at once. Python makes each when it is asked for, which comes
        to the same only while nothing that the generator reads has changed."""
        m, feed = self.m, self.generated(node)
        read = m.snapshot(free_variables(node))
        with m.lazily():
            made: Seq = m.peek(library.collect(m, feed))

        def source() -> Seq:
            if any(m.state.store.get(key) is not value for key, value in read.items()):
                raise Unsupported("changes something that a running generator reads")
            return made

        return source

    def _is_listed(self, value: Value) -> bool:
        """Whether its items are known: not so for a dict that is kept as a list of writes."""
        seq = self.m.peek(value)
        if type(seq) is Seq and seq.kind == "dict" and seq.stretch:
            return seq.stretch.keyed and not seq.slots
        return not is_unknown(seq)

    def _iterator(self, node: tree.Builtin) -> Source:
        m, first = self.m, None if node.name == "zip" else 1
        sources = [self.source(each) for each in node.positional[:first]]
        rest = [self.value(each) for each in node.positional[len(sources) :]]
        named = {each.name: self.value(each.value) for each in node.keywords}
        if (
            node.name == "enumerate"
            and sources
            and len(rest) + len(named) < 2
            and {*named} <= {"start"}
        ):
            return _live(
                sources, sequences.enumerated, arithmetic.whole([*rest, *named.values(), 0][0])
            )
        inner = node.positional[0] if node.positional else None
        spent = isinstance(inner, tree.Builtin | tree.Comprehension) and (
            getattr(inner, "name", None) in ITERATORS or getattr(inner, "kind", None) == "generator"
        )
        if node.name == "reversed" and sources and not (rest or named or spent):
            return _live([self._of_fixed_length(sources[0])], sequences.backwards)
        if node.name != "zip" or not {*named} <= {"strict"}:
            raise Unsupported(f"calls {node.name} in a way that has no model")
        if named:
            sizes = [sequences.length(source()) for source in sources]
            uneven = truth(m, named["strict"]) & some(~eq(size, sizes[0]) for size in sizes)
            m.exclude(uneven, "zips lists whose lengths may differ")
        return _live(sources, lambda *seqs: sequences.zipped(list(seqs)))

    def _of_fixed_length(self, items: Source) -> Source:
        """An iterator over a dict, or a reversed one, notes the length as soon as it is made."""
        first = items()

        def source() -> Seq:
            if (now := items()) is not first:
                self.m.exclude(~eq(sequences.length(now), sequences.length(first)), RESIZED)
            return now

        return source

    def feed(self, node: tree.Expr) -> Feed:
        """The items of an expression, all of which will be taken."""
        if isinstance(node, tree.Comprehension) and node.kind == "generator":
            return self.generated(node)
        source = self.source(node)
        return lambda body: for_each(self.m, source, body)

    def generated(self, node: tree.Comprehension) -> Feed:
        m = self.m

        def clause(at: int, feed: Feed, take: Callable[[Value], Any]) -> None:
            def filtered(conditions: tuple[tree.Expr, ...]) -> None:
                if conditions:
                    m.branch(self.test(conditions[0]), lambda: filtered(conditions[1:]), nothing)
                elif at + 1 < len(node.clauses):
                    clause(at + 1, self.feed(node.clauses[at + 1].iterable), take)
                else:
                    take(self.value(node.element))

            def body(item: Value) -> None:
                self.assign(node.clauses[at].target, item)
                filtered(node.clauses[at].conditions)

            feed(body)
            for name in tree.assigned(node.clauses[at]):
                m.state.store.pop(getattr(name, "name", None), None)

        outermost = self.feed(node.clauses[0].iterable)
        return lambda take: clause(0, outermost, take)

    def items(self, node: tree.Expr) -> Seq:
        if isinstance(node, tree.Comprehension) and node.kind == "generator":
            return containers.content(self.m, library.collect(self.m, self.generated(node)))
        return replace(self.source(node)(), kind="list")

    def entries(self, node: tree.Expr) -> Feed:
        """What `dict` and `update` take."""
        lazy = getattr(node, "kind", None) == "generator" or (
            isinstance(node, tree.Builtin | tree.Method) and node.name in (*ITERATORS, *VIEWS)
        )
        if lazy:
            return self.feed(node)
        seq = containers.content(self.m, self.value(node))
        return library.feed_of(self.m, replace(seq, kind="list"))


def free_variables(node: tree.Expr) -> list[str]:
    """The variables that an expression reads, without those of its own comprehensions."""
    own = {x.name for y in tree.walk(node) for x in tree.assigned(y) if isinstance(x, tree.Local)}
    return [x.name for x in tree.walk(node) if isinstance(x, tree.Local) and x.name not in own]


def _live(sources: list[Source], build: Callable[..., Seq], *more: Any) -> Source:
    """`build` on the sources as they stand. While they stay the same, so does the result."""
    last: list[Any] = [None, None]

    def source() -> Seq:
        seqs = [each() for each in sources]
        if seqs != last[0]:
            last[:] = seqs, build(*seqs, *more)
        return last[1]  # type: ignore[no-any-return]

    return source
