"""Lowers a whole program, with the definitions of the prelude that it reaches."""

from dataclasses import dataclass, field, replace
from functools import cache
from types import FunctionType

from dpcheck.core import analysis, forms
from dpcheck.core.limits import deep_stack
from dpcheck.core.prelude import Definition
from dpcheck.core.prelude.definitions import Items
from dpcheck.core.spans import NOWHERE
from dpcheck.lang import tree
from dpcheck.lang.frontend import translate
from dpcheck.lang.library import changes_receiver
from dpcheck.lang.lowering.calls import Calls
from dpcheck.lang.lowering.context import Frame
from dpcheck.lang.scope import Reach
from dpcheck.lang.source import source_of


@dataclass
class _Lowering(Calls):
    """`functions` has those of the core's program so far. One that is under way is None."""

    functions: dict[str, forms.Function | None] = field(default_factory=dict)

    def source_of(self, definition: Definition) -> tree.Program:
        return _tree_of(definition.function)

    def require(self, definition: Definition) -> None:
        if definition.name in self.functions:
            return
        self.functions[definition.name] = None
        source, names = self.source_of(definition), tuple(definition.signature.parameters)
        inner = _Lowering(source, Frame(set(names)), NOWHERE, functions=self.functions)
        inner.given |= {k: forms.Constant(NOWHERE, v) for k, v in definition.fixed.items()}
        body = inner.body(source.main)
        own = tuple(name for name in analysis.assigned(body) if name not in names)
        parameters = definition.signature.parameters.values()
        self.functions[definition.name] = forms.Function(
            NOWHERE,
            definition.name,
            names,
            {},
            replace(body, temporaries=own),
            changes_receiver(definition),
            tuple(each.name for each in parameters if each.annotation is Items),
        )


def lowered(program: tree.Program) -> forms.Program:
    """`program` in the core language."""
    functions: dict[str, forms.Function | None] = dict.fromkeys(program.functions)
    with deep_stack():
        for name, function in program.functions.items():
            names = tuple(parameter.name for parameter in function.parameters)
            body = _Lowering(program, Frame(set(names)), functions=functions).body(function)
            defaults = program.defaults(function)
            functions[name] = forms.Function(function.span, name, names, defaults, body)
    return forms.Program(program.name, {name: each for name, each in functions.items() if each})


@cache
def _tree_of(function: FunctionType) -> tree.Program:
    reach = Reach(lambda value: value, in_prelude=True)
    return translate(function.__name__, function, source_of(function), reach)
