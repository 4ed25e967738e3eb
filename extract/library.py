"""The code that an extracted module may carry: the samplers, and the helpers in `support`."""

import ast
import builtins
import io
import tokenize
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files


@dataclass(frozen=True)
class Origin:
    """Where an imported name comes from: a module itself, or one of its attributes."""

    module: str
    attribute: str | None = None


@dataclass(frozen=True)
class Definition:
    """A top-level function, class or constant, with its comments."""

    text: str
    uses: frozenset[str]
    section: str  # the docstring of its module


@dataclass(frozen=True)
class Library:
    """Definitions, each after those that it needs on import, and the imports that they use."""

    definitions: Mapping[str, Definition]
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
            if name not in needed and (name in self.definitions or self.origin(name)):
                needed.add(name)
                pending += self.definitions[name].uses if name in self.definitions else []
        return needed

    @cached_property
    def top_level(self) -> set[str]:
        """Every definition, import and built-in that the library's code relies on."""
        return self.closure(self.definitions)

    def words(self) -> set[str]:
        """Every name that the library's code has, local ones included."""
        used = (name for definition in self.definitions.values() for name in definition.uses)
        return {*self.definitions, *self.imports, *used}

    def text(self, name: str, renamed: Mapping[str, str]) -> str:
        """The source of a definition, with some names replaced."""
        original = self.definitions[name].text
        if renamed.keys().isdisjoint({name, *self.definitions[name].uses}):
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
    imports: dict[str, Origin] = {}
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
    return Library(definitions, imports)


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
        uses = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        text = "\n".join(lines[first : node.end_lineno])
        yield name, Definition(text, frozenset(uses), section)
