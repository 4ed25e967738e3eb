"""Change a release's modules as they are imported, leaving its files alone."""

import sys
from collections.abc import Callable, Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

Change = Callable[[Any], None]


def after_import(name: str, change: Change) -> None:
    """Call `change(module)` once the module `name` has run, before its importer sees it."""
    if name in sys.modules:
        raise RuntimeError(f"{name} was imported before it could be changed")
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    _FINDER.changes.setdefault(name, []).append(change)


def replace_on_import(name: str, /, **replacements: Any) -> None:
    """Give the module `name` these attributes in place of its own."""
    after_import(name, lambda module: module.__dict__.update(replacements))


def stand_in(name: str, /, **attributes: Any) -> None:
    """Serve a module with just these attributes as `name`; the real one, if any, is never run."""
    replace_on_import(name, **attributes)
    _FINDER.stand_ins.add(name)


def do_nothing(*_arguments: Any, **_options: Any) -> None:
    """Stands in for a function whose only effect is unwanted."""


class _ChangingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.name not in _FINDER.stand_ins:
            super().exec_module(module)
        for change in _FINDER.changes[self.name]:
            change(module)


class _ChangingFinder(MetaPathFinder):
    def __init__(self) -> None:
        self.changes: dict[str, list[Change]] = {}
        self.stand_ins: set[str] = set()

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname in self.stand_ins:
            return ModuleSpec(fullname, _ChangingLoader(fullname, "<stand-in>"), is_package=True)
        spec = PathFinder.find_spec(fullname, path) if fullname in self.changes else None
        if spec and spec.origin:
            spec.loader = _ChangingLoader(fullname, spec.origin)
        return spec


_FINDER = _ChangingFinder()
