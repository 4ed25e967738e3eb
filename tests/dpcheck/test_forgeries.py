"""A search that offers false or irrelevant evidence gets no verdict from it.

`experiments/mutated_search.py` tries hundreds of faults that nobody chose.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import starmap

import pytest

from dpcheck import InternalError, check
from dpcheck.proof import prover
from dpcheck.proof.logic.terms import FALSE, TRUE, Symbol, eq
from dpcheck.proof.real_runs.comparison import Agreement, Mismatch
from dpcheck.proof.rules.plans import Unsound
from dpcheck.proof.theorem import Theorem
from dpcheck.proof.two_runs import Proved
from dpcheck.report.candidates import Candidate
from dpcheck.report.failures import Finding
from dpcheck.search.black_box import rounds
from dpcheck.search.pairs.sources import PairSource
from dpcheck.search.proofs import invariants
from dpcheck.search.proofs.attempts import Attempts
from dpcheck.search.proofs.finder import Finder
from dpcheck.search.refute import investigation
from dpcheck.search.runner import Runner
from dpcheck.tester import session
from support.proofs import proved_sizes, prover_of
from support.sources import from_text
from support.truths import TRUTHS

SUM = TRUTHS["a sum"]  # private up to size 3
FEW = {**SUM.options, "pairs": 2, "traces": 50, "max_size": 2, "seed": 0}


def proved(**options):
    search = prover_of(SUM.text, **SUM.options, **options)
    search.try_all_sizes()
    search.go_size_by_size()
    return search


def test_a_theorem_names_its_question_and_cannot_be_widened():
    theorem = proved().prover.theorem
    (setup,) = theorem.question.setups
    assert (theorem.domain.sizes, setup.amount, setup.relation.name) == (3, 1, "linf")
    wider = replace(theorem.domain, sizes="all")
    with pytest.raises((TypeError, ValueError), match="seal"):
        replace(theorem, domain=wider)
    with pytest.raises(InternalError, match="only trusted code"):
        Theorem(theorem.question, wider, seal=object())


def of_a_short_input(find, finder, runs, claim):
    (short,) = finder.claimant.runs_of(2, runs.tail).values()
    return find(finder, short, claim)


def of_a_weaker_claim(find, finder, runs, claim):
    return find(finder, runs, replace(claim, limit=None))


def of_nothing(find, finder, runs, claim):
    return None


def made_by_hand(find, finder, runs, claim):
    return Proved(runs, claim, (), TRUE, seal=None)


@pytest.mark.parametrize("forged", [of_a_short_input, of_a_weaker_claim, of_nothing, made_by_hand])
def test_the_prover_takes_only_a_proof_of_what_it_asked(forged, monkeypatch):
    find = Finder.find
    monkeypatch.setattr(Finder, "find", lambda *asked: forged(find, *asked))
    search = proved(max_size=4)
    assert search.proof is None and "InternalError" in search.stopped


def test_an_invariant_that_is_assumed_must_also_be_kept(monkeypatch):
    """An iterator would be spent at the loop's head, and leave nothing to show at its end."""

    def once(solver, steps, guessed):
        return {
            head: iter([eq(head.cost, head.first[head.cost]), *starmap(eq, head.twins)])
            for head in guessed
        }

    monkeypatch.setattr(invariants, "surviving", once)
    monkeypatch.setattr(prover, "held_to_real_runs", lambda *_: Agreement(runs=1))
    search = prover_of(SUM.text, **SUM.options)
    search.try_all_sizes()
    assert search.proof is None


@pytest.mark.parametrize("known", [{"low": 5}, {"facts": lambda _: [FALSE]}])
def test_nothing_may_be_known_of_a_winner_beforehand(known):
    text = "def f(x: float):\n    return [0, 0][laplace(x, 1) > 0] + 0"
    (claimant,) = prover_of(text, epsilon=1).prover.claimants
    claimant.solver.work, claimant.solver.deadline = 10**8, 10**12
    (runs,) = claimant.runs_of(None, None).values()
    planner, (claim,) = Attempts(runs).planner, claimant.claims(None)
    plan = planner.plan(next(each for each in planner.strategies(spread=True) if each.roles))
    plan = replace(plan, moves={at: replace(x, winning=None) for at, x in plan.moves.items()})
    runs.product(plan, claim)
    rigged = replace(plan.contests[0], choice=Symbol("winner", "Int", "choice", **known)())
    with pytest.raises(Unsound):
        runs.product(replace(plan, contests=(rigged,)), claim)


def test_no_theorem_is_made_without_the_real_runs(monkeypatch):
    monkeypatch.setattr(prover, "held_to_real_runs", lambda *_: Agreement(mismatch=Mismatch("")))
    assert proved_sizes(SUM.text, **SUM.options, max_size=2) is None


def test_a_theorem_about_another_claim_is_refused(monkeypatch):
    def take(self, _):
        self.record.theorem = proved(max_size=2, distance=0.5).prover.theorem

    monkeypatch.setattr(session.Session, "_take_proof", take)
    with pytest.raises(InternalError, match="another question"):
        check(from_text(SUM.text), **FEW, proof_effort=0)


@pytest.mark.parametrize("loosened", [{"limit": Fraction(9)}, {"tolerance": Fraction(9)}])
def test_a_test_against_another_claim_is_refused(loosened, monkeypatch):
    claim = Candidate.claim
    monkeypatch.setattr(Candidate, "claim", lambda *given: replace(claim(*given), **loosened))
    with pytest.raises(InternalError, match="another question"):
        check(from_text(SUM.text), **SUM.options, pair=([0.0] * 4, [1.0] * 4), traces=50, seed=0)


@pytest.mark.parametrize("pair", [([0.0], [9.0]), ([0.0], [2.0])], ids=["fails", "passes"])
def test_inputs_that_are_not_neighbours_decide_nothing(pair, monkeypatch):
    monkeypatch.setattr(PairSource, "candidates", lambda x, _: [Candidate(x._setups[0], pair)])
    assert check(from_text(SUM.text), **FEW, proof_effort=0).verdict == "inconclusive"


def test_a_witness_on_another_pair_is_refused(monkeypatch):
    def elsewhere(failure, runner: Runner, *_):
        far = replace(failure.candidate, pair=([0.0], [30.0]))
        lead = investigation.scout(far, runner, glance=True)
        return [Finding(failure, investigation.measure(far, lead, runner))]

    monkeypatch.setattr(investigation, "investigate", elsewhere)
    with pytest.raises(InternalError, match="another question"):
        check(from_text(SUM.text), **SUM.options, pair=([0.0] * 4, [1.0] * 4), traces=50, seed=0)


def test_a_black_box_is_not_violated_by_a_witness_that_falls_short(monkeypatch):
    def credulous(self, contest, first, event, looks):
        return rounds.Finding(event, self.sampler.measure(contest.sides, event, looks))

    monkeypatch.setattr(rounds, "_plan_looks", lambda *_: [100])
    monkeypatch.setattr(rounds.Search, "_measure", credulous)
    truth = TRUTHS["a black box"]
    with pytest.raises(InternalError, match="does not bear it out"):
        check(from_text(truth.text), **{**truth.options, "epsilon": 3}, seed=0)


@pytest.mark.parametrize("name", ["a sum, tested where it holds", "a pair that is too far apart"])
def test_the_judge_of_the_experiment_knows_a_falsehood(name):
    truth = TRUTHS[name]
    said = truth.checked()
    assert truth.falsehood(said) is None
    assert truth.falsehood({**said, "proof": {"sizes": truth.false_at, "real_runs": 1}})
