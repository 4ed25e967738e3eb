"""Calls of the language's functions and methods, by the form of their arguments."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.proof.logic.terms import lift, lt, some
from dpcheck.proof.running import arithmetic, containers, library
from dpcheck.proof.running.iterables import ITERATORS, VIEWS, Iterables, free_variables
from dpcheck.proof.running.library import Key, operate
from dpcheck.proof.running.scalars import Kind
from dpcheck.proof.running.values import (
    Ref,
    Seq,
    Unsupported,
    Value,
    constant,
    family,
    options,
    seq_of,
)


class Calls(Iterables):
    def _key(self, keywords: tuple[tree.Argument, ...]) -> tuple[Key, dict[str, Value]]:
        """The `key=` of a call, and its other keywords."""
        node = next((x.value for x in keywords if isinstance(x.value, tree.Lambda)), None)
        named = {each.name: self.value(each.value) for each in keywords if each.value is not node}
        if node is None:
            return None, named

        def key(item: Value) -> Value:
            self.m.set(node.parameter, item)
            rank = self.value(node.body)
            del self.m.state.store[node.parameter]
            return rank

        return key, named

    def builtin(self, node: tree.Builtin) -> Value:
        m, name, given = self.m, node.name, node.positional
        names = {each.name for each in node.keywords}
        if name in ("max", "min") and given and names <= {"key", *["default"][: len(given) == 1]}:
            return self._extreme(node)
        if name == "sum" and 0 < len(given) + len(names) <= 2 and given and names <= {"start"}:
            inner = given[0]
            fused = (
                isinstance(inner, tree.Comprehension)
                and inner.kind == "list"
                and len(given) + len(names) == 1
            )
            feed = self.generated(inner) if fused else self.feed(inner)  # type: ignore[arg-type]
            start = [*map(self.value, given[1:]), *self._key(node.keywords)[1].values(), 0][0]
            return library.fold(m, feed, start, partial(self._added, early=fused))
        if name == "sorted" and len(given) == 1 and names <= {"key", "reverse"}:
            seq = self.items(given[0])
            key, named = self._key(node.keywords)
            return m.allocate(library.in_order(m, seq, key, named.get("reverse", False)))
        if name in ("any", "all") and len(given) == 1 and not names:
            return library.quantified(m, self.feed(given[0]), name)
        if name in ("list", "tuple") and len(given) < 2 and not names:
            return m.allocate(replace(self.items(given[0]), kind=name) if given else Seq(name))
        if name == "dict" and len(given) < 2 and not names:
            return library.collect(m, self.entries(given[0]) if given else lambda _: None, "dict")
        if name == "len" and len(given) == 1 and getattr(given[0], "name", None) in VIEWS:
            return library.size(m, self.items(given[0]))
        args, named = [self.value(each) for each in given], self._key(node.keywords)[1]
        if named or name in ("dict", operations.F_STRING):
            values = seq_of("tuple", named.values())  # so that lists among them are sealed
            return m.unknown(name, seq_of("tuple", args), constant([*named]), values)
        return self._applied(name, [], args)

    def _added(self, total: Value, item: Value, *, early: bool) -> Value:
        """A step of `sum`. It must not raise if it is `early`: Python makes the list first."""
        with self.m.lazily() if early else nullcontext():
            return operate(self.m, "+", total, item)

    def _applied(self, name: str, done: list[Value], args: list[Value]) -> Value:
        m = self.m
        if args:
            return m.each(m.peek(args[0]), lambda x: self._applied(name, [*done, x], args[1:]))
        most = self.size or 0
        return m.or_unknown(lambda: library.plain_function(m, name, done, most), name, *done)

    def _extreme(self, node: tree.Builtin) -> Value:
        m, given = self.m, node.positional
        if len(given) > 1:
            feed = library.feed_of(m, seq_of("list", map(self.value, given)))
        elif isinstance(given[0], tree.Local) and not node.keywords:
            seq = self.source(given[0])()
            if seq.stretch and not seq.stretch.present:
                return library.extreme_with_place(m, seq, node.name)
            feed = library.feed_of(m, seq)
        else:
            feed = self.feed(given[0])
        key, named = self._key(node.keywords)
        return library.extreme(m, feed, node.name, key, [*named.values()])

    def method(self, node: tree.Method) -> Value:
        m, name, given = self.m, node.name, node.positional
        receiver = self.value(node.receiver)
        lacking = (guard for guard, option in options(m.peek(receiver)) if _lacks(option, name))
        m.exclude(some(lacking), f"calls {name} on a value that has no such method")
        if name == "sort" and not given and {k.name for k in node.keywords} <= {"key", "reverse"}:
            key, named = self._key(node.keywords)

            def sort(target: Value) -> None:
                seq = containers.content(m, target)
                m.store(target, emptied := Seq("list"))  # as CPython has it while it sorts
                ordered = library.in_order(m, seq, key, named.get("reverse", False))
                if m.peek(target) is not emptied:
                    raise Unsupported("changes a list while it sorts it")
                m.store(target, ordered)

            return m.each(receiver, sort)
        if node.keywords:
            raise Unsupported(f"calls {name} with keywords")
        if name == "update" and len(given) == 1:
            containers.content(m, receiver)  # so that it is a dict, even if nothing is entered

            def enter(entry: Value) -> None:
                key, value = library.unpacked(m, entry, 2)
                self.write(receiver, key, value)

            self.entries(given[0])(enter)
            return None
        if name == "extend" and len(given) == 1:
            if _is_lazy(given[0]) and self._leads_to(given[0], receiver):
                raise Unsupported("extends a list by a generator that reads it")
            args = [self.items(given[0])]
        else:
            args = [self.value(each) for each in given]
        if name in operations.MUTATORS:
            return m.each(receiver, lambda target: containers.change(m, target, name, *args))
        whole = seq_of("tuple", args)
        return m.or_unknown(
            lambda: library.read_method(m, receiver, name, args), name, receiver, whole
        )

    def _leads_to(self, node: tree.Expr, target: Value) -> bool:
        """Whether an expression can get at a list, under whatever name."""
        read = self.m.snapshot(free_variables(node))
        return any(type(each) is Ref and each.address in read for _, each in options(target))

    def write(self, container: Value, index: Value, value: Value) -> None:
        m = self.m

        def into(target: Value) -> None:
            seq = containers.content(m, target)
            if type(index) is not Seq or index.kind != "slice":
                containers.set_item(m, target, index, value)
                return
            *ends, step = index.items
            start, stop = (None if end is None else arithmetic.whole(end) for end in ends)
            if step is not None or seq.kind != "list":
                raise Unsupported("assigns to a slice with a step")
            odd = (lt(end, 0) for end in (start, stop) if end)
            crossed = lt(stop, start) if start and stop else lift(False)
            m.exclude(some(odd) | crossed, "assigns to a slice that counts from the end")
            m.store(target, containers.spliced(seq, start, stop, containers.elements(m, value)))

        m.each(container, into)


def _lacks(value: Value, method: str) -> bool:
    """Whether a value has no such method. Python then raises before it works out the arguments."""
    if type(value) is Seq:
        return not hasattr(operations.FUNCTIONS.get(value.kind, str), method)
    if family(value) is Kind.WORD:
        return not hasattr(str, method)
    return value is None or family(value) in (Kind.BOOL, Kind.REAL)


def _is_lazy(node: tree.Expr) -> bool:
    if isinstance(node, tree.Comprehension):
        return node.kind == "generator"
    return isinstance(node, tree.Builtin) and node.name in ITERATORS
