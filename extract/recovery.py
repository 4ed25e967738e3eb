"""Reads an extracted module back to a mechanism, so that the code that really runs is tested.

The author's part may have been edited, and is translated as it stands. Everything else must be
exactly what we write, or what a release wrote: one line that we cannot account for could change
what the function does.
"""

import ast
import builtins
import importlib
import os
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, get_args

from dpcheck import noise
from dpcheck.core.diagnostics import LanguageError
from dpcheck.core.run import Frame
from dpcheck.errors import InputError
from dpcheck.lang import Mechanism, source, tree
from extract import arrays
from extract.editions import Edition, fingerprint, released
from extract.header import function_name, version
from extract.leaks import Carried, warn_of_leaks
from extract.library import defined_name, imported, library
from extract.names import RENAMED
from extract.undoing import Undoing

_CONSTANT_CALLS = ("Fraction", "float", "range")
_CONSTANT_SYNTAX = (
    *(ast.Constant, ast.Name, ast.List, ast.Tuple, ast.Dict, ast.BinOp, ast.UnaryOp),
    *(ast.operator, ast.unaryop, ast.expr_context),
)
_STAND_INS: dict[str, Any] = {
    **{name: getattr(noise, name) for name in get_args(tree.Distribution)},
    "checked_zip": zip,
}
_AGAIN = "make the change in the mechanism's source, and extract it again"


class Unrecognised(InputError):
    """The module may well run, but it has code whose effect we cannot vouch for."""


def recover(text: str, path: str | os.PathLike[str]) -> Mechanism:
    """The mechanism that the extracted module `text` runs. `path` is for messages.

    Raises Unrecognised if a sampler was altered or anything else cannot be accounted for, and a
    plain InputError if `text` is not Python. Each of `float_leaks` is issued as a LeakWarning.
    """
    found = read_back(text, path)
    warn_of_leaks(found)
    return found


def read_back(text: str, path: str | os.PathLike[str]) -> Mechanism:
    """`recover`, for a caller that reports `float_leaks` in its own way."""
    refusals = []
    for edition in _editions(version(text)):
        file = source.parse(text.lstrip("\ufeff"), os.fspath(path))  # anew: recovery edits it
        name = function_name(text)
        if name is None:
            raise Unrecognised(f"{file.name} lacks the header that `dpcheck extract` writes")
        try:
            return _Recovery(file, name, edition).mechanism()
        except RecursionError:
            refusals.append(f"{file.name} is nested too deeply")
        except InputError as error:
            refusals.append(str(error))
    raise Unrecognised(refusals[0])


def _editions(stated: str | None) -> list[Edition]:
    """Every edition once. The one that the header states is first, as its refusal says most."""
    today = library().edition
    known = [released().get(stated or "", today), today, *released().values()]
    return [edition for at, edition in enumerate(known) if edition not in known[:at]]


class _Recovered(Carried):
    """It draws with the module's own samplers, which may turn the same bits into other noise."""

    def __init__(self, function: Callable[..., Any], samplers: Mapping[str, Any]) -> None:
        super().__init__(function)

        class OwnSamplers(Frame):
            def sampler(self, distribution: str) -> Callable[..., Any]:
                sampler: Callable[..., Any] = samplers[distribution]
                return sampler

        self._frame = OwnSamplers


class _Recovery:
    def __init__(self, file: source.SourceFile, name: str, edition: Edition) -> None:
        self._file, self._name, self._edition = file, name, edition
        self._renamed = self._read_renamed()
        self._original = {new: old for old, new in self._renamed.items()}
        self._namespace: dict[str, Any] = {"__name__": "extracted", source.SOURCE_KEY: file}
        self._ours: set[str] = set()  # by original name
        self._defined: set[str] = set()  # by spelling
        self._our_code: list[ast.stmt] = []

    def mechanism(self) -> Mechanism:
        body = [node for node in self._file.module.body if not source.is_bare_string(node)]
        authors = [node for node in body if not self._accept_as_ours(node)]
        self._require_complete()
        undoing = Undoing(self._file, self._renamed)
        for node in authors:
            if isinstance(node, ast.FunctionDef):
                undoing.undo(node, is_main=node.name == self._name)
            self._require_inert(node)
        if not any(isinstance(x, ast.FunctionDef) and x.name == self._name for x in authors):
            raise InputError(f"{self._file.name} does not define {self._name}")
        ours: dict[str, Any] = {"__name__": "extracted"}
        self._run(self._our_code, ours)
        self._run(authors, self._namespace)
        samplers = {name: ours.get(self._renamed.get(name, name)) for name in _STAND_INS}
        found = _Recovered(self._namespace[self._name], samplers)
        found.leaky_sampler = "laplace" in self._ours and self._edition == released().get("1.0.0")
        _require_arrays_mean_the_same(found.program.main, undoing.converted)
        return found

    def _run(self, code: list[ast.stmt], namespace: dict[str, Any]) -> None:
        try:
            module = ast.Module(code, [])
            exec(compile(module, self._file.name, "exec", dont_inherit=True), namespace)
        except Exception as error:
            raise InputError(f"{self._file.name} fails on import: {error!r}") from None

    def _refuse(self, node: source.Located, problem: str) -> NoReturn:
        raise LanguageError(self._file.span(node), problem, _AGAIN)

    def _read_renamed(self) -> dict[str, str]:
        node = next((x for x in self._file.module.body if defined_name(x) == RENAMED), None)
        if node is None:
            return {}
        try:
            renamed: dict[str, str] = ast.literal_eval(getattr(node, "value", ""))
            valid = all(
                new.rstrip("_") == old != new and new not in self._edition.words()
                for old, new in renamed.items()
            )
        except (ValueError, TypeError, SyntaxError, AttributeError):
            valid = False
        if not valid or not isinstance(node, ast.Assign):
            self._refuse(node, f"`{RENAMED}` was altered")
        return renamed

    def _original_of(self, spelling: str) -> str | None:
        """Which of our names `spelling` would be; None if it was given up to the author."""
        return None if spelling in self._renamed else self._original.get(spelling, spelling)

    def _define(self, node: ast.stmt, spelling: str) -> None:
        if spelling in self._defined or (spelling.startswith("__") and spelling != RENAMED):
            self._refuse(node, f"`{spelling}` is defined twice")
        self._defined.add(spelling)

    def _accept_as_ours(self, node: ast.stmt) -> bool:
        if isinstance(node, ast.Import | ast.ImportFrom):
            self._accept_import(node)
            self._our_code.append(node)
            return True
        if self._is_protection(node):
            return True  # the front end freezes constants itself
        spelling = defined_name(node)
        if spelling is None:
            self._refuse(node, "an extracted module has no such statement at its top level")
        self._define(node, spelling)
        name = self._original_of(spelling)
        if name is None or name not in self._edition.top_level:
            return spelling == RENAMED
        if fingerprint(node, self._original_of) != self._edition.fingerprints.get(name):
            self._refuse(node, f"`{spelling}` is not as any known version of DPCheck writes it")
        self._our_code.append(node)
        self._ours.add(name)
        if name in _STAND_INS:
            self._namespace[spelling] = _STAND_INS[name]
        return True

    def _is_protection(self, node: ast.stmt) -> bool:
        match node:
            case ast.Expr(ast.Call(ast.Name(callee), names, [])):
                known = self._original_of(callee) == "make_read_only" and callee in self._defined
                return known and all(isinstance(name, ast.Constant) for name in names)
        return False

    def _accept_import(self, node: ast.stmt) -> None:
        for spelling, origin in imported(node):
            self._define(node, spelling)
            name = self._original_of(spelling)
            if name is None or self._edition.origin(name) != origin:
                self._refuse(node, f"an extracted module has no such import of `{spelling}`")
            module = importlib.import_module(origin.module)
            value = getattr(module, origin.attribute) if origin.attribute else module
            self._ours.add(name)
            self._namespace[spelling] = value

    def _require_complete(self) -> None:
        for name in sorted(self._edition.closure(self._ours) - self._ours):
            if name in self._renamed or name not in vars(builtins):
                raise InputError(f"{self._file.name} lacks `{name}`, which its samplers need")

    def _require_inert(self, node: ast.stmt) -> None:
        """Whatever `node` evaluates on import must be a plain constant."""
        if isinstance(node, ast.Assign | ast.AnnAssign):
            evaluated = [node.value, getattr(node, "annotation", None)]
        elif isinstance(node, ast.FunctionDef) and not node.decorator_list:
            annotations = [x.annotation for x in ast.walk(node.args) if isinstance(x, ast.arg)]
            evaluated = [*node.args.defaults, *node.args.kw_defaults, *annotations, node.returns]
        else:
            self._refuse(node, "an extracted module has no classes or decorators of the author's")
        for expression in filter(None, evaluated):
            if not all(self._is_inert(part) for part in ast.walk(expression)):
                self._refuse(expression, "this is not a plain constant")

    def _is_inert(self, node: ast.AST) -> bool:
        match node:
            case ast.Attribute(ast.Name(owner), attribute):
                return self._original_of(owner) == "math" and not attribute.startswith("_")
            case ast.Call(ast.Name(callee)):
                builtin = callee not in self._defined or self._original_of(callee) in self._ours
                return builtin and self._original_of(callee) in _CONSTANT_CALLS
            case ast.Call():
                return isinstance(node.func, ast.Attribute)
        return isinstance(node, (*_CONSTANT_SYNTAX, ast.Subscript))


def _require_arrays_mean_the_same(main: tree.Function, converted: set[str]) -> None:
    for parameter in arrays.list_parameters(main):
        if parameter.name not in converted:
            for use in arrays.list_uses(main, parameter.name, reads=False):
                problem = "this could mean one thing on a list, and another on the DAS's array"
                raise LanguageError(use.span, problem, _AGAIN)
