"""How a definition enters the prelude, and what it may use that an author may not.

A definition is ordinary code of the language, with these differences:

- It may call the functions of `INTRINSICS`, and raise any class of exception.
- Its helpers are always inlined. So is the definition itself, where a call hands it a `key=`, or a
  generator for a parameter of the type `Items`. It must use such a parameter just once, before it
  does anything else that shows.
- It uses `+=` on a parameter only to change a list in place.
- A test of constants is decided as it is lowered.
"""

import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import FunctionType, GeneratorType
from typing import Annotated, TypeAlias, TypeVar

from dpcheck.core import primitives
from dpcheck.core.operations import Operation, Value

F = TypeVar("F", bound=Operation)

Items: TypeAlias = Annotated[Value, "whatever can be looped over"]
Key: TypeAlias = Callable[[Value], Value]

apply = operator.call  # calls a `key=`


def is_fused(value: Value) -> bool:
    """Whether this is a generator that the loop over it will be fused with."""
    return isinstance(value, GeneratorType)


INTRINSICS: Mapping[str, Operation] = {
    "apply": apply,
    "as_tuple": primitives.as_tuple,
    "is_fused": is_fused,
    "is_kind": primitives.is_kind,
    "rounding_error": primitives.rounding_error,
    "search_text": primitives.search_text,
    "sort_by": primitives.sort_by,
}


@dataclass(frozen=True)
class Definition:
    """One way to call a library function, such as `max` on two values.

    `spelling` is `sum`, `statistics.median`, or for a method `.get`. One that begins with `_` is
    for the lowering alone. `fixed` are arguments of `function` that no call gives.
    """

    spelling: str
    function: FunctionType
    fixed: Mapping[str, Value]

    @cached_property
    def signature(self) -> inspect.Signature:
        """What a call must fit. A method takes its receiver first."""
        parameters = inspect.signature(self.function).parameters.values()
        return inspect.Signature([each for each in parameters if each.name not in self.fixed])

    @cached_property
    def name(self) -> str:
        """Such as `max(first, second)`. Programs and engines know the definition by this."""
        return f"{self.spelling}({', '.join(self.signature.parameters)})"

    @cached_property
    def real(self) -> Operation | None:
        """Python's own function, taking an argument for each parameter in order."""
        if self.spelling.startswith("_"):
            return None
        target = real_function(self.spelling)
        parameters = self.signature.parameters.values()
        keywords = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
        if not keywords:
            return target
        count = len(parameters) - len(keywords)

        def by_keyword(*values: Value) -> Value:
            return target(*values[:count], **dict(zip(keywords, values[count:], strict=True)))

        return by_keyword


def real_function(spelling: str) -> Operation:
    """What Python has under this name."""
    module, dot, name = spelling.rpartition(".")
    if dot and not module:
        return lambda receiver, *values, **named: getattr(receiver, name)(*values, **named)
    function: Operation = getattr(import_module(module or "builtins"), name)
    return function


DEFINITIONS: dict[str, Definition] = {}


def defines(spelling: str, **fixed: Value) -> Callable[[F], F]:
    """Enter a function in the prelude. A call takes the first definition that it fits."""

    def enter(function: F) -> F:
        assert isinstance(function, FunctionType)
        definition = Definition(spelling, function, fixed)
        DEFINITIONS[definition.name] = definition
        return function

    return enter
