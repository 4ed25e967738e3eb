"""What a pass shows: the paper's random differential privacy, for what was really run.

`kernel.sample_size` gives delta for one pair, except with probability exp(-theta).

The paper then bounds the chance of missing a bad pair d times by exp(-d (theta + alpha)), which
takes a bad pair to be caught for certain. It is caught with probability 1 - exp(-theta), so we use
(1 - alpha (1 - exp(-theta)))**d. Only independent draws count, from one distribution that the
code and the options fix before any pair is tested. Corners and the finds of a search do not.

Delta is the largest that any of the d pairs gives. That is sound though it is read off afterwards:
the statement fails only if no pair among the worst alpha was both drawn and rightly bounded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dpcheck.constants import Margin
from dpcheck.privacy.claims import CLAIMS, Claim
from dpcheck.report.candidates import Passed
from dpcheck.traces.kernel.rulings import Effort
from dpcheck.traces.kernel.sample_size import OMEGA, THETA, delta_for

CONFIDENCE: Margin[float] = 0.95


@dataclass(frozen=True)
class Guarantee:
    """With `confidence`, the mechanism is (epsilon, delta, alpha)-random differentially private.

    That is: on all but a share `alpha` of the pairs that the generator draws, the privacy loss is
    within `epsilon` (or the coupling's cost within `rho`) except with probability `delta`.
    """

    epsilon: float | None
    rho: float | None
    delta: float
    alpha: float
    confidence: float
    pairs: int
    traces: int  # the fewest that any of those pairs had, each way
    largest_size: int
    buckets: int  # n, k and the thin mass of the pair that decided `delta`
    draws: int
    thin_mass: float
    theta: float
    omega: float
    assumptions: tuple[str, ...]


def guarantee_of(passes: Sequence[Passed]) -> Guarantee:
    """The statement that the independent draws among `passes` give; or else the chosen pairs."""
    full = [each for each in passes if each.candidate.depth != "light"] or passes
    full = [each for each in full if each.candidate.depth == "certified"] or full
    drawn = [each for each in full if each.candidate.drawn]
    covered = drawn or full
    return state_guarantee(
        float(max(max(each.claim or each.cost, each.cost) for each in covered)),
        covered[0].candidate.setup.kind,
        [effort for each in covered for effort in each.efforts],
        pairs=len(covered),
        size=max(each.candidate.size for each in covered),
        chosen=not drawn,
        claimed=max(float(getattr(each.candidate.claim(), "delta", 0)) for each in covered),
    )


def state_guarantee(
    claim: float,
    kind: type[Claim],
    efforts: Sequence[Effort],
    *,
    pairs: int,
    size: int,
    chosen: bool,
    claimed: float = 0.0,
) -> Guarantee:
    """The statement for `pairs` coupled pairs, which were `chosen`, or else drawn independently.

    The delta of the claim, if one was `claimed`, adds to that of the traces.
    """
    worst = max(efforts, key=delta_for)
    steps = [(e.draws, OMEGA / e.smallest_scale) for e in efforts if e.smallest_scale > 0]
    stated = max((kind.widened(claim, draws, step) for draws, step in steps), default=claim)
    # The two ways of a pair are two chances to be wrong about it, but one bad way is enough to
    # be caught, so a single exp(-theta) covers the pair.
    caught = 1 - math.exp(-THETA)
    return Guarantee(
        **{each.symbol: stated if each.symbol == kind.symbol else None for each in CLAIMS},
        delta=min(1.0, delta_for(worst) + claimed),
        alpha=0.0 if chosen else min(1.0, (1 - (1 - CONFIDENCE) ** (1 / pairs)) / caught),
        confidence=CONFIDENCE,
        pairs=pairs,
        traces=min(effort.traces for effort in efforts),
        largest_size=size,
        buckets=worst.buckets,
        draws=worst.draws,
        thin_mass=worst.thin_mass,
        theta=THETA,
        omega=OMEGA,
        assumptions=_assumptions(chosen),
    )


def _assumptions(chosen: bool) -> tuple[str, ...]:
    scope = (
        "It speaks of the tested pairs alone."
        if chosen
        else "It speaks of random pairs as they were drawn, at these sizes and public arguments."
    )
    return (
        scope,
        "Where the claim varies from pair to pair, it states the largest.",
        "The traces showed every kind of output, and the most draws that a run makes.",
        f"Shifts lie on a grid of step {OMEGA:g}, within the range of those that were found.",
        "Noise is over the reals: leaks through floating-point bits are not tested.",
    )
