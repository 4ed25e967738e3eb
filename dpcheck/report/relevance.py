"""Whether a sealed object answers the very question that was asked.

The search chooses what to hand to the trusted code. So a theorem, a test or a witness may be true,
and yet be about another mechanism, a weaker claim or other arguments.
"""

from dpcheck.proof.theorem import Theorem
from dpcheck.report.candidates import Passed
from dpcheck.report.failures import Finding
from dpcheck.setup.question import Question, tolerance_for
from dpcheck.traces.kernel.tested import Tested
from dpcheck.witness.bounds import Witness


def of_theorem(theorem: Theorem, question: Question) -> bool:
    return type(theorem) is Theorem and theorem.question is question


def of_pass(passed: Passed, question: Question) -> bool:
    """The pair must have been held to the user's claim, with no more than the user's tolerance."""
    tested, setup = passed.tested, passed.candidate.setup
    if type(tested) is not Tested or tested.source is not question.mechanism.core:
        return False
    if not question.has_setup(setup) or tested.arguments is not setup.arguments:
        return False
    tolerance = tested.claim.tolerance
    is_widened = tolerance != question.settings.tolerance
    if is_widened and tolerance != tolerance_for(tested.pair, question.settings):
        return False
    is_same_pair = tested.pair is passed.candidate.pair
    return is_same_pair and tested.claim == setup.claim_on(*tested.pair, tolerance)


def of_curve(tested: Tested, question: Question) -> bool:
    """A curve is true under whatever claim it was found."""
    if type(tested) is not Tested or tested.source is not question.mechanism.core:
        return False
    return any(tested.arguments is setup.arguments for setup in question.setups)


def of_witness(witness: Witness, question: Question) -> bool:
    if type(witness) is not Witness or witness.source is not question.mechanism.core:
        return False
    is_own_setup = question.has_setup(witness.setup)
    return is_own_setup and witness.claim.tolerance == question.settings.tolerance


def of_finding(finding: Finding) -> bool:
    """The pair that is shown must be the one on which the event was measured."""
    witness, failure = finding.witness, finding.failure
    if witness is None:
        return True
    is_same_pair = failure.pair in (witness.pair, witness.pair[::-1])
    return is_same_pair and failure.candidate.setup is witness.setup
