"""The functions and methods that an author may call: primitives, and the prelude's definitions.

A method is spelled with a dot before its name, and takes its receiver first.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from dpcheck.core.operations import NUMBER_FUNCTIONS, Operation
from dpcheck.core.prelude import DEFINITIONS, Definition
from dpcheck.core.prelude.definitions import real_function
from dpcheck.core.primitives import Op

# These stand only in the message of `raise` or `assert`. Their parts are text, and tuples of a
# value, a conversion and a format. A call of `format` works out its values in the source's order.
F_STRING, FORMAT_CALL = "f-string", "str.format"


@dataclass(frozen=True)
class Direct:
    """A function that is one primitive. It takes the arguments that `pattern` would."""

    op: Op
    pattern: Operation
    option: str = ""

    @cached_property
    def signature(self) -> inspect.Signature:
        return inspect.signature(self.pattern)


def _any_number(*arguments: object) -> None: ...


_DIRECT: Mapping[str, list[Direct]] = {
    **{name: [Direct(Op.NUMBER, _any_number, name)] for name in NUMBER_FUNCTIONS},
    "round": [
        Direct(Op.NUMBER, _any_number, "round"),
        Direct(Op.NUMBER, lambda number, /, *, ndigits: None, "round"),
    ],
    "Fraction": [
        Direct(Op.NUMBER, _any_number, "Fraction"),
        Direct(Op.NUMBER, lambda numerator: None, "Fraction"),
        Direct(Op.NUMBER, lambda numerator=0, denominator=None: None, "Fraction"),
    ],
    "bool": [Direct(Op.TRUTH, lambda value, /: None)],
    "len": [Direct(Op.LENGTH, lambda container, /: None)],
    "range": [
        Direct(Op.RANGE, lambda stop, /: None),
        Direct(Op.RANGE, lambda start, stop, step=1, /: None),
    ],
    "enumerate": [Direct(Op.ENUMERATE, lambda items, /, start=0: None)],
    "zip": [Direct(Op.ZIP, lambda *collections, strict=False: None)],
    "reversed": [Direct(Op.REVERSED, lambda items, /: None)],
    ".append": [Direct(Op.APPEND, lambda items, item, /: None)],
    ".pop": [Direct(Op.POP, _any_number)],
    **{
        f".{view}": [Direct(Op.VIEW, lambda table, /: None, view)]
        for view in ("keys", "values", "items")
    },
}
ANY_KEYWORD = {"dict": "_dict_with_keywords", ".update": "_update_with_keywords"}

# The methods that change their receiver.
MUTATORS = frozenset(
    ("append", "extend", "insert", "pop", "remove", "reverse", "setdefault", "sort", "update")
)


def changes_receiver(definition: Definition) -> bool:
    return definition.spelling in (ANY_KEYWORD[".update"], *(f".{name}" for name in MUTATORS))


def ways_to_call(spelling: str) -> list[Direct | Definition]:
    """A call is lowered to the first of these that its arguments fit."""
    defined = (each for each in DEFINITIONS.values() if each.spelling == spelling)
    return [*_DIRECT.get(spelling, ()), *defined]


def keywords_of(spelling: str) -> set[str]:
    """The names by which it takes arguments."""
    parameters = (p for way in ways_to_call(spelling) for p in way.signature.parameters.values())
    return {p.name for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)}


_SPELLINGS = dict.fromkeys([*_DIRECT, *(each.spelling for each in DEFINITIONS.values())])
METHODS = frozenset(each[1:] for each in _SPELLINGS if each.startswith("."))
FUNCTIONS: Mapping[str, Operation] = {
    each: NUMBER_FUNCTIONS.get(each) or real_function(each)
    for each in _SPELLINGS
    if each[0] not in "._"
}
