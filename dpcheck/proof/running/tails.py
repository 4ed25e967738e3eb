"""Post-processing: the statements after a mechanism's last draw need no model.

What they return or raise is a function of the variables that they read. So if those are equal in
two runs, so are the outputs.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from dpcheck.core import operations
from dpcheck.lang import tree
from dpcheck.proof.running import library
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.values import (
    Absent,
    Ref,
    Seq,
    Unsupported,
    Value,
    inner_slots,
    seq_of,
)


@dataclass(frozen=True)
class Tail:
    """The statements from `start` on read the variables `whole`, and the lengths of `measured`.

    If they may change a list or dict in place, it matters which variables share one.
    """

    start: int
    whole: tuple[str, ...]
    measured: tuple[str, ...]
    may_change: bool

    def inputs(self, m: Machine) -> Value:
        values = [m.state.store.get(name, Absent.UNBOUND) for name in self.whole]
        everything = [*values, *map(m.get, self.measured)]
        addresses = list(_addresses(m, seq_of("tuple", everything)))
        known = [each for each in addresses if each is not None or self.may_change]
        if m.sealed or len(known) != len(set(known)):
            raise Unsupported("may keep one list under two names")
        return seq_of("tail", [*values, *(library.size(m, m.get(name)) for name in self.measured)])


def _addresses(m: Machine, value: Value, *, repeated: bool = False) -> Iterator[int | None]:
    """Each list and dict in `value`, more than once if it may stand in more than one place.

    Those that the caller made have no address, so any two of them may be one.
    """
    if type(value) is Ref:
        yield from [value.address] * (1 + repeated)
        value = m.peek(value)
    elif type(value) is Seq and value.kind in ("list", "dict"):
        yield from [None] * (1 + repeated)
    stretched = type(value) is Seq and value.stretch is not None
    for _, part in inner_slots(value):
        yield from _addresses(m, part, repeated=repeated or stretched)


def tail_of(program: tree.Program) -> Tail | None:
    """The statements after the last that may draw, if they compute anything."""
    body = program.main.body
    drawing = [at for at, each in enumerate(body) if _reaches(program, each, _is_draw, set())]
    rest = body[drawing[-1] + 1 :] if drawing else ()
    inert = tree.Return | tree.Local | tree.Display
    if all(isinstance(node, inert) for each in rest for node in tree.walk(each)):
        return None
    whole: dict[str, None] = {}
    measured: dict[str, None] = {}
    _note_reads(rest, set(), whole, measured)
    only_measured = tuple(name for name in measured if name not in whole)
    may_change = any(_reaches(program, each, _changes_in_place, set()) for each in rest)
    return Tail(len(body) - len(rest), tuple(whole), only_measured, may_change)


def _is_draw(node: tree.Node) -> bool:
    return isinstance(node, tree.Noise)


def _changes_in_place(node: tree.Node) -> bool:
    if isinstance(node, tree.Method):
        return node.name in operations.MUTATORS
    if isinstance(node, tree.Update) and node.op in ("+", "*", "|"):
        return True
    return any(isinstance(target, tree.Index) for target in tree.assigned(node))


def _reaches(
    program: tree.Program, node: tree.Node, wanted: Callable[[tree.Node], bool], entered: set[str]
) -> bool:
    """Whether such a node lies under `node`, or in a function that it calls."""
    for each in tree.walk(node):
        if wanted(each):
            return True
        if isinstance(each, tree.Call) and each.function not in entered:
            entered.add(each.function)
            if _reaches(program, program.functions[each.function], wanted, entered):
                return True
    return False


def _note_reads(
    nodes: Iterable[tree.Node], bound: set[str], whole: dict[str, None], measured: dict[str, None]
) -> None:
    """Note the variables that `nodes`, run in turn, may read before they set them."""
    for node in nodes:
        match node:
            case tree.Builtin(name="len", positional=(tree.Local(name=name),)):
                measured |= {} if name in bound or "@" in name else {name: None}
            case tree.Local(name=name):
                whole |= {} if name in bound or "@" in name else {name: None}
            case tree.Assign() | tree.For():
                first = node.value if isinstance(node, tree.Assign) else node.iterable
                targets = list(tree.assigned(node))
                items = [each for each in targets if isinstance(each, tree.Index)]
                _note_reads([first, *items], bound, whole, measured)
                names = {each.name for each in targets if isinstance(each, tree.Local)}
                if isinstance(node, tree.Assign):
                    bound |= names
                else:
                    _note_reads(node.body, bound | names, whole, measured)
                    _note_reads(node.otherwise, set(bound), whole, measured)
            case _:
                for child in tree.children(node):
                    _note_reads([child], set(bound), whole, measured)
