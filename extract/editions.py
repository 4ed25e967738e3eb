"""The samplers of every release, by fingerprint, so that the modules it wrote stay readable.

`make record-samplers` records today's under today's version. A release whose sampler proves wrong
is withdrawn by deleting its file in `released/`: its modules are then no longer vouched for.
"""

import ast
import builtins
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass
from functools import cache, cached_property
from pathlib import Path

from dpcheck.lang.source import is_bare_string

RELEASED = Path(__file__).with_name("released")
_NAMING = (ast.Name, ast.arg, ast.keyword, ast.FunctionDef, ast.ClassDef)


@dataclass(frozen=True)
class Origin:
    """Where an imported name comes from: a module itself, or one of its attributes."""

    module: str
    attribute: str | None = None


@dataclass(frozen=True)
class Edition:
    """The code that one version puts into modules: its definitions, and the imports they use.

    A module must agree with one edition throughout, since only that combination was ever tested.
    """

    fingerprints: Mapping[str, str]
    uses: Mapping[str, frozenset[str]]  # the names in each definition, local ones included
    imports: Mapping[str, Origin]

    def origin(self, name: str) -> Origin | None:
        """Where `name` is imported from, if it is imported or built in."""
        return self.imports.get(name, Origin("builtins", name) if name in vars(builtins) else None)

    def closure(self, names: Iterable[str]) -> set[str]:
        """`names`, and every definition, import and built-in that they need."""
        needed: set[str] = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in needed and (name in self.uses or self.origin(name)):
                needed.add(name)
                pending += self.uses.get(name, ())
        return needed

    @cached_property
    def top_level(self) -> set[str]:
        """Every definition, import and built-in that the code relies on."""
        return self.closure(self.uses)

    def words(self) -> set[str]:
        """Every name that the code has, local ones included."""
        return {*self.uses, *self.imports}.union(*self.uses.values())


def fingerprint(node: ast.stmt, original: Callable[[str], str | None] = str) -> str:
    """A hash of what a definition does, whatever its layout, comments, docstrings and Python.

    `original` undoes any renaming. Empty fields are left out, as each Python adds some.
    """

    def plain(part: object) -> object:
        if isinstance(part, list):
            kept = (x for x in part if not (isinstance(x, ast.stmt) and is_bare_string(x)))
            return [plain(item) for item in kept]
        if isinstance(part, ast.Constant):
            return ascii(part.value)
        if not isinstance(part, ast.AST):
            return part
        named = isinstance(part, _NAMING)
        return type(part).__name__, {
            field: original(value) if named and isinstance(value, str) else plain(value)
            for field, value in ast.iter_fields(part)
            if value not in (None, [])
        }

    return hashlib.sha256(json.dumps(plain(node), sort_keys=True).encode()).hexdigest()


@cache
def released() -> dict[str, Edition]:
    """Each recorded edition, by its version."""
    return {path.stem: _read(path) for path in sorted(RELEASED.glob("*.json"))}


def _read(path: Path) -> Edition:
    rows = json.loads(path.read_bytes())
    defined = {name: row for name, row in rows.items() if "sha256" in row}
    return Edition(
        {name: row["sha256"] for name, row in defined.items()},
        {name: frozenset(row["uses"]) for name, row in defined.items()},
        {name: Origin(*row["import"]) for name, row in rows.items() if "import" in row},
    )


def record(edition: Edition, path: Path) -> None:
    """Write an edition, a line for each name."""
    rows: dict[str, object] = {name: {"import": astuple(x)} for name, x in edition.imports.items()}
    for name, digest in edition.fingerprints.items():
        rows[name] = {"sha256": digest, "uses": sorted(edition.uses[name])}
    lines = (f"{json.dumps(name)}: {json.dumps(rows[name])}" for name in sorted(rows))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
