"""The prover without the pointwise engine."""

import random
import time

from dpcheck import load
from dpcheck.inputs.code_constants import find_constants
from dpcheck.inputs.spaces import Palette
from dpcheck.proof.claims import Covered
from dpcheck.proof.real_runs.comparison import Comparison
from dpcheck.search.proofs.proof_search import ProofSearch
from dpcheck.setup.options import parse_options
from dpcheck.setup.question import ask
from support.sources import from_text


class Proving(ProofSearch):
    """A search for a proof, with what its prover has to show."""

    proof = property(lambda self: self.prover.theorem and self.prover.theorem.domain)
    stopped = property(lambda self: self.prover.stopped)
    withdrawn = property(lambda self: self.prover.withdrawn)
    is_complete = property(lambda self: self.prover.is_complete)


def question_of(mechanism, **options):
    mechanism = from_text(mechanism) if isinstance(mechanism, str) else load(mechanism)
    settings = parse_options({"proof_effort": 1, "seed": 0, **options})
    return ask(mechanism, settings, time.monotonic() + 3600)


def prover_of(mechanism, **options):
    return Proving(question_of(mechanism, **options), time.monotonic() + 3600)


def proved_sizes(mechanism, **options):
    """ "all", the largest size that is proved, or None."""
    prover = prover_of(mechanism, **options)
    prover.try_all_sizes()
    if not prover.is_complete:
        prover.go_size_by_size()
    assert "fault" not in (prover.stopped or "")
    return prover.proof and prover.proof.sizes


def compared_with_python(mechanism, size, seed=0, **options):
    """The first mismatch between CPython and the model at this size, and how many runs agreed."""
    prover = prover_of(mechanism, epsilon=1, **options).prover
    (claimant,) = prover.claimants
    claimant.solver.work, claimant.solver.deadline = 10**9, time.monotonic() + 3600
    cases = [Covered(claimant, x, None, size, None) for x in claimant.runs_of(size, None).values()]
    palette = Palette.of(find_constants(claimant.program, claimant.setup.arguments), 1.0)
    comparison = Comparison(prover._question.mechanism, random.Random(seed))
    return comparison.of_runs(cases, palette, first=False), comparison.runs
