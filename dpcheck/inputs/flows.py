"""Which variables may depend on the private input. It is rough: they are told apart by name."""

from collections.abc import Iterator

from dpcheck.core import analysis, forms
from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op


def names_in(form: Form) -> set[str]:
    """The variables that `form` reads, and the functions that it calls."""
    names = set()
    for part in analysis.walk(form):
        if isinstance(part, forms.Variable):
            names.add(part.name)
        elif isinstance(part, forms.Call):
            names.add(part.function)
    return names


def private_names(program: forms.Program) -> set[str]:
    """The variables, and the author's functions, into which the private input may flow."""
    flows: list[tuple[set[str], list[str]]] = []
    for function in program.functions.values():
        if not function.in_prelude:
            flows.append((names_in(function.body), [function.name]))
            for form in analysis.walk(function.body):
                flows += ((names_in(source), names) for source, names in _flows(program, form))
    private, known = {program.main.parameters[0]}, 0
    while len(private) > known:
        known = len(private)
        for sources, names in flows:
            if not private.isdisjoint(sources):
                private.update(names)
    return private


def _flows(program: forms.Program, form: Form) -> Iterator[tuple[Form, list[str]]]:
    """Parts of `form`, each with the variables that it has a say in."""
    match form:
        case forms.Call() if not program.functions[form.function].in_prelude:
            parameters = program.functions[form.function].parameters
            for argument, name in zip(form.arguments, parameters, strict=True):
                yield argument, [name]
        case (
            forms.Each(items=test)
            | forms.Deferred(items=test)
            | forms.While(test=test)
            | forms.If(test=test)
        ):
            yield test, [name for part in analysis.walk(form) for name in _changed(program, part)]
        case _ if names := _changed(program, form):
            yield form, names


def _changed(program: forms.Program, form: Form) -> list[str]:
    """The variables that this one form sets, or whose lists and dicts it changes."""
    if isinstance(form, forms.Assign):
        return list(form.names)
    if isinstance(form, forms.Each | forms.Deferred):
        return [form.name]
    target = analysis.changed_by(program, form)
    while analysis.is_primitive(target, Op.GET, Op.WITH_METHOD):
        target = target.operands[0]
    return [target.name] if isinstance(target, forms.Variable) else []
