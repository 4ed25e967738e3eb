"""What can be told of a form without running it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeGuard, get_args

from dpcheck.core.forms import (
    Assign,
    Block,
    Call,
    Constant,
    Deferred,
    Each,
    Form,
    If,
    Jump,
    Primitive,
    Program,
    Variable,
)
from dpcheck.core.operations import Value
from dpcheck.core.primitives import Op

_TESTS = (Op.TRUTH, Op.NOT, Op.COMPARE, Op.IDENTICAL, Op.CONTAINS, Op.IS_KIND)

_FORMS = frozenset(get_args(Form))


def children(form: Form) -> Iterator[Form]:
    """The forms directly under `form`, in the order in which they run."""
    for value in vars(form).values():
        for item in value if isinstance(value, tuple) else (value,):
            if type(item) in _FORMS:
                yield item


def walk(form: Form) -> Iterator[Form]:
    """`form` and everything under it, parents first."""
    pending = [form]
    while pending:
        form = pending.pop()
        yield form
        pending += reversed([*children(form)])


def replaced(form: Form, old: Form, new: Form) -> Form:
    """A copy of `form` that has `new` in the place of its part `old`."""

    def within(value: Value) -> Value:
        if isinstance(value, tuple):
            return tuple(map(within, value))
        return replaced(value, old, new) if isinstance(value, Form) else value

    if form is old:
        return new
    return replace(form, **{name: within(value) for name, value in vars(form).items()})


def all_forms(program: Program) -> Iterator[Form]:
    """Every form of every function."""
    return (form for function in program.functions.values() for form in walk(function.body))


def reached(program: Program, form: Form) -> Iterator[Form]:
    """Everything under `form`, and in the functions that it may call."""
    pending, entered = [form], set()
    while pending:
        for part in walk(pending.pop()):
            yield part
            if isinstance(part, Call) and part.function not in entered:
                entered.add(part.function)
                pending.append(program.functions[part.function].body)


def is_temporary(name: str) -> bool:
    return "@" in name


def is_made_up(name: str) -> bool:
    """Whether it is a temporary of the lowering or the prelude, which the author has not named."""
    return "@#" in name


def is_primitive(form: Form | None, *ops: Op) -> TypeGuard[Primitive]:
    return isinstance(form, Primitive) and form.op in ops


def is_bool(form: Form) -> bool:
    """Whether its value is surely True or False."""
    if isinstance(form, If):
        return is_bool(form.then) and is_bool(form.otherwise)
    if isinstance(form, Block):
        return form.label is None and bool(form.steps) and is_bool(form.steps[-1])
    if isinstance(form, Constant):
        return type(form.value) is bool
    return isinstance(form, Primitive) and form.op in _TESTS


def is_same_variable(first: Form, second: Form) -> bool:
    return (
        isinstance(first, Variable) and isinstance(second, Variable) and first.name == second.name
    )


def assigned(form: Form) -> list[str]:
    """The variables that `form` may set."""
    names: list[str] = []
    for part in walk(form):
        if isinstance(part, Assign):
            names += part.names
        elif isinstance(part, Each | Deferred):
            names.append(part.name)
    return list(dict.fromkeys(names))


def own_variables(form: Form) -> set[str]:
    """The variables that mean nothing outside `form`."""
    names: set[str] = set()
    for part in walk(form):
        if isinstance(part, Block):
            names.update(part.temporaries)
        elif isinstance(part, Deferred):
            names.update(assigned(part))
    return names


def free_variables(form: Form) -> list[str]:
    """The variables that `form` may read, other than its own."""
    own = own_variables(form)
    read = (part.name for part in walk(form) if isinstance(part, Variable))
    return [name for name in dict.fromkeys(read) if name not in own]


def jumps_out(form: Form) -> bool:
    """Whether it has a jump to a block that encloses it."""
    parts = list(walk(form))
    labels = {part.label for part in parts if isinstance(part, Block)}
    return any(isinstance(part, Jump) and part.label not in labels for part in parts)


def is_closed(form: Form) -> bool:
    """Whether it sets no variable but its own, and never jumps out, as any operand does."""
    return own_variables(form).issuperset(assigned(form)) and not jumps_out(form)


def changed_by(program: Program, form: Form) -> Form | None:
    """The operand whose list or dict this one primitive, or call of the prelude, may change."""
    if isinstance(form, Call) and program.functions[form.function].changes_receiver:
        return form.arguments[0]
    if not isinstance(form, Primitive):
        return None
    if form.op is Op.SET:
        return form.operands[1]
    if form.op in (Op.APPEND, Op.POP) or (form.op is Op.IN_PLACE and form.option in "+*|"):
        return form.operands[0]
    return None


def changes_in_place(program: Program, form: Form) -> bool:
    """Whether it, or a function that it calls, may change a list or dict that was there before."""
    if _changes_any_but(program, form, own_variables(form)):
        return True
    called = {part.function for part in reached(program, form) if isinstance(part, Call)}
    for function in (program.functions[name] for name in called):
        local = set(assigned(function.body)).difference(function.parameters)
        if not function.in_prelude and _changes_any_but(program, function.body, local):
            return True
    return False


def _changes_any_but(program: Program, form: Form, local: set[str]) -> bool:
    """Whether it changes more than new lists and dicts, held by `local` variables."""
    parts, fresh = list(walk(form)), set(local)
    for part in parts:
        if isinstance(part, Each | Deferred):
            fresh.discard(part.name)
        elif isinstance(part, Assign) and not _keeps_fresh(part):
            fresh.difference_update(part.names)
    changed = (changed_by(program, part) for part in parts)
    return any(target and _variable_of(target) not in fresh for target in changed)


def _keeps_fresh(assign: Assign) -> bool:
    value = assign.value
    if not isinstance(value, Primitive) or len(assign.names) != 1:
        return False
    if value.op is Op.IN_PLACE:
        return _variable_of(value.operands[0]) == assign.names[0]
    return value.op in (Op.LIST, Op.DICT)


def _variable_of(form: Form) -> str | None:
    if isinstance(form, Primitive) and form.op is Op.WITH_METHOD:
        form = form.operands[0]
    return form.name if isinstance(form, Variable) else None
