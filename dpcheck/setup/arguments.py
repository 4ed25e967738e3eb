"""The public arguments of a check, in the types that the mechanism asks for."""

from collections.abc import Mapping
from fractions import Fraction

from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.lang import Mechanism
from dpcheck.setup.layouts import conform, parse_layout
from dpcheck.setup.options import Settings


def typed_for(mechanism: Mechanism, name: str, number: Fraction | float) -> Value:
    """`number` in the type that the parameter is annotated with."""
    annotation = next(p.annotation for p in mechanism.program.main.parameters if p.name == name)
    layout = parse_layout(annotation)
    if layout is Fraction or (layout is int and number == int(number)):
        return conform(number, layout, name)
    return float(number)


def given_arguments(mechanism: Mechanism, settings: Settings) -> dict[str, Value]:
    private, *public = mechanism.program.main.parameters
    layouts = {parameter.name: parse_layout(parameter.annotation) for parameter in public}
    for name in settings.args:
        if name == private.name:
            raise InputError(f"--arg {name}: that is the private input; fix it with --pair")
        if name not in layouts:
            offer = f"it has {', '.join(layouts)}" if layouts else "it has none"
            raise InputError(
                f"--arg {name}: {mechanism.name} has no such public parameter; {offer}"
            )
    return {
        name: conform(value, layouts[name], f"--arg {name}")
        for name, value in settings.args.items()
    }


def missing_arguments(mechanism: Mechanism, arguments: Mapping[str, object]) -> list[str]:
    return [p.name for p in mechanism.program.main.parameters[1:] if p.name not in arguments]
