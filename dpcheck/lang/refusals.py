"""What to tell an author about each thing that the language leaves out."""

import ast
import math
from types import ModuleType
from typing import Any, get_args

from dpcheck.lang.library import FUNCTIONS
from dpcheck.lang.rewrites import COMPUTED, DRAWN, REMARKS
from dpcheck.lang.tree import Distribution

_LOOP = "use a comprehension or a `for` loop"
_STATE = "a run must not affect the next; take the value as a parameter and return the new one"
_IMPORT = "import `math`, `Fraction` and the noise functions at the top of the file"
_NOISE = f"draw noise with one of dpcheck's: {', '.join(get_args(Distribution))}"
NO_GENERATOR = "leave it out: dpcheck's noise takes no generator, and a call may pass `rng=`"
_OUTPUT = "a mechanism's only output is what it returns; do this in the code that calls it"
_SET = f"use a list, whose order is fixed: {COMPUTED['set']} has the distinct items"
_ASYNC = "write a plain function"

_SYNTAX: dict[type[ast.AST], tuple[str, str]] = {
    ast.AsyncFor: ("`async`", _ASYNC),
    ast.AsyncFunctionDef: ("`async`", _ASYNC),
    ast.Await: ("`await`", _ASYNC),
    ast.ClassDef: ("a class", "keep the values in a tuple or a dict"),
    ast.Delete: ("`del`", "remove an item with `pop`"),
    ast.FunctionDef: ("a function inside a function", "define it at the top level of the module"),
    ast.Global: ("`global`", _STATE),
    ast.Import: ("an import inside a function", _IMPORT),
    ast.ImportFrom: ("an import inside a function", _IMPORT),
    ast.JoinedStr: ("an f-string outside `raise` or `assert`", "return the values themselves"),
    ast.GeneratorExp: ("a generator that is not an argument", "write it as a list: [... for ...]"),
    ast.Lambda: ("a lambda outside `key=`", "define a function at the top level of the module"),
    ast.Match: ("`match`", "use `if` and `elif`"),
    ast.NamedExpr: ("`:=`", "assign the value on a line of its own"),
    ast.Nonlocal: ("`nonlocal`", _STATE),
    ast.Set: ("a set", _SET),
    ast.SetComp: ("a set", _SET),
    ast.Slice: ("an index of several dimensions", "write [row[j] for row in rows], or rows[i][j]"),
    ast.Starred: ("`*` in a call", "pass the arguments one by one"),
    ast.Try: ("`try`", "test the condition first, with `if`"),
    ast.TryStar: ("`try`", "test the condition first, with `if`"),
    ast.With: ("`with`", _OUTPUT),
    ast.Yield: ("`yield`", "append to a list, and return it"),
    ast.YieldFrom: ("`yield`", "append to a list, and return it"),
}

_BY_NAME = {
    **dict.fromkeys(("map", "filter", "iter", "next"), _LOOP),
    **dict.fromkeys(("print", "open", "input"), _OUTPUT),
    **dict.fromkeys(("default_rng", "RandomState", "Random", "SystemRandom", "seed"), NO_GENERATOR),
    "add": "keep a list or a dict: if x not in xs: xs.append(x)",
    **dict.fromkeys(("isinstance", "type"), "annotate the parameter; test for None with `is None`"),
}
_BY_MODULE = {
    **dict.fromkeys(("_random", "secrets"), _NOISE),
    **dict.fromkeys(("time", "datetime"), "a mechanism may not read the clock; pass the value in"),
    **dict.fromkeys(("os", "posix", "sys", "io", "pathlib", "logging"), _OUTPUT),
    "numpy": "use lists and `math`; extracted code takes NumPy arrays for lists",
    math.__name__: "from math there are "
    + ", ".join(name.removeprefix("math.") for name in FUNCTIONS if name.startswith("math.")),
}


def for_syntax(node: ast.AST) -> tuple[str, str]:
    """The problem and the hint for a construct that is left out."""
    what, hint = _SYNTAX.get(type(node), ("this", "use assignments, `if`, `for` and `while`"))
    return f"{what} is not part of the language", hint


def for_value(text: str, value: Any) -> tuple[str, str]:
    """The problem and the hint for a function, module or object, which the author calls `text`."""
    problem = f"`{text}` is not part of the language"
    owner = getattr(value, "__self__", None)
    if isinstance(value, ModuleType):
        module = value.__name__
    else:
        module = getattr(value, "__module__", None) or type(owner or value).__module__
    parts = str(module).split(".")
    name = text.rpartition(".")[2] if "." in text else getattr(value, "__name__", text)
    if text.endswith(".rvs"):  # of one of SciPy's distributions
        name = {"norm": "normal", "expon": "exponential"}.get(name := text.split(".")[-2], name)
    drawn = "random" in parts or "random" in text.split(".")
    general = "write what it does as a function of this module, or pass its result in"
    known = None if isinstance(value, ModuleType) and "." not in text else rewrite(name)
    return problem, known or (_NOISE if drawn else _BY_MODULE.get(parts[0], general))


def rewrite(name: str) -> str | None:
    """The hint for a function, method or attribute whose name ends so, if it is a usual one."""
    if code := DRAWN.get(name) or COMPUTED.get(name):
        source = " (from dpcheck, with no generator)" if name in DRAWN else ""
        return f"write {code}{source}" + (f", {REMARKS[name]}" if name in REMARKS else "")
    return _BY_NAME.get(name)
