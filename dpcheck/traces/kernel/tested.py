"""A pair that has passed its test both ways. A pass that is not proved is worded from these."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from dpcheck.core.forms import Program
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.curves import Curve, highest
from dpcheck.privacy.neighbors import Pair
from dpcheck.seal import SEAL, Sealed
from dpcheck.traces.kernel.certificate import Acceptance
from dpcheck.traces.kernel.passes import cost_both_ways
from dpcheck.traces.kernel.rulings import Coupled, Effort
from dpcheck.traces.symbolic.compiler import frame_for


@dataclass(frozen=True, eq=False)
class Tested(Sealed):
    """With these public `arguments`, `source` met `claim` on the two inputs of `pair`.

    That holds of the traces that `efforts` count, one for each way, and says nothing of others.
    """

    __test__ = False  # its name would draw pytest to it

    source: Program
    arguments: Mapping[str, object]
    claim: Claim
    pair: Pair
    cost: Fraction
    efforts: tuple[Effort, Effort]
    rules: frozenset[str]
    certificates: tuple[Acceptance, ...]
    curve: Curve | None  # both ways, under a claim with a delta


def coupled_both_ways(
    source: Program,
    arguments: Mapping[str, object],
    claim: Claim,
    pair: Pair,
    forward: Coupled,
    backward: Coupled,
) -> Tested:
    """The one place where a pair passes. Each way must have been accepted for just this test."""
    if not all(type(way) is Coupled and way.source is source for way in (forward, backward)):
        raise InternalError("a pair was about to pass without a certificate for this mechanism")
    left, right = (frame_for(source, side, arguments) for side in pair)
    return Tested(
        source,
        arguments,
        claim,
        pair,
        cost=cost_both_ways(claim, left, right, forward, backward),
        efforts=(forward.effort, backward.effort),
        rules=frozenset((*forward.rules, *backward.rules)),
        certificates=forward.certificates + backward.certificates,
        curve=highest([forward.curve, backward.curve]),
        seal=SEAL,
    )
