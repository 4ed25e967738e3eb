"""What is being tested: public arguments, the claim on them, and the neighbours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.lang import Mechanism
from dpcheck.lang.decorator import Declaration
from dpcheck.privacy.claims import CLAIMS, Approximate, Claim, Pure, strongest_claim
from dpcheck.privacy.neighbors import Relation
from dpcheck.setup import relations
from dpcheck.setup.arguments import given_arguments, missing_arguments, typed_for
from dpcheck.setup.callbacks import call_by_name
from dpcheck.setup.das_core import as_das_core
from dpcheck.setup.layouts import Layout
from dpcheck.setup.options import Options, Settings, exact_amount
from dpcheck.traces.symbolic.draws import families_in

# An exact amount, or the user's function of the mechanism's parameters that gives one.
Claimed: TypeAlias = Fraction | Callable[..., object]


@dataclass(frozen=True)
class Setup:
    """One setting of the public arguments, with what is claimed there."""

    private: str  # the name of the private parameter
    arguments: Mapping[str, Value]  # every public parameter
    chosen: Mapping[str, Value]  # those that do not take their defaults
    kind: type[Claim]
    amount: Claimed | None
    relation: Relation
    relation_stated: bool
    delta: Claimed | None = None  # of an (epsilon, delta) claim

    def claim_at(self, left: object, right: object) -> Fraction | None:
        """The claim for a pair; the smaller one if it depends on the input."""
        return self._least(self.amount, self.kind.symbol, left, right)

    def claim_on(self, left: object, right: object, tolerance: Fraction = Fraction(0)) -> Claim:
        """The same as a `Claim`, with its delta if it has one."""
        limit, delta = self.claim_at(left, right), self._least(self.delta, "delta", left, right)
        if delta is None:
            return self.kind(limit, tolerance)
        return Approximate(limit, tolerance, _below_one(delta))

    def _least(
        self, amount: Claimed | None, name: str, left: object, right: object
    ) -> Fraction | None:
        if not callable(amount):
            return amount
        role = f"the function given as {name}"
        values = (call_by_name(amount, self._named(side), role) for side in (left, right))
        return min(exact_amount(value, name, typed=False) for value in values)

    def relation_at(self, value: object) -> Relation:
        """The relation, with any bounds that depend on the input worked out."""
        return relations.bounds_at(self.relation, self._named(value))

    def admits(self, left: object, right: object) -> bool:
        """Whether both inputs are in range, and are neighbours."""
        in_range = all(relations.within_limits(self.relation, side) for side in (left, right))
        return in_range and self.relation_at(left).holds(left, right)

    def _named(self, value: object) -> dict[str, object]:
        return {self.private: value, **self.arguments}


def make_setups(mechanism: Mechanism, settings: Settings, layout: Layout) -> list[Setup]:
    """The setups to try: one, or several for a DAS replacement whose arguments are left open."""
    core = as_das_core(mechanism)
    standard = core.claim() if core else Options()
    place = mechanism.program.main.span
    claim = stated_claim(mechanism.claim, settings, standard, place)
    kind, amount = claim or (strongest_claim(families_in(mechanism.core)), None)
    defaults = mechanism.program.defaults(mechanism.program.main)
    given = given_arguments(mechanism, settings)
    delta = stated_delta(mechanism.claim, settings, kind if claim else Pure, place)

    def handed(value: Claimed | None, name: str) -> Claimed | None:
        """A claimed value also serves a public parameter of its name that has none."""
        if isinstance(value, Fraction) and name in missing_arguments(mechanism, defaults | given):
            given[name] = typed_for(mechanism, name, value)
            return Fraction(given[name])  # the float that it is handed, not the decimal
        return value

    amount = handed(amount, core.budget if core and core.kind is kind else kind.symbol)
    delta = handed(delta, "delta") or None
    kind = kind if delta is None else Approximate
    setups = []
    for chosen in core.arguments(mechanism, settings, given) if core else [given]:
        arguments = {**defaults, **chosen}
        if missing := missing_arguments(mechanism, arguments):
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
        setups.append(Setup(private, arguments, chosen, kind, amount, relation, is_stated, delta))
    return setups


def stated_claim(
    own: Declaration, settings: Settings, standard: Options, place: object
) -> tuple[type[Claim], Claimed] | None:
    """The claim of the flags, or else of the decorator, or else of the DAS."""
    declared = [kind.symbol for kind in CLAIMS if vars(own)[kind.symbol] is not None]
    if len(declared) > 1:
        raise InputError(f"{place}: the claim is {' or '.join(declared)}, not both")
    for source in (vars(settings), vars(own), standard):
        for kind in CLAIMS:
            if (amount := source.get(kind.symbol)) is not None:
                return kind, amount if callable(amount) else exact_amount(amount, kind.symbol)
    return None


def stated_delta(
    own: Declaration, settings: Settings, kind: type[Claim], place: object
) -> Claimed | None:
    """The claim's delta: that of the flags, or else of the decorator, unless `--rho` is given."""
    delta = settings.claim_delta
    if delta is None and settings.rho is None:
        delta = own.delta
    if delta is not None and kind is not Pure:
        raise InputError(f"{place}: a delta goes with epsilon, and this claim is {kind.symbol}")
    return delta if delta is None or callable(delta) else _below_one(exact_amount(delta, "delta"))


def _below_one(delta: Fraction) -> Fraction:
    if delta >= 1:
        raise InputError(f"the delta of a claim must be below 1, not {float(delta):g}")
    return delta
