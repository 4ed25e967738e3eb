"""Where a NumPy array may stand for a list.

An array that only goes through noise and out is drawn at once. Any other use could mean something
else on an array (`+`, `*`, `len`, `if not counts`), so there it is first turned into a list.
"""

from collections.abc import Iterator

from dpcheck.lang import tree

_FLAT = ("list[int]", "list[float]", "list[bool]")
_NO_LISTS = ("bool", "dict", "float", "int", "str", "Fraction")
_READING = ("enumerate", "len", "list", "max", "min", "reversed", "sorted", "sum", "tuple", "zip")


def list_parameters(function: tree.Function) -> list[tree.Parameter]:
    """The parameters that may be lists."""
    return [
        parameter
        for at, parameter in enumerate(function.parameters)
        if not (annotation := parameter.annotation or "").startswith(_NO_LISTS)
        and (annotation.startswith("list") or at == 0 or _is_centre(function, parameter.name))
    ]


def is_flat(function: tree.Function, parameter: tree.Parameter) -> bool:
    """Whether the parameter is a list of numbers, as opposed to a list of rows."""
    annotation = parameter.annotation or ""
    if annotation.startswith("list["):
        return annotation.startswith(_FLAT)
    return _is_centre(function, parameter.name)


def _is_centre(function: tree.Function, name: str) -> bool:
    centres = map(_centre, tree.walk(function))
    return any(isinstance(centre, tree.Local) and centre.name == name for centre in centres)


def _centre(node: tree.Node) -> tree.Expr | None:
    arguments = node.arguments if isinstance(node, tree.Noise) else ()
    return next((argument.value for argument in arguments if argument.name == "center"), None)


def list_uses(function: tree.Function, name: str, *, reads: bool = True) -> Iterator[tree.Node]:
    """Where the parameter, or noise added to it, is used as only a list can be.

    Without `reads`, loops, indexing and the like are let through: a flat array does those alike.
    """
    nodes = list(tree.walk(function))
    arrays = {name}

    def is_array(node: tree.Node | None) -> bool:
        if isinstance(node, tree.Local):
            return node.name in arrays
        return isinstance(node, tree.Noise) and is_array(_centre(node))

    copies = [pair for node in nodes if (pair := _plain_assignment(node))]
    while fresh := {target for target, value in copies if is_array(value)} - arrays:
        arrays |= fresh
    harmless = {id(part) for node in nodes for part in _passed_along(node)}
    if not reads:
        harmless |= {id(part) for node in nodes for part in _read(node)}
    return (node for node in nodes if is_array(node) and id(node) not in harmless)


def _plain_assignment(node: tree.Node) -> tuple[str, tree.Expr] | None:
    match node:
        case tree.Assign(targets=(tree.Local(name=name),), value=value):
            return name, value
    return None


def _passed_along(node: tree.Node) -> list[tree.Node | None]:
    if isinstance(node, tree.Return):
        return [*results(node)]
    if isinstance(node, tree.Assign):
        return [*tree.assigned(node), node.value if _plain_assignment(node) else None]
    return [_centre(node)]


def _read(node: tree.Node) -> list[tree.Expr]:
    match node:
        case tree.For() | tree.Clause():
            return [node.iterable]
        case tree.Index(index=index) if not isinstance(index, tree.Slice):
            return [node.container]
        case tree.Builtin(name=name) if name in _READING:
            return [*node.positional]
    return []


def results(node: tree.Return) -> tuple[tree.Expr, ...]:
    """The value that is returned, or its items if it is written as a tuple."""
    if isinstance(node.value, tree.Display) and node.value.kind == "tuple":
        return node.value.items
    return (node.value,) if node.value else ()


def elementwise_results(function: tree.Function, name: str) -> list[tree.Expr]:
    """The returned lists that have one item for each of the parameter's."""
    nodes = list(tree.walk(function))
    lists = {name}

    def follows(node: tree.Expr | None) -> bool:
        match node:
            case tree.Local():
                return node.name in lists
            case tree.Noise():
                return follows(_centre(node))
            case tree.Comprehension(kind="list" | "generator", clauses=(clause,)):
                return not clause.conditions and follows(clause.iterable)
            case tree.Builtin(name="range", positional=(tree.Builtin(name="len") as size,)):
                return any(map(follows, size.positional))
            case tree.Builtin(name="enumerate" | "list" | "zip"):
                return any(map(follows, node.positional))
        return False

    sources = [pair for node in nodes if (pair := _plain_assignment(node))]
    sources += [(x, n.iterable) for n in nodes if isinstance(n, tree.For) for x in _appended(n)]
    while fresh := {target for target, source in sources if follows(source)} - lists:
        lists |= fresh
    returns = (node for node in nodes if isinstance(node, tree.Return))
    return [result for node in returns for result in results(node) if follows(result)]


def _appended(loop: tree.For) -> Iterator[str]:
    """The lists that grow by one item on every turn of `loop`."""
    if not any(isinstance(node, tree.Jump | tree.Return) for node in tree.walk(loop)):
        for statement in loop.body:
            match statement:
                case tree.Evaluate(value=tree.Method(receiver=tree.Local(name=x), name="append")):
                    yield x
