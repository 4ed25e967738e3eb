"""Finds a mechanism from `file.py:name` or `package.module:name`, leaving no trace behind."""

import copy
import importlib
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from dpcheck.core.diagnostics import BLACK_BOX
from dpcheck.errors import InputError
from dpcheck.lang import source
from dpcheck.lang.decorator import Mechanism, UnknownArgument
from dpcheck.shadowing import COMMON_NAMES

Target = str | Mechanism | Callable[..., Any]

_MODULE_NAME = "_dpcheck_target"


def load(target: Target) -> Mechanism:
    """The mechanism at `file.py:name` or `package.module:name`. This runs the module.

    A mechanism or a plain function may be given too. Every failure is an InputError.
    """
    if isinstance(target, str):
        value, name = find(target)[0], target.rpartition(":")[2]
        found = copy.copy(_as_mechanism(value, name))
        found.name, found.target = name.rpartition(".")[2], target
    elif callable(target):
        found = _as_mechanism(target, getattr(target, "__name__", "this"))
    else:
        raise InputError(f"expected a mechanism or file.py:name, not {target!r}")
    _ = found.program  # refuse it now, if at all
    return found


def _as_mechanism(value: Any, name: str) -> Mechanism:
    if not isinstance(value, Mechanism | FunctionType):
        raise InputError(
            f"{name} is of type {type(value).__name__}, and a mechanism is a function defined "
            f"with `def`.\nOr: {BLACK_BOX}."
        )
    return value if isinstance(value, Mechanism) else Mechanism(value)


def find(target: str) -> tuple[Callable[..., Any], list[str]]:
    """Any callable, such as `file.py:object.method`, and the folders that it imports from."""
    place, _, name = target.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"{target!r} does not name a function; write file.py:name or package.module:name"
        )
    if place.isidentifier() and Path(f"{place}.py").is_file() and not Path(place).exists():
        place += ".py"  # so that it is decoded as any other file is
    dotted = all(part.isidentifier() for part in place.split("."))
    is_file = not dotted or place.lower().endswith((".py", ".gz")) or Path(place).is_file()
    path = Path(place).expanduser() if is_file else None
    module = _run_file(path) if path else _import(place)
    value: Any = module
    for part in name.split("."):
        value = getattr(value, part, None)
    if not callable(value):
        known = [key for key, item in vars(module).items() if isinstance(item, Mechanism)]
        offer = f"its mechanisms are {', '.join(known)}" if known else "it has no @mechanism"
        raise InputError(f"{place} has no function named {name}; {offer}")
    return value, [*([str(path.resolve().parent)] if path else []), str(Path.cwd())]


def _run_file(path: Path) -> ModuleType:
    file = source.read(path)
    module = ModuleType(_MODULE_NAME)
    vars(module).update({"__file__": str(path.absolute()), source.SOURCE_KEY: file})
    with _importing_from([path.resolve().parent, Path.cwd()]), _reported(file.name):
        try:
            code = compile(file.text, file.name, "exec", dont_inherit=True)
        except SyntaxError as error:
            raise source.syntax_refusal(error, file.name, file.text) from None
        sys.modules[_MODULE_NAME] = module  # dataclasses look their module up
        try:
            exec(code, vars(module))
        finally:
            sys.modules.pop(_MODULE_NAME, None)
    return module


def _import(name: str) -> ModuleType:
    with _importing_from([Path.cwd()]), _reported(name):
        return importlib.import_module(name)


@contextmanager
def _reported(place: str) -> Iterator[None]:
    """Turn whatever a user's module raises into one message, and keep it off standard output."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and type(error) not in (InputError, UnknownArgument):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"{frame.filename}:{frame.lineno}" for frame in frames if frame.name == "<module>"]
        if isinstance(error, InputError):
            raise InputError(f"{lines[0]}: {error}" if lines else str(error)) from None
        cause = f"{type(error).__name__}: {error}"
        where = f"{lines[0]}: the module failed" if lines else f"cannot import {place}"
        raise InputError(f"{where}: {cause}") from error


@contextmanager
def _importing_from(folders: list[Path]) -> Iterator[None]:
    """Make `folders` importable, with no bytecode written, and forget their modules afterwards."""
    installed = Path(__file__).resolve().parents[2]
    foreign = [folder for folder in folders if folder.resolve() != installed]
    shadowed = {name for name in COMMON_NAMES if _has_module(foreign, name)}
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in shadowed}
    before, path, bytecode = set(sys.modules), sys.path[:], sys.dont_write_bytecode
    sys.path[:0] = map(str, folders)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, bytecode
        new = set(sys.modules) - before
        local = {name for name in new if "." not in name and _lies_in(foreign, sys.modules[name])}
        for name in new:
            if _top(name) in local | shadowed:
                del sys.modules[name]
        sys.modules.update(hidden)


def _top(module: str) -> str:
    return module.partition(".")[0]


def _has_module(folders: list[Path], name: str) -> bool:
    files = (f"{name}.py", f"{name}/__init__.py")
    return any((folder / file).is_file() for folder in folders for file in files)


def _lies_in(folders: list[Path], module: ModuleType) -> bool:
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    return any(place and Path(place).parent in folders for place in places)
