"""Lowers calls: of the author's helpers, of noise, and of the library.

A definition of the prelude is inlined where it is handed a generator or a `key=`. The generator is
then fused with the definition's loop, and the key stands where the definition applies it.
"""

import inspect
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from dpcheck.core import forms
from dpcheck.core.forms import Form
from dpcheck.core.frozen import freeze
from dpcheck.core.prelude import Definition
from dpcheck.core.prelude.definitions import Items, Key
from dpcheck.core.primitives import Op
from dpcheck.core.spans import Span
from dpcheck.lang import library, tree
from dpcheck.lang.lowering.context import Steps, effect, expression_block
from dpcheck.lang.lowering.expressions import Postponed, folded
from dpcheck.lang.lowering.statements import Statements
from dpcheck.lang.mutation import may_change_something

Argument: TypeAlias = Form | Postponed

_LAZY = ("enumerate", "reversed", "zip", "keys", "values", "items")
_OF_A_NEW_LIST = {"sum": "_sum_of_new_list", "len": "_length_of_new_list"}
_CENTRES = ("center", "scores")
_PRIMITIVE_INTRINSICS = {
    "as_tuple": Op.AS_TUPLE,
    "rounding_error": Op.ROUNDING_ERROR,
    "sort_by": Op.SORT,
}


@dataclass
class Calls(Statements):
    @abstractmethod
    def source_of(self, definition: Definition) -> tree.Program:
        """The tree of a definition."""

    @abstractmethod
    def require(self, definition: Definition) -> None:
        """Add a definition to the program's functions."""

    def call(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> Form:
        span = self.span(node)
        if isinstance(node, tree.Call):
            return self._helper(node)
        if isinstance(node, tree.Noise):
            return self._draw(node)
        if isinstance(node, tree.Builtin) and node.name in (library.F_STRING, library.FORMAT_CALL):
            return self._message(node)
        if isinstance(node, tree.Builtin) and (form := self._intrinsic(node)):
            return form
        spelling, nodes = node.name, node.positional
        if new_list := _needless_list(node):
            spelling, nodes = _OF_A_NEW_LIST[spelling], (replace(new_list, kind="generator"),)
        if spelling in ("max", "min") and _must_be_packed(node):
            nodes = (tree.Display(node.span, "tuple", nodes),)
        positional: list[Argument] = []
        if isinstance(node, tree.Method):
            spelling, receiver = f".{node.name}", self.value(node.receiver)
            if not self.place:  # the prelude knows its receivers
                receiver = forms.Primitive(span, Op.WITH_METHOD, (receiver,), node.name)
            positional.append(receiver)
        positional += [self._argument(each) for each in nodes]
        named = {each.name: self._argument(each.value) for each in node.keywords}
        if named and spelling in library.ANY_KEYWORD:
            pairs = ((forms.Constant(span, k), _form(v)) for k, v in named.items())
            table = forms.Primitive(span, Op.DICT, tuple(part for pair in pairs for part in pair))
            spelling, named = library.ANY_KEYWORD[spelling], {"named": table}
        return self._library(span, spelling, positional, named)

    def at_least(self, span: Span, items: Form, wanted: int) -> Form:
        return self._library(span, "_unpack_at_least", [items, forms.Constant(span, wanted)], {})

    def _argument(self, node: tree.Expr) -> Argument:
        found = self.postponed(node)
        return found if _is_fusible(found) or _is_iterator(found) else self.value(node)

    def _helper(self, node: tree.Call) -> Form:
        span, function = self.span(node), self.program.functions[node.function]
        given = {each.name: self._argument(each.value) for each in node.arguments}
        left_out = {k: v for k, v in self.program.defaults(function).items() if k not in given}
        given |= {name: forms.Constant(span, value) for name, value in left_out.items()}
        if self.place:
            return self._inlined(span, self.program, function, given)
        steps = Steps(self.frame, span)
        arguments = self._in_order(steps, given, [each.name for each in function.parameters])
        return steps.then(forms.Call(span, function.name, arguments))

    def _draw(self, node: tree.Noise) -> Form:
        span, given = self.span(node), {x.name: self.value(x.value) for x in node.arguments}
        names = sorted(given, key=lambda name: name not in _CENTRES)
        steps = Steps(self.frame, span)
        *centre, parameter = self._in_order(steps, given, names)
        draw = forms.Draw(span, node.distribution, names[-1], next(iter(centre), None), parameter)
        return steps.then(draw)

    def _message(self, node: tree.Builtin) -> Form:
        span, steps = self.span(node), Steps(self.frame, self.span(node))
        fields = [part for part in node.positional if isinstance(part, tree.Display)]
        order = list(range(len(fields)))
        if node.name == library.FORMAT_CALL:
            order = tree.in_source_order(field.items[0] for field in fields)
        given = {str(at): self.value(fields[at]) for at in order}
        lowered = list(self._in_order(steps, given, [str(at) for at in range(len(fields))]))
        for at in range(len(fields) if node.name == library.F_STRING else 0):
            if any(map(may_change_something, fields[at + 1 :])):  # so it is written out first
                text = forms.Primitive(span, Op.FORMAT, (lowered[at],))
                as_it_is = forms.Constant(span, "")
                lowered[at] = forms.Primitive(span, Op.TUPLE, (text, as_it_is, as_it_is))
        parts = (lowered.pop(0) if x in fields else self.value(x) for x in node.positional)
        return steps.then(forms.Primitive(span, Op.FORMAT, tuple(parts)))

    def _in_order(
        self, steps: Steps, given: Mapping[str, Argument], names: Sequence[str]
    ) -> tuple[Form, ...]:
        """The arguments in the order of `names`. They are worked out in the order `given`."""
        lowered = {name: _form(argument) for name, argument in given.items()}
        active = [name for name, form in lowered.items() if not self.frame.is_inert(form)]
        if active != [name for name in names if name in active]:
            lowered = {name: steps.kept(form) for name, form in lowered.items()}
        return tuple(lowered[name] for name in names)

    def _library(
        self, span: Span, spelling: str, positional: list[Argument], named: dict[str, Argument]
    ) -> Form:
        for way in library.ways_to_call(spelling):
            given = _bound(span, way.signature, positional, named)
            if given is None:
                continue
            if isinstance(way, Definition) and self._is_to_be_inlined(list(given.values())):
                source = self.source_of(way)
                fixed = {name: forms.Constant(span, value) for name, value in way.fixed.items()}
                return self._inlined(span, source, source.main, given | fixed)
            steps = Steps(self.frame, span)
            parameters = list(way.signature.parameters)
            names = sorted(given, key=lambda name: parameters.index(name.partition(" ")[0]))
            operands = self._in_order(steps, given, names)
            if isinstance(way, library.Direct):
                return steps.then(forms.Primitive(span, way.op, operands, way.option))
            self.require(way)
            return steps.then(forms.Call(span, way.name, operands))
        arguments = (each for each in (*positional, *named.values()) if not _is_key(each))
        problem = forms.Constant(span, f"wrong arguments for {spelling.lstrip('.')}()")
        refusal = forms.Raise(span, TypeError, problem, deliberate=False)
        return forms.Block(span, (*(effect(_form(each)) for each in arguments), refusal))

    def _inlined(
        self,
        span: Span,
        source: tree.Program,
        function: tree.Function,
        arguments: Mapping[str, Argument],
    ) -> Form:
        """The body of a function of the prelude, after its arguments."""
        suffix, given = self.frame.new_name(""), dict[str, Argument]()
        inner = replace(self, program=source, place=span, suffix=suffix, given=given, labels={})
        reassigned = {
            target.name
            for node in tree.walk(function)
            for target in tree.assigned(node)
            if isinstance(target, tree.Local) and not isinstance(node, tree.Update)
        }
        steps: list[Form] = []
        in_order = list(arguments.items())
        for at, (name, argument) in enumerate(in_order):
            if self._can_wait(argument, [later for _, later in in_order[at + 1 :]]):
                given[name] = argument
                continue
            form = folded(_form(argument))
            if self.frame.is_inert(form) and name not in reassigned:
                given[name] = form
            else:
                steps.append(inner.assign(tree.Local(span, name), form))
        with self.frame.perhaps():
            body = inner.body(function)
        return expression_block(span, (*steps, *body.steps), body.label)

    def _is_to_be_inlined(self, arguments: list[Argument]) -> bool:
        return any(
            _is_fusible(argument) and self._can_wait(argument, arguments[at + 1 :])
            for at, argument in enumerate(arguments)
        )

    def _can_wait(self, argument: Argument, later: list[Argument]) -> bool:
        """Whether it comes to the same to work it out after the arguments that follow it."""
        if not isinstance(argument, Postponed):
            return False
        return _is_key(argument) or all(
            _is_key(each) or (not isinstance(each, Postponed) and self.frame.is_inert(folded(each)))
            for each in later
        )

    def _intrinsic(self, node: tree.Builtin) -> Form | None:
        """A call of one of the functions that only the prelude has."""
        span = self.span(node)
        match node.name, node.positional:
            case "apply", (key, item):
                return self._applied(span, self.postponed(key), self.value(item))
            case "is_fused", (value,):
                return forms.Constant(span, _is_fusible(self.postponed(value)))
            case "is_kind", (value, tree.Constant(value=str(kind))):
                if isinstance(argument := self._argument(value), Postponed):
                    return forms.Constant(span, False)
                return folded(forms.Primitive(span, Op.IS_KIND, (argument,), kind))
            case "search_text", (tree.Constant(value=str(method)), *operands):
                return forms.Primitive(span, Op.SEARCH_TEXT, self.values(operands), method)
            case name, operands if name in _PRIMITIVE_INTRINSICS:
                return forms.Primitive(span, _PRIMITIVE_INTRINSICS[name], self.values(operands))
        return None

    def _applied(self, span: Span, key: Postponed, item: Form) -> Form:
        node, caller = key.node, key.caller
        assert isinstance(node, tree.Lambda)
        with self.frame.perhaps():
            parameter = caller.bind(tree.Local(node.span, node.parameter), item)
            return expression_block(span, (parameter, caller.value(node.body)))


def _form(argument: Argument) -> Form:
    return argument.caller.value(argument.node) if isinstance(argument, Postponed) else argument


def _is_key(argument: Argument) -> bool:
    return isinstance(argument, Postponed) and isinstance(argument.node, tree.Lambda)


def _is_fusible(argument: Argument) -> bool:
    if isinstance(argument, Postponed) and isinstance(argument.node, tree.Comprehension):
        return argument.node.kind == "generator"
    return _is_key(argument)


def _is_iterator(argument: Postponed) -> bool:
    node = argument.node
    return isinstance(node, tree.Builtin | tree.Method) and node.name in _LAZY


def _needless_list(node: tree.Builtin | tree.Method) -> tree.Comprehension | None:
    """The list in `sum([...])`, or in `len([...])` with a condition. Neither has to be made."""
    match node.positional:
        case (tree.Comprehension(kind="list") as made,) if not node.keywords:
            filtered = any(clause.conditions for clause in made.clauses)
            if node.name == "sum" or (node.name == "len" and filtered):
                return made
    return None


def _must_be_packed(node: tree.Builtin | tree.Method) -> bool:
    """Whether several values for `max` or `min` go to the definition that takes a collection."""
    keywords = {each.name for each in node.keywords}
    if "default" in keywords:
        return False
    return len(node.positional) > 2 or (len(node.positional) == 2 and bool(keywords))


def _bound(
    span: Span, signature: inspect.Signature, positional: list[Argument], named: dict[str, Argument]
) -> dict[str, Argument] | None:
    """The arguments by parameter, as the source orders them, and then the defaults.

    Those of a `*` parameter have its name and a number. It is None if they do not fit.
    """
    try:
        bound = signature.bind(*positional, **named).arguments
    except TypeError:
        return None
    given: dict[str, Argument] = {}
    for name in [*(name for name in bound if name not in named), *named]:
        if signature.parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
            given |= {f"{name} {at}": each for at, each in enumerate(bound[name])}
        elif signature.parameters[name].annotation in (Items, Key):
            given[name] = bound[name]
        else:
            given[name] = _form(bound[name])
    for name, parameter in signature.parameters.items():
        if name not in bound and parameter.default is not parameter.empty:
            given[name] = forms.Constant(span, freeze(parameter.default))
    return given
