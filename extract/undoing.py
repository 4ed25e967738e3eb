"""Takes out of an extracted function what extraction put in: `rng`, and the array conversions."""

import ast
from collections.abc import Mapping

from dpcheck.core.diagnostics import LanguageError
from dpcheck.lang.source import SourceFile, is_bare_string
from extract.names import RNG


class Undoing:
    """Edits functions in place. `converted` collects the parameters that are made into lists."""

    def __init__(self, file: SourceFile, renamed: Mapping[str, str]) -> None:
        self._file = file
        self._as_list, self._shape_of, self._in_shape = (
            renamed.get(name, name) for name in ("as_list", "shape_of", "in_shape")
        )
        self.converted: set[str] = set()

    def undo(self, function: ast.FunctionDef, *, is_main: bool) -> None:
        _remove_rng(function)
        removed = {RNG, *(self._remove_conversions(function) if is_main else ())}
        for node in ast.walk(function):
            if isinstance(node, ast.Name | ast.arg):
                name = node.id if isinstance(node, ast.Name) else node.arg
                if name in removed:
                    problem = f"`{name}` is used in a way that extraction does not write"
                    raise LanguageError(self._file.span(node), problem, "extract it again")

    def _remove_conversions(self, function: ast.FunctionDef) -> set[str]:
        """Remove the opening conversions, and return the names that should be gone with them."""
        shapes: set[str] = set()
        gone: set[str] = set()
        body = function.body
        at = int(is_bare_string(body[0]))
        while at < len(body) - 1:
            match body[at]:
                case ast.Assign(
                    [ast.Name(target)],
                    ast.Call(
                        ast.Name(self._as_list),
                        [ast.Name(name)],
                        [] | [ast.keyword("flat", ast.Constant())],
                    ),
                ) if name == target:
                    self.converted.add(name)
                    gone.add(self._as_list)
                case ast.Assign(
                    [ast.Name(shape)], ast.Call(ast.Name(self._shape_of), [ast.Name()], [])
                ):
                    shapes.add(shape)
                    gone |= {shape, self._shape_of, self._in_shape}
                case _:
                    break
            del body[at]
        for node in ast.walk(function):
            if isinstance(node, ast.Return) and isinstance(node.value, ast.Tuple):
                node.value.elts = [self._unshaped(item, shapes) for item in node.value.elts]
            elif isinstance(node, ast.Return) and node.value:
                node.value = self._unshaped(node.value, shapes)
        return gone

    def _unshaped(self, node: ast.expr, shapes: set[str]) -> ast.expr:
        match node:
            case ast.Call(ast.Name(self._in_shape), [value, ast.Name(shape)], []) if (
                shape in shapes
            ):
                return value
        return node


def _remove_rng(function: ast.FunctionDef) -> None:
    declared = function.args
    match declared.kwonlyargs, declared.kw_defaults:
        case [*_, ast.arg(name, None)], [*_, ast.Constant(None)] if name == RNG:
            del declared.kwonlyargs[-1], declared.kw_defaults[-1]
    for node in ast.walk(function):
        if isinstance(node, ast.Call):
            node.keywords = [keyword for keyword in node.keywords if not _passes_rng(keyword)]


def _passes_rng(keyword: ast.keyword) -> bool:
    return keyword.arg == RNG and isinstance(keyword.value, ast.Name) and keyword.value.id == RNG
