"""Assembles a standalone module: the author's code first, then what it needs of ours."""

from collections import defaultdict
from inspect import getfullargspec
from itertools import groupby
from types import FunctionType, ModuleType
from typing import get_args

from dpcheck.lang import LanguageError, Mechanism, Target, load, tree
from dpcheck.lang.mutation import changed_values
from extract import text
from extract.expressions import ExpressionPrinter
from extract.functions import FunctionPrinter, drawing_functions
from extract.header import header
from extract.leaks import warn_of_leaks
from extract.library import library
from extract.names import RENAMED, RNG, Names

_RULE = "# " + "-" * (text.WIDTH - 2)


def to_python(mechanism: Target) -> str:
    """The text of a module that defines the mechanism, with a keyword-only `rng=None` added.

    `mechanism` is a mechanism, or `file.py:name`. The module needs only Python 3.6 and NumPy.
    Each of `float_leaks` is issued as a LeakWarning.
    """
    found = load(mechanism)
    code = module_text(found)
    warn_of_leaks(found)
    return code


def module_text(found: Mechanism) -> str:
    """`to_python`, for a caller that reports `float_leaks` in its own way."""
    program = found.program
    if program.name == RNG:
        problem = f"an extracted function cannot be named `{RNG}`, like its new parameter"
        raise LanguageError(program.main.span, problem, "rename the function")
    names = Names(program)
    _authors_code(program, names)
    _protection(program, names)
    names.settle()
    constants, functions = _authors_code(program, names)
    top = "\n\n".join(filter(None, [header(found), _imports(names), _renamed(names), constants]))
    return "\n\n\n".join([top, *functions, *_our_code(names), *_protection(program, names)]) + "\n"


def sampler_names(module: ModuleType) -> dict[str, str]:
    """For each distribution that an extracted module carries, the name of its sampler there.

    The mechanism looks its samplers up at each call, so replacing one intercepts its draws.
    """
    renamed = getattr(module, RENAMED, {})
    spelled = {name: renamed.get(name, name) for name in get_args(tree.Distribution)}
    return {name: spelling for name, spelling in spelled.items() if _is_sampler(module, spelling)}


def _is_sampler(module: ModuleType, spelling: str) -> bool:
    """In a module older than a sampler, its name may be the author's.

    A function of the author's takes `rng` by keyword alone, if at all.
    """
    found = getattr(module, spelling, None)
    if isinstance(found, FunctionType) and found.__globals__ is vars(module):
        return RNG in getfullargspec(found).args
    return callable(found)


def _authors_code(program: tree.Program, names: Names) -> tuple[str, list[str]]:
    drawing = drawing_functions(program)
    printer = ExpressionPrinter(names, drawing, None)
    constants = [
        line
        for name, value in program.constants.items()
        if name.isidentifier()
        for line in text.wrapped(f"{names.authors(name)} = {printer.literal(value)}", "")
    ]
    functions = [
        FunctionPrinter(program, function, names, drawing).print()
        for function in program.functions.values()
    ]
    return "\n".join(constants), functions


def _protection(program: tree.Program, names: Names) -> list[str]:
    """The closing statement that guards constants, if the program changes any list or dict."""
    owners = {
        text.quoted(names.authors(name.partition(".")[0]))
        for name, value in program.constants.items()
        if _is_changeable(value)
    }
    if not owners or not any(any(changed_values(f)) for f in program.functions.values()):
        return []
    call = f"{names.ours('make_read_only', None)}({text.COMMA.join(sorted(owners))})"
    return ["\n".join(text.wrapped(call, ""))]


def _is_changeable(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_changeable, value))
    return isinstance(value, list | dict)


def _imports(names: Names) -> str:
    standard: list[str] = []
    third_party: list[str] = []
    attributes: dict[str, list[str]] = defaultdict(list)
    for name in sorted(names.needed()):
        origin, spelling = library().edition.origin(name), names.renamed.get(name, name)
        if origin is None or (origin.module == "builtins" and spelling == name):
            continue
        original = origin.attribute or origin.module
        written = original if original == spelling else f"{original} as {spelling}"
        if origin.attribute:
            attributes[origin.module].append(written)
        else:
            (third_party if origin.module == "numpy" else standard).append(f"import {written}")
    standard += [f"from {key} import {', '.join(attributes[key])}" for key in sorted(attributes)]
    return "\n\n".join("\n".join(group) for group in (standard, third_party) if group)


def _renamed(names: Names) -> str:
    if not names.renamed:
        return ""
    pairs = text.COMMA.join(f'"{old}": "{new}"' for old, new in names.renamed.items())
    lines = text.wrapped(f"{RENAMED} = {{{pairs}}}", "")
    return "\n".join(["# These names gave way to the mechanism's own.", *lines])


def _our_code(names: Names) -> list[str]:
    """The needed definitions, in blocks, with a heading for each module that they come from."""
    needed, blocks = names.needed(), []
    chosen = [(name, found) for name, found in library().definitions.items() if name in needed]
    for section, members in groupby(chosen, key=lambda member: member[1].section):
        blocks.append("\n".join([_RULE, *(f"# {line}".rstrip() for line in section.split("\n"))]))
        codes = [library().text(name, names.renamed) for name, _ in members]
        for are_functions, group in groupby(codes, key=lambda code: "\n " in code):
            blocks.append(("\n\n\n" if are_functions else "\n").join(group))
    return blocks
