"""What is said of a pair that no rule has brought within an (epsilon, delta) claim."""

from collections.abc import Sequence

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Approximate, Pure
from dpcheck.privacy.curves import Curve
from dpcheck.search.coupling.delta.estimating import Pilot
from dpcheck.search.coupling.failures import output_of
from dpcheck.search.coupling.outcomes import Coupled, Effort, Inconclusive, NoCoupling, TestedOnly
from dpcheck.traces.kernel.sampled import mean_upper

_VISIBLE: Patience[float] = 0.05  # a delta at which a few traces show whether a curve is loose
_WITHOUT_DELTA = "the traces need no delta, so claim this epsilon alone, or give --max-size"
_WITH_FEWER_PATHS = (
    "look for rare branches on noise, bound each loop on noise, clip with min and max what a noisy "
    "value feeds into a draw, or give --max-size"
)


def tested_only(claim: Approximate, parts: Sequence[Coupled]) -> TestedOnly:
    """The outcome of a pair whose `parts` passed their traces, and gave no bound."""
    is_pure = type(parts[0].certificates[0].claim) is Pure
    return TestedOnly(
        "every trace was within the claim, but the noise that no trace drew could not be shown to "
        f"add less than a delta of {float(claim.delta):g} "
        f"({_WITHOUT_DELTA if is_pure else _WITH_FEWER_PATHS})"
    )


def finding(
    claim: Approximate, curve: Curve | None, pilots: Sequence[Pilot]
) -> NoCoupling | Inconclusive:
    """A finding, if a closed form or the traces speak against the claim. It shows the output of
    the trace with the largest loss."""
    epsilon = float(claim.ceiling or 0)
    best = min(pilots, key=lambda each: (each.mean(epsilon), each.mean(0)))
    tight = curve if curve and _is_tight(curve, best) else None
    if not tight and best.mean(epsilon) <= claim.most_delta:
        return Inconclusive(
            f"no closed form was found within the claim, and {best.most_traces:,} traces "
            f"cannot show a delta of {float(claim.delta):g}"
        )
    needs = f"{tight.delta(epsilon):.4g}" if tight else f"about {best.mean(epsilon):.2g}"
    reason = f"at this epsilon, the best coupling that was found needs a delta of {needs}"
    if claim.limit is None:
        reason = "no coupling was found that stays within this delta, at any epsilon"
    runs, column = best.runs, int(best.losses.argmax())
    slots = runs.leaf(column).slots.values()
    return NoCoupling(
        runs.shape(column),
        output_of(runs, column),
        claim.cost_of(tight) if tight else None,
        reason,
        tuple(sorted({slot.line for slot in slots})),
        (),
        Effort(len(runs), len(best.certificate.keys), len(slots), 0.0, 0),
        tight,
    )


def _is_tight(curve: Curve, pilot: Pilot) -> bool:
    """Whether random traces fail to show that a closed form is too high."""
    epsilon = curve.epsilon(_VISIBLE) or 0.0
    return mean_upper(pilot.mean(epsilon), len(pilot.losses)) >= curve.delta(epsilon)
