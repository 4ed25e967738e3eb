"""All that the tester knows of the DAS: the signature of its core mechanism, and its settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

from dpcheck.constants import Coverage
from dpcheck.core.operations import Value
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import CLAIMS, ZCDP, Claim, Pure, claim_named, strongest_claim
from dpcheck.privacy.neighbors import L1, Linf, Number, Relation
from dpcheck.setup.arguments import typed_for
from dpcheck.setup.options import Options, Settings, exact_amount
from dpcheck.traces.symbolic.draws import families_in

# Budgets and sensitivities at which a replacement for the DAS's core is tried: round ones, the
# small and inexact ones that a config's shares give, and extremes that a cap or floor would bite.
SETTINGS: Coverage[tuple[tuple[float, ...], ...]] = (
    (1.0, 1.0),
    (0.25, 2.0),
    (0.1 * 0.675, 2.0),
    (0.001, 2.0),
    (12.0, 3.0),
    (0.7, 5.0),
)
DAS_SIZE: Coverage[int] = 100
_TYPES = ("list[int]", "float", "float", "tuple[list[int], float]")
# What the sensitivity bounds: the sum of the counts' steps, or how many counts move by one.
_NEIGHBORS: dict[type[Claim], Callable[[Number], Relation]] = {
    Pure: lambda sensitivity: L1(sensitivity, low=0),
    ZCDP: lambda sensitivity: Linf(1, moved=sensitivity, low=0),
}


@dataclass(frozen=True)
class DasCore:
    """The kind of claim that a replacement makes, and the names of its two public parameters."""

    kind: type[Claim]
    budget: str
    sensitivity: str

    def claim(self) -> Options:
        """The options that hold a replacement to the DAS's claim, whatever its decorator says."""
        budget = self.budget  # a plain name, so that the prover can see what the claim reads
        options: dict[str, object] = {
            self.kind.symbol: lambda **values: values[budget],
            "neighbors": lambda **values: _NEIGHBORS[self.kind](values[self.sensitivity]),
        }
        return cast(Options, options)

    def arguments(
        self, mechanism: Mechanism, settings: Settings, given: dict[str, Value]
    ) -> list[dict[str, Value]]:
        """`given`, completed in each of the standard ways. Under a fixed claim, defaults stand."""
        claims = [getattr(s, kind.symbol) for s in (settings, mechanism.claim) for kind in CLAIMS]
        fixed_claim = any(claim is not None and not callable(claim) for claim in claims)
        defaults = mechanism.program.defaults(mechanism.program.main) if fixed_claim else {}
        choices: list[dict[str, Value]] = []
        for standard in SETTINGS:
            values = dict(zip((self.budget, self.sensitivity), standard, strict=True))
            if (distance := _fixed_distance(mechanism, settings)) is not None:
                values[self.sensitivity] = distance
            chosen = {
                name: typed_for(mechanism, name, value)
                for name, value in values.items()
                if name not in defaults
            } | given
            if chosen not in choices:
                choices.append(chosen)
        return choices[:1] if settings.pair is not None else choices


def as_das_core(mechanism: Mechanism) -> DasCore | None:
    """The mechanism's part as a replacement, if it has the DAS's signature."""
    main = mechanism.program.main
    if len(main.parameters) != 3:
        return None
    _, budget, sensitivity = (parameter.name for parameter in main.parameters)
    if sensitivity == "sensitivity" and budget in (kind.symbol for kind in _NEIGHBORS):
        return DasCore(claim_named(budget), budget, sensitivity)
    types = (*(parameter.annotation for parameter in main.parameters), main.returns)
    if types == _TYPES and not any(parameter.default for parameter in main.parameters):
        return DasCore(strongest_claim(families_in(mechanism.core)), budget, sensitivity)
    return None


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
