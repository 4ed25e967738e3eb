"""Prints a function as Python 3.6, with the author's docstring, comments and blank lines."""

from collections.abc import Set

from dpcheck.lang import tree
from extract import arrays, text
from extract.expressions import ExpressionPrinter
from extract.names import RNG, Names

_PLAIN_ANNOTATIONS = ("bool", "dict", "float", "int", "list", "str", "tuple", "None")


def drawing_functions(program: tree.Program) -> set[str]:
    """The functions that take `rng`: the main one, and those that lead to a draw."""
    drawing = {program.name}
    nodes = {name: list(tree.walk(function)) for name, function in program.functions.items()}

    def draws(node: tree.Node) -> bool:
        return type(node) is tree.Noise or (type(node) is tree.Call and node.function in drawing)

    while fresh := {name for name in nodes.keys() - drawing if any(map(draws, nodes[name]))}:
        drawing |= fresh
    return drawing


class FunctionPrinter:
    """Prints one function, once."""

    def __init__(
        self, program: tree.Program, function: tree.Function, names: Names, drawing: Set[str]
    ) -> None:
        self._program, self._function, self._names = program, function, names
        self._takes_rng = function.name in drawing
        self._printer = ExpressionPrinter(names, drawing, function.name)
        self._comments = text.comments(function)
        self._source = function.source.split("\n")
        self._reshaped: set[int] = set()  # the ids of results that get the input's shape back
        self._shape = names.fresh(f"{function.parameters[0].name}_shape") if self._is_main else ""
        self._lines: list[str] = []

    @property
    def _is_main(self) -> bool:
        return self._function.name == self._program.name

    def print(self) -> str:
        function = self._function
        self._emit(self._signature(), "", function.span.line, function.span.line)
        if function.docstring:
            self._lines += text.docstring(function.docstring, text.INDENT)
        if self._is_main:
            self._lines += [text.INDENT + line for line in self._array_conversions()]
        self._block(function.body, text.INDENT)
        self._lines += [text.INDENT + comment for comment in self._comments.values()]
        return "\n".join(self._lines)

    def _signature(self) -> str:
        function = self._function
        parts = [self._parameter(p) for p in function.parameters if not p.keyword_only]
        keywords = [self._parameter(p) for p in function.parameters if p.keyword_only]
        keywords += [f"{RNG}=None"] if self._takes_rng else []
        parts += ["*", *keywords] if keywords else []
        returns = f" -> {self._annotation(function.returns)}" if function.returns else ""
        return f"def {self._names.authors(function.name)}({text.COMMA.join(parts)}){returns}:"

    def _parameter(self, parameter: tree.Parameter) -> str:
        written = self._names.authors(parameter.name)
        if parameter.annotation:
            written += f": {self._annotation(parameter.annotation)}"
        if parameter.default:
            value = self._program.constants[parameter.default.name]
            written += " = " if parameter.annotation else "="
            written += self._printer.literal(value)
        return written

    def _annotation(self, annotation: str) -> str:
        plain = annotation in _PLAIN_ANNOTATIONS and annotation not in self._names.top_level
        return annotation if plain else text.quoted(annotation)

    def _array_conversions(self) -> list[str]:
        function, ours = self._function, self._printer.ours
        lines = []
        for parameter in arrays.list_parameters(function):
            if next(arrays.list_uses(function, parameter.name), None) is None:
                continue
            name, flat = self._names.authors(parameter.name), arrays.is_flat(function, parameter)
            if flat and parameter is function.parameters[0]:
                self._reshaped = set(map(id, arrays.elementwise_results(function, parameter.name)))
                lines += [f"{self._shape} = {ours('shape_of')}({name})"] if self._reshaped else []
            lines.append(f"{name} = {ours('as_list')}({name}{'' if flat else ', flat=False'})")
        return lines

    def _emit(self, line: str, indent: str, first: int, last: int) -> None:
        """Add `line`, which stands for the source's lines `first` to `last`, with comments."""
        trailing = self._comments.pop(first, None) if first == last else None
        for at in [at for at in self._comments if at <= last]:
            self._keep_blank_before(at)
            self._lines.append(indent + self._comments.pop(at))
        self._keep_blank_before(first)
        self._lines += text.wrapped(line, indent)
        if trailing:
            self._lines[-1] += f"  {trailing}"

    def _keep_blank_before(self, line: int) -> None:
        above = line - self._function.span.line - 1
        if above >= 0 and not self._source[above].strip() and self._lines[-1]:
            self._lines.append("")

    def _block(self, block: tree.Block, indent: str) -> None:
        for node in block:
            if isinstance(node, tree.If | tree.For | tree.While):
                self._compound(node, indent)
            else:
                self._emit(self._simple(node), indent, node.span.line, node.span.end_line)

    def _compound(self, node: tree.If | tree.For | tree.While, indent: str, word: str = "") -> None:
        printer = self._printer
        if isinstance(node, tree.For):
            head = f"for {printer.bare(node.target)} in {printer.show(node.iterable)}"
        else:
            word = word or ("if" if isinstance(node, tree.If) else "while")
            head = f"{word} {printer.show(node.test)}"
        last = node.iterable if isinstance(node, tree.For) else node.test
        self._emit(head + ":", indent, node.span.line, last.span.end_line)
        self._block(node.body, indent + text.INDENT)
        match node.otherwise:
            case (tree.If() as only,) if isinstance(node, tree.If):
                self._compound(only, indent, "elif")
            case (_, *_):
                self._lines.append(indent + "else:")
                self._block(node.otherwise, indent + text.INDENT)

    def _simple(self, node: tree.Statement) -> str:
        show, bare = self._printer.show, self._printer.bare
        match node:
            case tree.Assign(targets=(target,), annotation=str(annotation)):
                return f"{show(target)}: {self._annotation(annotation)} = {show(node.value)}"
            case tree.Assign():
                return " = ".join([bare(part) for part in (*node.targets, node.value)])
            case tree.Update():
                return f"{show(node.target)} {node.op}= {show(node.value)}"
            case tree.Evaluate():
                return show(node.value)
            case tree.Return():
                return self._return(node)
            case tree.Assert():
                return "assert " + ", ".join([show(x) for x in (node.test, node.message) if x])
            case tree.Raise():
                message = f"({show(node.message)})" if node.message else ""
                return f"raise {self._printer.ours(node.exception.__name__)}{message}"
        assert isinstance(node, tree.Jump)
        return node.kind

    def _return(self, node: tree.Return) -> str:
        if node.value is None:
            return "return"
        results, printer = arrays.results(node), self._printer
        parts = [
            f"{printer.ours('in_shape')}({printer.show(result)}, {self._shape})"
            if id(result) in self._reshaped
            else printer.show(result)
            for result in results
        ]
        if results and results[0] is node.value:
            return f"return {parts[0]}"
        if len(results) < 2 or any(isinstance(result, tree.Starred) for result in results):
            return f"return ({text.COMMA.join(parts)}{',' * (len(parts) == 1)})"
        return f"return {', '.join(parts)}"
