"""`@mechanism`, and the object that it makes."""

import hashlib
import sys
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import partial, update_wrapper
from inspect import Parameter, Signature
from types import FunctionType
from typing import Any, overload

from dpcheck.core import forms
from dpcheck.core.run import Frame, run
from dpcheck.errors import InputError
from dpcheck.lang import tree
from dpcheck.lang.frontend import translate
from dpcheck.lang.lowering import lowered
from dpcheck.lang.scope import Reach
from dpcheck.lang.source import source_of


@dataclass(frozen=True)
class Declaration:
    """What the decorator was given, as it was given: values, or functions of the arguments."""

    epsilon: Any = None
    rho: Any = None
    neighbors: Any = None
    delta: Any = None


Claim = Declaration  # the name under which `dpcheck.lang` offers it


# What is often written in the decorator, but belongs elsewhere.
_ELSEWHERE = {
    **dict.fromkeys(("sensitivity", "distance"), "that goes in the neighbours, as in L1(2)"),
    **dict.fromkeys(
        ("low", "high", "lower", "upper", "bounds"),
        "that goes in the neighbours, as in AddRemove(low=0, high=1)",
    ),
    **dict.fromkeys(("eps", "budget"), "write epsilon="),
    **dict.fromkeys(("adjacency", "relation", "metric"), "write neighbors="),
}


class UnknownArgument(InputError, TypeError):
    """`@mechanism` was given a keyword that it does not have."""

    @classmethod
    def among(cls, names: Iterable[str]) -> "UnknownArgument":
        known = [each.name for each in fields(Declaration)]
        problems = []
        for name in names:
            close = [f"write {each}=" for each in get_close_matches(name, known, 1)]
            advice = _ELSEWHERE.get(name) or next(iter(close), "")
            problems.append(f"`{name}`" + (f" ({advice})" if advice else ""))
        return cls(
            f"@mechanism has no argument {' or '.join(problems)}. It takes {', '.join(known)}; "
            "public values are parameters of the function, and other options go to the check"
        )


@dataclass(frozen=True)
class _Translation:
    program: tree.Program
    core: forms.Program
    reach: Reach


class Mechanism:
    """A function in the language. Calling it runs it; `rng=` makes the noise repeatable.

    It is translated on first use, so that its helpers may be defined after it.
    """

    _frame: type[Frame] = Frame

    def __init__(self, function: Callable[..., Any], claim: Declaration | None = None) -> None:
        function = unwrap(function)
        if not isinstance(function, FunctionType):
            raise InputError(
                f"@mechanism takes a function defined with `def`, not {type(function).__name__}; "
                "a claim is given by keyword, as in @mechanism(epsilon=1)"
            )
        update_wrapper(self, function)
        self.name = function.__name__
        self.claim = claim or Declaration()
        self.target = _target_of(function)  # what `load` takes to find it again, if anything
        self._function = function
        self._file = source_of(function)  # now, before the file can be edited
        self._translation: _Translation | None = None

    def _translated(self) -> _Translation:
        known = self._translation
        if known is None or known.program.name != self.name or not known.reach.is_current():
            reach = Reach(unwrap)
            program = translate(self.name, self._function, self._file, reach)
            known = self._translation = _Translation(program, lowered(program), reach)
        return known

    @property
    def program(self) -> tree.Program:
        """The syntax tree. Raises LanguageError if the function is outside the language."""
        return self._translated().program

    @property
    def core(self) -> forms.Program:
        """The program in the core language, which the engines read."""
        return self._translated().core

    @property
    def reach(self) -> Reach:
        """The functions of `program` as Python holds them, and what their names stand for."""
        return self._translated().reach

    @property
    def source(self) -> str:
        """The text of the function and its helpers, after the values of their constants."""
        program = self.program
        constants = [f"{k} = {v!r}" for k, v in program.constants.items() if "." not in k]
        functions = [textwrap.dedent(f.source) for f in program.functions.values()]
        return "\n\n\n".join(filter(None, ["\n".join(constants), *functions])) + "\n"

    @property
    def sha256(self) -> str:
        """The hash of `source` and of the defaults' values. How the file is saved has no effect."""
        defaults = [value for name, value in self.program.constants.items() if "." in name]
        return hashlib.sha256(f"{self.source}{defaults!r}".encode()).hexdigest()

    @property
    def file_sha256(self) -> str:
        """The hash of the file or cell that defines it, as UTF-8 with LF line ends."""
        return hashlib.sha256((self._file.text if self._file else "").encode()).hexdigest()

    def __call__(self, /, *positional: Any, rng: Any = None, **keywords: Any) -> Any:
        known = self._translated()
        try:
            arguments = _signature(known.program).bind(*positional, **keywords).arguments
        except TypeError as error:
            raise TypeError(f"{self.name}(): {error}") from None
        return run(known.core, arguments, rng, self._frame)

    def __repr__(self) -> str:
        return f"<mechanism {self.name}>"


def _signature(program: tree.Program) -> Signature:
    defaults, parameters = program.defaults(program.main), []
    for each in program.main.parameters:
        kind = Parameter.KEYWORD_ONLY if each.keyword_only else Parameter.POSITIONAL_OR_KEYWORD
        parameters.append(
            Parameter(each.name, kind, default=defaults.get(each.name, Parameter.empty))
        )
    return Signature(parameters)


def unwrap(value: Any) -> Any:
    """The function inside a mechanism; anything else as it is."""
    return value._function if isinstance(value, Mechanism) else value


def _target_of(function: FunctionType) -> str | None:
    module = sys.modules.get(function.__module__)
    file = getattr(module, "__file__", None)
    if file is None or function.__qualname__ != function.__name__:
        return None
    ours = function.__module__.startswith("dpcheck.")
    return f"{function.__module__ if ours else file}:{function.__name__}"


@overload
def mechanism(function: Callable[..., Any], /) -> Mechanism: ...
@overload
def mechanism(
    *, epsilon: Any = None, rho: Any = None, neighbors: Any = None, delta: Any = None
) -> Callable[[Callable[..., Any]], Mechanism]: ...
def mechanism(
    function: Callable[..., Any] | None = None,
    /,
    *,
    epsilon: Any = None,
    rho: Any = None,
    neighbors: Any = None,
    delta: Any = None,
    **unknown: Any,
) -> Mechanism | Callable[[Callable[..., Any]], Mechanism]:
    """Make a function a `Mechanism`. Its first parameter is private, and the rest are public.

    The claim is `epsilon`, perhaps with `delta`, or `rho`, with `neighbors`. Each is a value, or a
    function whose parameters are named after the mechanism's: `epsilon=lambda e1, e2: e1 + e2`.
    """
    if unknown:
        raise UnknownArgument.among(unknown)
    claim = Declaration(epsilon, rho, neighbors, delta)
    return partial(Mechanism, claim=claim) if function is None else Mechanism(function, claim)
