"""Which variables may depend on the private input. It is rough: they are told apart by name."""

from collections.abc import Iterator

from dpcheck.core import operations
from dpcheck.lang import tree


def reads(node: tree.Node, names: set[str]) -> bool:
    """Whether `node` reads one of these variables, or calls one of these functions."""
    return any(
        (isinstance(part, tree.Local) and part.name in names)
        or (isinstance(part, tree.Call) and part.function in names)
        for part in tree.walk(node)
    )


def private_names(program: tree.Program) -> set[str]:
    """The variables, and the functions' results, into which the private input may flow."""
    names, known = {program.main.parameters[0].name}, 0
    while len(names) > known:
        known = len(names)
        for function in program.functions.values():
            for node in tree.walk(function):
                names.update(list(_reached(node, function.name, names)))
    return names


def _reached(node: tree.Node, function: str, names: set[str]) -> Iterator[str]:
    match node:
        case tree.Call():
            yield from (each.name for each in node.arguments if reads(each.value, names))
        case tree.Assign() | tree.Update() | tree.Return() | tree.Evaluate() | tree.Clause():
            yield from _changed(node, function) if reads(node, names) else ()
        case tree.For(iterable=test) | tree.While(test=test) | tree.If(test=test):
            for part in tree.walk(node) if reads(test, names) else ():
                yield from _changed(part, function)
        case tree.Lambda():
            yield node.parameter


def _changed(node: tree.Node, function: str) -> Iterator[str]:
    changed: list[tree.Node] = [*tree.assigned(node)]
    if isinstance(node, tree.Evaluate) and isinstance(call := node.value, tree.Method):
        changed += [call.receiver] if call.name in operations.MUTATORS else []
    for target in changed:
        while isinstance(target, tree.Index):
            target = target.container
        yield from [target.name] if isinstance(target, tree.Local) else ()
    yield from [function] if isinstance(node, tree.Return) else ()
