"""The verdict on a black box. Only a witness against this very subject makes it `violated`."""

from collections.abc import Mapping
from dataclasses import dataclass

from dpcheck.blackbox.inputs import as_plain
from dpcheck.blackbox.power import Power
from dpcheck.blackbox.replay import replay
from dpcheck.blackbox.result import BlackBoxResult
from dpcheck.blackbox.sampling import Sampler
from dpcheck.blackbox.subject import is_plain
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import ZCDP, Approximate, Claim
from dpcheck.report.evidence import Counterexample, Crash, Verdict
from dpcheck.setup.relations import describe_relation
from dpcheck.setup.values import brief
from dpcheck.witness.bounds import Witness


@dataclass(frozen=True)
class Searched:
    """The search's own account of how far it looked. `claim` is that of its closest pair."""

    claim: Claim | None
    pairs: int
    refused_pairs: int
    most_runs: int  # of an input
    largest_size: int
    power: tuple[Power, ...]
    doubt: str | None  # why finding nothing says too little
    crashes: tuple[Crash, ...]
    notes: tuple[str, ...]
    through_floats: bool  # whether the witness reads the low bits of numbers that are not whole


def unstarted(name: str, seed: int, reason: str) -> BlackBoxResult:
    return BlackBoxResult("inconclusive", name, seed, reason=reason)


def result_of(sampler: Sampler, witness: Witness | None, searched: Searched) -> BlackBoxResult:
    subject, settings = sampler.subject, sampler.subject.settings
    verdict: Verdict = "inconclusive" if searched.doubt else "no-violation-found"
    claim, counterexample = searched.claim, None
    if witness is not None:
        is_own = type(witness) is Witness and witness.source is subject
        if not (is_own and witness.setup is sampler.setup and witness.disproves):
            raise InternalError(
                "a verdict was about to rest on a witness that does not bear it out"
            )
        verdict, claim = "violated", witness.claim
        counterexample = _counterexample(sampler, witness, searched.through_floats)
    limit = float(claim.limit or 0) if claim else None
    losses = [each.loss for each in searched.power if each.loss is not None]
    return BlackBoxResult(
        verdict,
        subject.name,
        settings.seed,
        epsilon=None if isinstance(claim, ZCDP) else limit,
        rho=limit if isinstance(claim, ZCDP) else None,
        delta=float(claim.delta) if isinstance(claim, Approximate) else None,
        tolerance=float(settings.tolerance),
        neighbors=describe_relation(sampler.setup.relation) if settings.pair is None else "",
        args=_shown(subject.arguments),
        pairs=searched.pairs,
        refused_pairs=searched.refused_pairs,
        traces=searched.most_runs,
        total_traces=sampler.total_runs,
        largest_size=searched.largest_size,
        counterexample=counterexample,
        reason=searched.doubt,
        exceptions=searched.crashes,
        notes=searched.notes,
        input_type=sampler.kind.name,
        detectable_loss=min(losses, default=None),
        power=searched.power,
    )


def _counterexample(sampler: Sampler, witness: Witness, through_floats: bool) -> Counterexample:
    subject, bounds = sampler.subject, witness.bounds
    through = "the low bits of a float" if through_floats else "this event"
    return Counterexample(
        *witness.pair,
        args=_shown(subject.arguments),
        output=bounds.event,
        output_shape="",
        least_cost=None,
        reason=f"{through} can tell the two inputs apart better than the claim allows",
        lines=(),
        epsilon_lower_bound=bounds.epsilon_lower_bound,
        rho_lower_bound=bounds.rho_lower_bound,
        witness=bounds,
        replay=replay(subject, sampler.kind.name, witness.pair, witness.claim, subject.settings),
    )


def _shown(arguments: Mapping[str, object]) -> dict[str, object]:
    plain = {name: as_plain(value) for name, value in arguments.items()}
    return {name: value if is_plain(value) else brief(value) for name, value in plain.items()}
