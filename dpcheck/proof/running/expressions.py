"""The value of each kind of expression."""

from abc import abstractmethod

from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.proof.running import arithmetic, containers, library, sequences
from dpcheck.proof.running.arithmetic import truth
from dpcheck.proof.running.calls import Calls
from dpcheck.proof.running.draws import drawn
from dpcheck.proof.running.iterables import ITERATORS, VIEWS
from dpcheck.proof.running.library import operate
from dpcheck.proof.running.scalars import Kind, scalar
from dpcheck.proof.running.values import (
    Seq,
    Unsupported,
    Value,
    constant,
    family,
    is_concrete,
    seq_of,
)
from dpcheck.traces.symbolic.draws import drawn_from


class Expressions(Calls):
    @abstractmethod
    def call(self, node: tree.Call) -> Value: ...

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
                return library.collect(m, self.generated(node), node.kind)
            case tree.Call():
                return self.call(node)
            case tree.Noise():
                given = {each.name: self.value(each.value) for each in node.arguments}
                return drawn(m, (*self.calls, id(node)), drawn_from(node), given)
            case tree.Builtin() if node.name not in ITERATORS:
                return self.builtin(node)
            case tree.Method() if node.name not in VIEWS:
                return self.method(node)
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
        if op in ("in", "not in") and isinstance(node, tree.Method) and node.name in VIEWS:
            right = self._keys(node) if node.name == "keys" else self.source(node)()
        else:
            right = self.value(node)
        holds = truth(m, m.or_unknown(lambda: self._compare(op, left, right), op, left, right))
        if len(ops) == 1:
            return scalar(holds, Kind.BOOL)
        return m.branch(holds, lambda: self._chain(right, ops[1:], rest[1:]), lambda: False)

    def _keys(self, node: tree.Method) -> Value:
        """The dict itself, which holds what its keys do."""
        containers.require_dict(self.m, receiver := self.value(node.receiver))
        return receiver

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
