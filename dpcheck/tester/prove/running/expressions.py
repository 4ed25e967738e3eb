"""The value of each kind of expression."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dpcheck.interpret.symbolic.draws import drawn_from
from dpcheck.lang import operations, tree
from dpcheck.privacy.families.family import Family
from dpcheck.tester.prove.logic.terms import Term, eq, le, lift, lt, some
from dpcheck.tester.prove.running import arithmetic, containers, events, library, sequences
from dpcheck.tester.prove.running.arithmetic import is_unknown, number, truth
from dpcheck.tester.prove.running.fusion import unused_noise
from dpcheck.tester.prove.running.library import Feed, Key, operate
from dpcheck.tester.prove.running.loops import Source, for_each, nothing
from dpcheck.tester.prove.running.machine import Machine
from dpcheck.tester.prove.running.values import (
    Kind,
    Scalar,
    Seq,
    Unsupported,
    Value,
    blended,
    family,
    is_concrete,
    options,
    scalar,
    seq_of,
)

_ITERATORS = ("enumerate", "reversed", "zip")
_VIEWS = ("items", "keys", "values")


def constant(value: Any) -> Value:
    """One of Python's values, which cannot be changed."""
    if isinstance(value, dict):
        return seq_of("dict", map(constant, value.items()))
    if isinstance(value, list | tuple):
        return seq_of("list" if isinstance(value, list) else "tuple", map(constant, value))
    if not is_concrete(value):
        raise Unsupported(f"takes a {type(value).__name__}")
    return value


class Expressions(ABC):
    """`size` is the length of the input, if that is known."""

    def __init__(self, program: tree.Program, machine: Machine, size: int | None) -> None:
        self.program, self.m, self.size = program, machine, size
        self.calls: tuple[int, ...] = ()
        self._constants: dict[str, Value] = {}

    @abstractmethod
    def assign(self, target: tree.Expr, value: Value) -> None: ...

    @abstractmethod
    def call(self, node: tree.Call) -> Value: ...

    def test(self, node: tree.Expr) -> Term:
        return truth(self.m, self.value(node))

    def value(self, node: tree.Expr) -> Value:
        m = self.m
        m.spend()
        match node:
            case tree.Local():
                return m.get(node.name)
            case tree.Constant():
                return node.value
            case tree.Global():
                if node.name not in self._constants:
                    self._constants[node.name] = constant(self.program.constants[node.name])
                return self._constants[node.name]
            case tree.Binary():
                return operate(m, node.op, self.value(node.left), self.value(node.right))
            case tree.Unary(op="not"):
                return scalar(~self.test(node.operand), Kind.BOOL)
            case tree.Unary():
                return m.each(self.value(node.operand), lambda x: self._signed(node.op, x))
            case tree.Compare():
                return self._chain(self.value(node.operands[0]), node.ops, node.operands[1:])
            case tree.Logical():
                return self._logical(node.op, node.operands)
            case tree.Conditional():
                test = self.test(node.test)
                return m.branch(
                    test, lambda: self.value(node.then), lambda: self.value(node.otherwise)
                )
            case tree.Index():
                return self.read(self.value(node.container), self.index(node.index))
            case tree.Display():
                return m.allocate(self._display(node))
            case tree.DictDisplay():
                pairs = seq_of("list", map(self.value, node.items))
                return library.collect(m, library.feed_of(m, pairs), "dict")
            case tree.Comprehension(kind="list" | "dict"):
                return library.collect(m, self._generated(node), node.kind)
            case tree.Call():
                return self.call(node)
            case tree.Noise():
                return self._noise(node)
            case tree.Builtin() if node.name not in _ITERATORS:
                return self._builtin(node)
            case tree.Method() if node.name not in _VIEWS:
                return self._method(node)
        raise Unsupported("keeps an iterator for later")

    def _signed(self, op: str, x: Value) -> Value:
        if is_concrete(x):
            return arithmetic.natively(self.m, operations.UNARY[op], x)
        return self.m.or_unknown(lambda: arithmetic.binary(self.m, op, 0, x), f"the sign {op}", x)

    def _display(self, node: tree.Display) -> Seq:
        seq = Seq(node.kind)
        for item in node.items:
            if isinstance(item, tree.Starred):
                more = self.source(item.value)()
            else:
                more = seq_of("list", [self.value(item)])
            seq = sequences.concatenated(seq, more)
        return seq

    def _logical(self, op: str, operands: tuple[tree.Expr, ...]) -> Value:
        first = self.value(operands[0])
        if len(operands) == 1:
            return first
        test = truth(self.m, first)
        if family(first) is Kind.BOOL:
            first = op == "or"
        decided = test if op == "or" else ~test
        return self.m.branch(decided, lambda: first, lambda: self._logical(op, operands[1:]))

    def _chain(self, left: Value, ops: tuple[str, ...], rest: tuple[tree.Expr, ...]) -> Value:
        m, op, node = self.m, ops[0], rest[0]
        if op in ("in", "not in") and isinstance(node, tree.Method) and node.name in _VIEWS:
            right = self.value(node.receiver) if node.name == "keys" else self.source(node)()
        else:
            right = self.value(node)
        holds = truth(m, m.or_unknown(lambda: self._compare(op, left, right), op, left, right))
        if len(ops) == 1:
            return scalar(holds, Kind.BOOL)
        return m.branch(holds, lambda: self._chain(right, ops[1:], rest[1:]), lambda: False)

    def _compare(self, op: str, a: Value, b: Value) -> Value:
        m = self.m
        if op in ("==", "!="):
            holds = arithmetic.equal(m, a, b)
        elif op in ("is", "is not"):
            holds = arithmetic.identical(m, a, b)
        elif op in ("in", "not in"):
            holds = library.contains(m, b, a)
        else:
            holds = arithmetic.greater(m, *((a, b) if ">" in op else (b, a)), strict="=" not in op)
        return scalar(~holds if op == "!=" or "not" in op else holds, Kind.BOOL)

    def index(self, node: tree.Expr) -> Value:
        if not isinstance(node, tree.Slice):
            return self.value(node)
        return seq_of(
            "slice", (end and self.value(end) for end in (node.start, node.stop, node.step))
        )

    def read(self, container: Value, index: Value) -> Value:
        m = self.m

        def modelled() -> Value:
            if type(index) is not Seq or index.kind != "slice":
                return containers.get_item(m, container, index)
            seq, (*ends, step) = containers.content(m, container), index.items
            if seq.kind in ("dict", "str") or not (step is None or (type(step) is int and step)):
                raise Unsupported("takes a slice that has no model")
            start, stop = (None if end is None else arithmetic.whole(end) for end in ends)
            return m.allocate(sequences.sliced(seq, start, stop, step or 1))

        return m.or_unknown(modelled, "indexing", container, index)

    def source(self, node: tree.Expr) -> Source:
        """The items of an expression that is looped over."""
        m = self.m
        if isinstance(node, tree.Comprehension) and node.kind == "generator":
            feed = self._generated(node)
            with m.lazily():
                made = m.peek(library.collect(m, feed))
            return lambda: made
        if isinstance(node, tree.Builtin) and node.name in _ITERATORS:
            return self._iterator(node)
        if isinstance(node, tree.Method) and node.name in _VIEWS and not node.positional:
            receiver = self.value(node.receiver)
            if self._is_listed(receiver):
                return _live([lambda: containers.content(m, receiver)], containers.view, node.name)
            value = m.unknown(node.name, m.seal(receiver))
        else:
            value = self.value(node)
        if is_unknown(value) or not self._is_listed(value):
            seq = containers.elements(m, m.unknown("iteration", m.seal(value)))
            return lambda: seq
        return _live(
            [lambda: containers.content(m, value)], lambda seq: containers.elements(m, seq)
        )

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
            getattr(inner, "name", None) in _ITERATORS
            or getattr(inner, "kind", None) == "generator"
        )
        if node.name == "reversed" and sources and not (rest or named or spent):
            return _live(sources, sequences.backwards)
        if node.name != "zip" or not {*named} <= {"strict"}:
            raise Unsupported(f"calls {node.name} in a way that has no model")
        if named:
            sizes = [sequences.length(source()) for source in sources]
            uneven = truth(m, named["strict"]) & some(~eq(size, sizes[0]) for size in sizes)
            m.exclude(uneven, "zips lists whose lengths may differ")
        return _live(sources, lambda *seqs: sequences.zipped(list(seqs)))

    def feed(self, node: tree.Expr) -> Feed:
        """The items of an expression, all of which will be taken."""
        if isinstance(node, tree.Comprehension) and node.kind == "generator":
            return self._generated(node)
        source = self.source(node)
        return lambda body: for_each(self.m, source, body)

    def _generated(self, node: tree.Comprehension) -> Feed:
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

    def _items(self, node: tree.Expr) -> Seq:
        if isinstance(node, tree.Comprehension) and node.kind == "generator":
            return containers.content(self.m, library.collect(self.m, self._generated(node)))
        return replace(self.source(node)(), kind="list")

    def _key(self, keywords: tuple[tree.Argument, ...]) -> tuple[Key, dict[str, Value]]:
        """The `key=` of a call, and its other keywords."""
        node = next((each.value for each in keywords if each.name == "key"), None)
        named = {each.name: self.value(each.value) for each in keywords if each.name != "key"}
        if not isinstance(node, tree.Lambda):
            if node and self.value(node) is not None:
                raise Unsupported("has a key that is no function")
            return None, named

        def key(item: Value) -> Value:
            self.m.set(node.parameter, item)
            rank = self.value(node.body)
            del self.m.state.store[node.parameter]
            return rank

        return key, named

    def _builtin(self, node: tree.Builtin) -> Value:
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
            feed = self._generated(inner) if fused else self.feed(inner)  # type: ignore[arg-type]
            start = [*map(self.value, given[1:]), *self._key(node.keywords)[1].values(), 0][0]
            return library.fold(m, feed, start, lambda total, item: operate(m, "+", total, item))
        if name == "sorted" and len(given) == 1 and names <= {"key", "reverse"}:
            seq = self._items(given[0])
            key, named = self._key(node.keywords)
            return m.allocate(library.in_order(m, seq, key, named.get("reverse", False)))
        if name in ("any", "all") and len(given) == 1 and not names:
            return library.quantified(m, self.feed(given[0]), name)
        if name in ("list", "tuple") and len(given) < 2 and not names:
            return m.allocate(replace(self._items(given[0]), kind=name) if given else Seq(name))
        if name == "dict" and len(given) < 2 and not names:
            return library.collect(m, self._entries(given[0]) if given else lambda _: None, "dict")
        if name == "len" and len(given) == 1 and getattr(given[0], "name", None) in _VIEWS:
            return library.size(m, self._items(given[0]))
        args, named = [self.value(each) for each in given], self._key(node.keywords)[1]
        if named or name in ("dict", operations.F_STRING):
            return m.unknown(name, seq_of("tuple", args), constant([*named]), *named.values())
        return self._applied(name, [], args)

    def _applied(self, name: str, done: list[Value], args: list[Value]) -> Value:
        m = self.m
        if args:
            return m.each(m.peek(args[0]), lambda x: self._applied(name, [*done, x], args[1:]))
        most = self.size or 0
        return m.or_unknown(lambda: library.plain_function(m, name, done, most), name, *done)

    def _entries(self, node: tree.Expr) -> Feed:
        """What `dict` and `update` take."""
        lazy = getattr(node, "kind", None) == "generator" or (
            isinstance(node, tree.Builtin | tree.Method) and node.name in (*_ITERATORS, *_VIEWS)
        )
        if lazy:
            return self.feed(node)
        seq = containers.content(self.m, self.value(node))
        return library.feed_of(self.m, replace(seq, kind="list"))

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

    def _method(self, node: tree.Method) -> Value:
        m, name, given = self.m, node.name, node.positional
        receiver = self.value(node.receiver)
        if name == "sort" and not given and {k.name for k in node.keywords} <= {"key", "reverse"}:
            key, named = self._key(node.keywords)

            def sort(target: Value) -> None:
                seq = containers.content(m, target)
                m.store(target, library.in_order(m, seq, key, named.get("reverse", False)))

            return m.each(receiver, sort)
        if node.keywords:
            raise Unsupported(f"calls {name} with keywords")
        if name == "update" and len(given) == 1:
            entries = m.peek(library.collect(m, self._entries(given[0])))

            def enter(entry: Value) -> None:
                key, value = library.unpacked(m, entry, 2)
                self.write(receiver, key, value, "dict")

            for_each(m, lambda: entries, enter)
            return None
        if name == "extend" and len(given) == 1:
            names = [
                {x for x in tree.walk(n) if isinstance(x, tree.Local)}
                for n in (given[0], node.receiver)
            ]
            if getattr(given[0], "kind", None) == "generator" and names[0] & names[1]:
                raise Unsupported("extends a list by a generator that reads it")
            args = [self._items(given[0])]
        else:
            args = [self.value(each) for each in given]
        if name in operations.MUTATORS:
            return m.each(receiver, lambda target: containers.change(m, target, name, *args))
        whole = seq_of("tuple", args)
        return m.or_unknown(
            lambda: library.read_method(m, receiver, name, args), name, receiver, whole
        )

    def write(self, container: Value, index: Value, value: Value, kind: str | None = None) -> None:
        m = self.m

        def into(target: Value) -> None:
            seq = containers.content(m, target)
            if kind not in (None, seq.kind):
                raise Unsupported(f"takes a {seq.kind} for a {kind}")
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

    def _noise(self, node: tree.Noise) -> Value:
        m, noise = self.m, drawn_from(node)
        given = {each.name: self.value(each.value) for each in node.arguments}
        ways = options(given[noise.keyword])
        size = blended((guard, number(option)) for guard, option in ways)
        parameter = number(size).term
        if noise.support.movable:
            wrong = le(parameter, 0) | (
                le(noise.below, parameter) if noise.below < 2 else lift(False)
            )
        else:
            wrong = lt(parameter, 0) | lt(1, parameter)
        m.fail(wrong, "ValueError", size)
        return self._draw(node, noise, given.get("center", 0), parameter)

    def _draw(self, node: tree.Noise, noise: Family, centre: Value, parameter: Term) -> Value:
        m = self.m
        centre = m.peek(centre)
        if all(family(option) is Kind.REAL for _, option in options(centre)):
            centre = blended(options(centre))

        def around(value: Value) -> Value:
            if type(value) is Seq and value.kind in ("list", "tuple"):

                def feed(take: Callable[[Value], Any]) -> None:
                    for_each(
                        m, lambda: value, lambda x: take(self._draw(node, noise, x, parameter))
                    )

                return library.collect(m, feed)
            x, support = number(value), noise.support
            sort: Any = "Bool" if not support.movable else "Int" if support.whole else "Real"
            drawn = m.symbol(f"noise{m.number('draw')}", sort, "noise")(*m.rounds)
            site = *self.calls, id(node)
            event = events.Draw(m.line, m.state.guard, site, noise, drawn, x.term, parameter)
            drawn = unused_noise(m.events, event) or drawn
            m.events.append(replace(event, noise=drawn))
            if sort == "Bool":
                return Scalar(drawn, Kind.BOOL)
            return Scalar(x.term + drawn, x.kind if support.whole else Kind.REAL)

        return m.each(centre, around)


def _live(sources: list[Source], build: Callable[..., Seq], *more: Any) -> Source:
    """`build` on the sources as they stand. While they stay the same, so does the result."""
    last: list[Any] = [None, None]

    def source() -> Seq:
        seqs = [each() for each in sources]
        if seqs != last[0]:
            last[:] = seqs, build(*seqs, *more)
        return last[1]  # type: ignore[no-any-return]

    return source
