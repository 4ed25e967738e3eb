"""The forms of the core language. Each has a value; those that only act have the value None.

A call has one flat frame of variables. A name with `@` in it is a *temporary*: a variable of a
comprehension, of an inlined function, or of the lowering itself.

A `Jump` reaches its `Block` only through steps of blocks, arms of `If` and bodies of loops, so it
never leaves an operand half worked out. The forms that it leaves on the way have no value.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from dpcheck.core.operations import Value
from dpcheck.core.primitives import Op
from dpcheck.core.spans import NOWHERE, Span


@dataclass(frozen=True, eq=False)
class Constant:
    """A literal, a default or a module-level constant. Its lists and dicts refuse to change."""

    span: Span
    value: Value


@dataclass(frozen=True, eq=False)
class Variable:
    """Raises UnboundLocalError if it has no value yet."""

    span: Span
    name: str


@dataclass(frozen=True, eq=False)
class Primitive:
    """Works out its operands from left to right, and applies `op` to them."""

    span: Span
    op: Op
    operands: tuple[Form, ...]
    option: str = ""


@dataclass(frozen=True, eq=False)
class Call:
    """A call of `Program.functions[function]`, with an argument for each parameter, in order."""

    span: Span
    function: str
    arguments: tuple[Form, ...]


@dataclass(frozen=True, eq=False)
class Draw:
    """A draw, or one for each number if the centre is a list or tuple, nested or not.

    `keyword` names the parameter, as `scale` does. The scores of a softmax are its `centre`, and
    make one draw. A coin and `uniform_int` have no centre.
    """

    span: Span
    distribution: str
    keyword: str
    centre: Form | None
    parameter: Form


@dataclass(frozen=True, eq=False)
class Assign:
    """One name takes the value, and none drops it. Several take a tuple of just so many items."""

    span: Span
    names: tuple[str, ...]
    value: Form


@dataclass(frozen=True, eq=False)
class Block:
    """Its value is that of its last step, or else that of a `Jump` to its `label`.

    Its `temporaries` mean nothing outside it, so an engine may forget them afterwards.
    """

    span: Span
    steps: tuple[Form, ...]
    label: str | None = None
    temporaries: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class If:
    """The value of one arm, as the truth of `test` decides."""

    span: Span
    test: Form
    then: Form
    otherwise: Form


@dataclass(frozen=True, eq=False)
class Each:
    """Runs `body` with each of the `items` in turn as the variable `name`."""

    span: Span
    name: str
    items: Form
    body: Form


@dataclass(frozen=True, eq=False)
class Deferred:
    """A loop that is put off. Its value is an iterator, which runs it only as far as it is asked.

    For each of the `items`, it gives all the items of the value of `body`. This is what is left of
    a generator whose consumer has no loop to fuse it with, such as `zip` or the author's helper.
    """

    span: Span
    name: str
    items: Form
    body: Form


@dataclass(frozen=True, eq=False)
class While:
    span: Span
    test: Form
    body: Form


@dataclass(frozen=True, eq=False)
class Jump:
    """Leaves the enclosing block with this label. That is `break`, `continue` and `return`."""

    span: Span
    label: str
    value: Form


@dataclass(frozen=True, eq=False)
class Raise:
    """It is `deliberate` if the author wrote it, and so may state a precondition."""

    span: Span
    exception: type[Exception]
    message: Form | None
    deliberate: bool


Form: TypeAlias = (
    Constant
    | Variable
    | Primitive
    | Call
    | Draw
    | Assign
    | Block
    | If
    | Each
    | Deferred
    | While
    | Jump
    | Raise
)


@dataclass(frozen=True, eq=False)
class Function:
    """One of the author's functions has a step in its `body` for each statement of the source.

    One from the prelude has the name of its `prelude.Definition`, and all its spans are NOWHERE.
    It changes no list or dict that was there before, unless it `changes_receiver`.
    """

    span: Span
    name: str
    parameters: tuple[str, ...]
    defaults: Mapping[str, Value]
    body: Block
    changes_receiver: bool = False  # which is its first argument
    takes_items: tuple[str, ...] = ()  # the parameters that it only loops over, once

    @property
    def in_prelude(self) -> bool:
        return self.span == NOWHERE


@dataclass(frozen=True, eq=False)
class Program:
    """A mechanism (`main`), and the functions that it reaches. Its first parameter is private."""

    name: str
    functions: Mapping[str, Function]

    @property
    def main(self) -> Function:
        return self.functions[self.name]
