"""What is being tested: public arguments, the claim on them, and the neighbours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from dpcheck.errors import InputError
from dpcheck.lang import Mechanism
from dpcheck.lang.tree import draws_from
from dpcheck.privacy.neighbors import L1, Linf, Relation
from dpcheck.tester.layouts import Layout, conform, parse_layout
from dpcheck.tester.options import Options, Settings, exact_amount
from dpcheck.tester.setup import relations
from dpcheck.tester.setup.callbacks import call_by_name

Unit: TypeAlias = Literal["epsilon", "rho"]

# Budgets and sensitivities at which a replacement for the DAS's core is tried: round ones, the
# small and inexact ones that a config's shares give, and extremes that a cap or floor would bite.
DAS_SETTINGS = ((1.0, 1.0), (0.25, 2.0), (0.1 * 0.675, 2.0), (0.001, 2.0), (12.0, 3.0), (0.7, 5.0))
DAS_SIZE = 100
DAS_TYPES = ("list[int]", "float", "float", "tuple[list[int], float]")


@dataclass(frozen=True)
class Setup:
    """One setting of the public arguments, with what is claimed there."""

    private: str  # the name of the private parameter
    arguments: Mapping[str, Any]  # every public parameter
    chosen: Mapping[str, Any]  # those that do not take their defaults
    unit: Unit
    amount: Fraction | Callable[..., Any] | None
    relation: Relation
    relation_stated: bool

    def claim_at(self, left: Any, right: Any) -> Fraction | None:
        """The claim for a pair; the smaller one if it depends on the input."""
        if not callable(self.amount):
            return self.amount
        role = f"the function given as {self.unit}"
        values = (call_by_name(self.amount, self._named(side), role) for side in (left, right))
        return min(exact_amount(value, self.unit, typed=False) for value in values)

    def relation_at(self, value: Any) -> Relation:
        """The relation, with any bounds that depend on the input worked out."""
        return relations.bounds_at(self.relation, self._named(value))

    def admits(self, left: Any, right: Any) -> bool:
        """Whether both inputs are in range, and are neighbours."""
        in_range = all(relations.within_limits(self.relation, side) for side in (left, right))
        return in_range and self.relation_at(left).holds(left, right)

    def _named(self, value: Any) -> dict[str, Any]:
        return {self.private: value, **self.arguments}


def das_roles(mechanism: Mechanism) -> tuple[Unit, str, str] | None:
    """With the DAS's signature: the unit, and the names of the budget and the sensitivity."""
    main = mechanism.program.main
    if len(main.parameters) != 3:
        return None
    _, budget, sensitivity = (parameter.name for parameter in main.parameters)
    if sensitivity == "sensitivity" and budget in ("epsilon", "rho"):
        return "rho" if budget == "rho" else "epsilon", budget, sensitivity
    types = (*(parameter.annotation for parameter in main.parameters), main.returns)
    if types == DAS_TYPES and not any(parameter.default for parameter in main.parameters):
        return _natural_unit(mechanism), budget, sensitivity
    return None


def das_claim(unit: Unit, budget: str, sensitivity: str) -> Options:
    """The options that hold a replacement to the DAS's claim, whatever its decorator says."""

    def amount(**values: Any) -> Any:
        return values[budget]

    def neighbors(**values: Any) -> Relation:
        bound = values[sensitivity]
        return Linf(1, moved=bound, low=0) if unit == "rho" else L1(bound, low=0)

    return (
        {"rho": amount, "neighbors": neighbors}
        if unit == "rho"
        else {"epsilon": amount, "neighbors": neighbors}
    )


def make_setups(mechanism: Mechanism, settings: Settings, layout: Layout) -> list[Setup]:
    """The setups to try: one, or several for a DAS replacement whose arguments are left open."""
    roles = das_roles(mechanism)
    standard = das_claim(*roles) if roles else Options()
    unit, amount = _claim(mechanism, settings, standard)
    defaults = mechanism.program.defaults(mechanism.program.main)
    given = _given_arguments(mechanism, settings)
    budget = roles[1] if roles and roles[0] == unit else unit
    if isinstance(amount, Fraction) and budget in _missing(mechanism, {**defaults, **given}):
        given[budget] = _typed_for(mechanism, budget, amount)
        amount = Fraction(given[budget])  # the float that it is handed, not the decimal
    setups = []
    for chosen in _das_arguments(mechanism, settings, roles, given) if roles else [given]:
        arguments = {**defaults, **chosen}
        if missing := _missing(mechanism, arguments):
            raise InputError(
                f"{mechanism.program.main.span}: the public parameter {missing[0]!r} has no value; "
                f"give it a default, or pass --arg {missing[0]}=JSON"
            )
        stated = relations.read_relation(
            mechanism.claim.neighbors or standard.get("neighbors"), arguments
        )
        relation = relations.overlay(
            stated or relations.default_relation(layout), settings, arguments
        )
        is_stated = stated is not None or settings.neighbors is not None
        private = mechanism.program.main.parameters[0].name
        setups.append(Setup(private, arguments, chosen, unit, amount, relation, is_stated))
    return setups


def _claim(mechanism: Mechanism, settings: Settings, standard: Options) -> tuple[Unit, Any]:
    stated = mechanism.claim
    if stated.epsilon is not None and stated.rho is not None:
        raise InputError(f"{mechanism.program.main.span}: the claim is epsilon or rho, not both")
    units: tuple[Unit, ...] = ("epsilon", "rho")
    for source in (vars(settings), vars(stated), standard):
        for unit in units:
            if (amount := source.get(unit)) is not None:
                return unit, amount if callable(amount) else exact_amount(amount, unit)
    return _natural_unit(mechanism), None


def _natural_unit(mechanism: Mechanism) -> Unit:
    return "rho" if draws_from(mechanism.program, "discrete_gaussian") else "epsilon"


def _missing(mechanism: Mechanism, arguments: Mapping[str, Any]) -> list[str]:
    return [p.name for p in mechanism.program.main.parameters[1:] if p.name not in arguments]


def _given_arguments(mechanism: Mechanism, settings: Settings) -> dict[str, Any]:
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


def _typed_for(mechanism: Mechanism, name: str, number: Fraction | float) -> Any:
    """`number` in the type that the parameter is annotated with."""
    annotation = next(p.annotation for p in mechanism.program.main.parameters if p.name == name)
    layout = parse_layout(annotation)
    if layout is Fraction or (layout is int and number == int(number)):
        return conform(number, layout, name)
    return float(number)


def _das_arguments(
    mechanism: Mechanism, settings: Settings, roles: tuple[Unit, str, str], given: dict[str, Any]
) -> list[dict[str, Any]]:
    """`given`, completed in each of the standard ways. Under a fixed claim, defaults stand."""
    _, budget, sensitivity = roles
    claims = (settings.epsilon, settings.rho, mechanism.claim.epsilon, mechanism.claim.rho)
    fixed_claim = any(claim is not None and not callable(claim) for claim in claims)
    defaults = mechanism.program.defaults(mechanism.program.main) if fixed_claim else {}
    choices: list[dict[str, Any]] = []
    for standard in DAS_SETTINGS:
        values = dict(zip((budget, sensitivity), standard, strict=True))
        if (distance := _fixed_distance(mechanism, settings)) is not None:
            values[sensitivity] = distance
        chosen = {
            name: _typed_for(mechanism, name, value)
            for name, value in values.items()
            if name not in defaults
        } | given
        if chosen not in choices:
            choices.append(chosen)
    return choices[:1] if settings.pair is not None else choices


def _fixed_distance(mechanism: Mechanism, settings: Settings) -> float | None:
    """The distance between neighbours, if it was stated without regard to the sensitivity."""
    stated = mechanism.claim.neighbors if settings.neighbors is None else settings.neighbors
    if settings.distance is not None:
        distance = settings.distance
    elif stated is None or (callable(stated) and not isinstance(stated, type)):
        return None
    else:
        distance = getattr(stated, "distance", 1)
    return None if callable(distance) else float(exact_amount(distance, "distance"))
