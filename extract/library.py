"""The code that an extracted module may carry: the samplers, and the helpers in `support`."""

import ast
import io
import tokenize
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from dpcheck import __version__
from dpcheck.lang.library import FUNCTIONS
from extract.editions import RELEASED, Edition, Origin, fingerprint, record


@dataclass(frozen=True)
class Definition:
    """A top-level function, class or constant, with its comments."""

    text: str
    code: ast.stmt
    section: str  # the docstring of its module


@dataclass(frozen=True)
class Library:
    """Definitions, each after those that it needs on import, and the edition that they make."""

    definitions: Mapping[str, Definition]
    edition: Edition

    def text(self, name: str, renamed: Mapping[str, str]) -> str:
        """The source of a definition, with some names replaced."""
        original = self.definitions[name].text
        if renamed.keys().isdisjoint({name, *self.edition.uses[name]}):
            return original
        lines = original.split("\n")
        tokens = list(tokenize.generate_tokens(io.StringIO(original).readline))
        for before, token in reversed(list(zip([None, *tokens], tokens, strict=False))):
            if token.string in renamed and not (before and before.string == "."):
                (row, start), (_, end) = token.start, token.end
                line = lines[row - 1]
                lines[row - 1] = line[:start] + renamed[token.string] + line[end:]
        return "\n".join(lines)


@cache
def library() -> Library:
    """The library, read from our own source."""
    definitions: dict[str, Definition] = {}
    modules = (name.partition(".")[0] for name in FUNCTIONS if "." in name)
    imports = {module: Origin(module) for module in modules}
    seen = set()

    def add(module: str) -> None:
        seen.add(module)
        package, _, file = module.rpartition(".")
        text = files(package).joinpath(f"{file}.py").read_text(encoding="utf-8")
        parsed = ast.parse(text)
        for node in parsed.body:
            for name, origin in imported(node):
                if not origin.module.startswith("dpcheck."):
                    imports[name] = origin
                elif origin.module not in seen:
                    add(origin.module)
        definitions.update(_definitions(parsed, text.split("\n")))

    add("dpcheck.noise.__init__")
    add("extract.support")
    codes = {name: definition.code for name, definition in definitions.items()}
    fingerprints = {name: fingerprint(code) for name, code in codes.items()}
    uses = {
        name: frozenset(part.id for part in ast.walk(code) if isinstance(part, ast.Name))
        for name, code in codes.items()
    }
    return Library(definitions, Edition(fingerprints, uses, imports))


def record_this_version() -> None:
    """Keep today's edition among the released ones."""
    record(library().edition, RELEASED / f"{__version__}.json")


def imported(node: ast.stmt) -> Iterator[tuple[str, Origin]]:
    """The names that `node` imports."""
    if isinstance(node, ast.Import):
        yield from ((alias.asname or alias.name, Origin(alias.name)) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = "." * node.level + (node.module or "")
        yield from ((x.asname or x.name, Origin(module, x.name)) for x in node.names)


def defined_name(node: ast.stmt) -> str | None:
    """The one name that a function, class or plain assignment defines."""
    match node:
        case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Assign([ast.Name(name)]):
            return name
        case ast.AnnAssign(ast.Name(name)):
            return name
    return None


def _definitions(module: ast.Module, lines: list[str]) -> Iterator[tuple[str, Definition]]:
    section = ast.get_docstring(module) or ""
    for node in module.body:
        name = defined_name(node)
        if name is None or name == "__all__":
            continue
        first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))) - 1
        while lines[first - 1].startswith("#"):
            first -= 1
        text = "\n".join(lines[first : node.end_lineno])
        yield name, Definition(text, node, section)
