"""Seeded programs of a few lines, with inputs for them. Each template has its turn in one."""

import ast
import random
import re
import textwrap
from dataclasses import dataclass

from support.programs.grammar import DEFINITIONS, HOSTS, OPENINGS, PLAIN, TEMPLATES, VARIABLES

FEATURED = list(dict.fromkeys((rule, each) for rule in HOSTS for each in TEMPLATES[rule]))
PUBLIC = 2  # the value of the mechanism's second argument

_HOLE = re.compile(r"(?P<indent>^ +)?(?P<rule>\b[A-Z]\b|@)", re.MULTILINE)
_WORD = re.compile(r"(?<![\w.'!])[A-Za-z]\w*")
# Such a list might grow without end, and with no line of Python at which to stop it.
_FEEDS_ITSELF = re.compile(r"(extend\(|\+= |q = )(enumerate|zip|r\b)")
_BARE = "VUCFSJ"  # rules whose templates take no brackets
_CHANCE_OF_ANY = (0.5, 0.3, 0.15)  # rather than of a plain template, by depth
_CHANCE_OF_OPENING = 0.35
# Names that the extractor, its samplers or Python have a use for.
_CLASHING = ["rng", "np", "os", "add_noise", "as_list", "count", "größe", "exact_positive"]
_CLASHING += ["random_bytes", "isinstance", "lru_cache"]


@dataclass(frozen=True)
class Program:
    """The `body` of a mechanism `f(x: list[item], c=2)`, less its first and last lines."""

    seed: int
    body: str
    item: str = "int"

    @property
    def text(self):
        """The module, less the usual imports. It defines and returns only what the body names."""
        words = set(_WORD.findall(self.body))
        words |= {"w"} if "q" in words else set()  # whose first value reads it
        names = [name for name in VARIABLES if name in words]
        results = [f"list({name})" if name in "qr" else name for name in names]
        lines = [f"{name} = {VARIABLES[name]}" for name in names]
        lines += [self.body, f"return {', '.join(['x', 'c', *results])}"]
        main = f"def f(x: list[{self.item}], c={PUBLIC}):\n" + _indented("\n".join(lines))
        words |= {"SHIFT"} if "minus" in words else set()  # whose default it is
        parts = ["import statistics"] if "statistics" in words else []
        parts += [text.strip() for name, text in DEFINITIONS.items() if name in words]
        return "\n\n".join([*parts, main]) + "\n"

    @property
    def inputs(self):
        """Three short lists, full of ties. The first two are equally long."""
        rng = random.Random(self.seed)
        size = rng.choice((0, 1, 2, 2, 3, 3, 3, 4))
        sizes = size, size, rng.choice([each for each in (0, 1, 2, 3, 5) if each != size])
        pool = (-2, -1, 0, 0, 1, 1, 2, 3, 4)
        if self.item == "float":
            pool = (-1.5, -1.0, 0.0, 0.25, 1.0, 1.0, 2.0, 2.5)
        return [[rng.choice(pool) for _ in range(size)] for size in sizes]


def program(seed):
    """A program that shows one featured template, perhaps after or before a random statement."""
    rng = random.Random(seed)
    rule, template = FEATURED[seed % len(FEATURED)]
    statements = [_expanded(HOSTS[rule], rng, 1, _filled(rule, template, rng, 0))]
    while len(statements) < 3 and rng.random() < 0.35:
        other = _filled("S", rng.choice(TEMPLATES["S"]), rng, 1)
        statements.insert(rng.randint(0, len(statements)), other)
    words = set(_WORD.findall("\n".join(statements)))
    openings = [rng.choice(OPENINGS[name]) for name in OPENINGS if name in words]
    openings = [each for each in openings if rng.random() < _CHANCE_OF_OPENING]
    body = ast.unparse(ast.parse("\n".join(openings + statements)))  # drops the needless brackets
    return Program(seed, body, "float" if rng.random() < 0.25 else "int")


def under_clashing_names(program):
    """The program's text, with some of its own names changed for those that others use too."""
    own = ["x", "c", "v", *(name for name in (*VARIABLES, *DEFINITIONS) if name != "p")]
    rng = random.Random(program.seed)
    renamed = dict(zip(rng.sample(own, len(_CLASHING)), _CLASHING, strict=True))
    return _WORD.sub(lambda word: renamed.get(word[0], word[0]), program.text)


def simpler(program):
    """Programs that lack one statement of this one, or have one part in place of the whole."""
    for place in range(sum(1 for _ in ast.walk(ast.parse(program.body)))):
        for choice in range(4):
            module = ast.parse(program.body)
            node = list(ast.walk(module))[place]
            if not isinstance(node, ast.stmt | ast.expr):
                break
            options = _stand_ins(node)
            if choice >= len(options):
                break
            try:
                body = ast.unparse(_Replacing(node, options[choice]).visit(module))
            except ValueError:  # the part of an f-string must stay one
                break
            if len(body) < len(program.body) and not _FEEDS_ITSELF.search(body):
                yield Program(program.seed, body, program.item)


def _stand_ins(node):
    if isinstance(node, ast.stmt):
        return [None, *filter(None, (getattr(node, part, None) for part in ("body", "orelse")))]
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    inner = [part for part in parts if isinstance(part, ast.expr)]
    return [ast.Name("x"), ast.Constant(1), *inner]


class _Replacing(ast.NodeTransformer):
    def __init__(self, old, new):
        self.old, self.new = old, new

    def visit(self, node):
        return self.new if node is self.old else self.generic_visit(node)


def _expanded(text, rng, depth, featured=None):
    def fill(hole):
        rule, chosen = hole["rule"], featured
        if rule != "@":
            is_any = depth < len(_CHANCE_OF_ANY) and rng.random() < _CHANCE_OF_ANY[depth]
            template = rng.choice((TEMPLATES if is_any else PLAIN)[rule])
            chosen = _filled(rule, template, rng, depth + 1)
        return textwrap.indent(chosen, hole["indent"] or "")

    return _HOLE.sub(fill, text)


def _filled(rule, template, rng, depth):
    text = _expanded(template, rng, depth)
    return text if rule in _BARE else f"({text})"


def _indented(text):
    return textwrap.indent(text, "    ")
