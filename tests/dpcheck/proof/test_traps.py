"""Ways in which a proof could be false. Each faulty mechanism is beside its correct twin."""

from dataclasses import replace
from fractions import Fraction

import pytest

from dpcheck import L1, AddRemove, Linf, Replace, check, mechanisms
from dpcheck.proof.logic.terms import FALSE, TRUE, lift
from dpcheck.proof.rules.plans import Move, ShiftPlan
from dpcheck.proof.rules.product import Unsound
from dpcheck.proof.two_runs import Failed, Proved, Runs
from dpcheck.seal import SEAL
from dpcheck.search.proofs import horn, invariants
from dpcheck.search.proofs.attempts import Attempts
from support.proofs import proved_sizes, prover_of
from support.sources import from_text

SUM = {"epsilon": 1, "neighbors": L1(1), "max_size": 4}
EACH = {"epsilon": 1, "neighbors": Linf(1), "max_size": 4}
RECORD = {"epsilon": 1, "neighbors": AddRemove(), "max_size": 3}
# The body, what stands at `?` in the correct and in the faulty mechanism, and the claim.
TWINS = {
    "an index out of range": ("return laplace(min(max(?, 0), 1), 1)", "len(x)", "x[0]", RECORD),
    "a division by zero": (
        "t = 1 / ?\nreturn laplace(len(x), 1)",
        "(1 + len(x))",
        "len(x)",
        RECORD,
    ),
    "a test of the values": (
        "assert ?\nreturn laplace(sum(x), 1)",
        "len(x) > 1",
        "sum(x) > 1",
        SUM,
    ),
    "a message": ("n = laplace(sum(x), 1)\nassert n > 0, f'{?}'\nreturn n", "n", "sum(x)", SUM),
    "an alias": (
        "y = ?\nn = laplace(y, 1)\nx.append(sum(x))\nreturn n, y[len(n) :]",
        "x[:]",
        "x",
        SUM,
    ),
    "an alias in the tail": (
        "a = [laplace(sum(x), 1)]\nb = a[:] if ? else a\na.append(0)\nreturn len(b) + 1",
        *("True", "sum(x) > 0", SUM),
    ),
    "noise used twice": (
        "z = laplace(0, 1)\nreturn [v + ? for v in x]",
        *("laplace(0, 1)", "z", SUM),
    ),
    "a spent iterator": (
        "y = ?(zip(laplace(x, 1), x))\nn = [a for a, b in y]\nreturn n if [1 for p in y] else x",
        *("list", "", SUM),
    ),
    "a private scale": ("return laplace(sum(x), 1 + (? > 0))", "len(x)", "sum(x)", SUM),
    "a loop that may not end": (
        "i = 0\nwhile i < ?:\n    i += 1\nreturn laplace(sum(x), 1)",
        *("len(x)", "sum(x) * i + 1", SUM),
    ),
    "a shift that is not whole": ("return geometric(?, 1)", "len(x)", "len(x) / 2", RECORD),
    "a generator that stops early": (
        "k = any(1 // (1 - (i > 0)) for i in range(2))\nreturn ?",
        *(None, "sum(x)", SUM),
    ),
    "a branch that the output hides": (
        "n = laplace(sum(x[:1]), 1)\nreturn n if n > ? else -n",
        *("0", "sum(x[:1])", EACH),
    ),
    "a budget that floats round down": (
        "used, out = 0.0, []\nfor v in x:\n    if used >= 1:\n        break\n"
        "    used += ?\n    out.append(laplace(v, 10))\nreturn out",
        *("0.125", "0.1", {**EACH, "max_size": 2}),
    ),
    "the rest of a long list": ("return laplace(x[:?], 1) + x[10**6 :]", None, "10**6", SUM),
    "a winner under rho": (
        "y = ?(x, 2)\nreturn max(range(len(y)), key=lambda i: y[i])",
        *(None, "discrete_gaussian", {"rho": 1, "neighbors": Linf(1), "max_size": 2}),
    ),
    "an impossible outcome": (
        "return bernoulli(? if sum(x[:1]) > 0 else 0.5)",
        *("0.75", "1", {**EACH, "neighbors": Replace()}),
    ),
}


def text_of(body, filling):
    return "def f(x: list[int]):\n    " + body.replace("?", filling).replace("\n", "\n    ")


@pytest.mark.parametrize("trap", TWINS)
def test_only_the_correct_twin_is_proved(trap):
    body, correct, faulty, claim = TWINS[trap]
    assert proved_sizes(text_of(body, faulty), **claim) != "all"
    assert correct is None or proved_sizes(text_of(body, correct), **claim) == "all"


@pytest.mark.parametrize(
    ("body", "options"),
    [
        ("assert len(x) < 0\n    return x", {}),
        ("return x[len(x)]", {}),
        ("return x", {"low": 0.25, "high": 0.75}),
        ("return x", {"low": 3, "high": 3}),
    ],
)
def test_a_claim_about_no_run_is_not_proved(body, options):
    assert proved_sizes(f"def f(x: list[int]):\n    {body}", **SUM, **options) is None


def attempts_on(mechanism, size, **options):
    (claimant,) = prover_of(mechanism, **options).prover.claimants
    claimant.solver.work, claimant.solver.deadline = 10**8, 10**9
    (runs,) = claimant.runs_of(size, None).values()
    return Attempts(runs), claimant.claims(size)[0]


def test_a_shift_may_read_neither_its_own_noise_nor_later_noise():
    text = "def f(x: float):\n    return laplace(x, 1), laplace(0, 1)"
    attempts, claim = attempts_on(text, None, epsilon=1)
    (a, (first, _)), (b, (second, _)) = attempts.planner.draws.items()
    attempts.runs.product(ShiftPlan({a: Move(lift(0)), b: Move(first.noise)}), claim)
    for read in (first.noise, second.noise):
        with pytest.raises(Unsound):
            attempts.runs.product(ShiftPlan({a: Move(read), b: Move(lift(0))}), claim)


def test_a_winner_must_be_the_same_in_both_runs():
    """The maps for two winners could otherwise send two runs onto one."""
    text = "def f(x: float):\n    return [0, 0][laplace(x, 1) > 0] + 0"
    attempts, claim = attempts_on(text, None, epsilon=10)
    contest = next(each for each in attempts.planner.strategies(spread=True) if each.roles)
    result = attempts.prove(replace(contest, step=Fraction(-3)), claim)
    assert isinstance(result, Failed) and "comparison" in str(result)


@pytest.mark.parametrize("invented", [FALSE, TRUE])
def test_an_invariant_is_checked_again(invented, monkeypatch):
    def invent(solver, steps, known, *_):
        return {head: [invented] for head in known}

    monkeypatch.setattr(invariants, "surviving", invent)
    monkeypatch.setattr(horn, "inferred", invent)
    attempts, claim = attempts_on(mechanisms.histogram, None)
    assert isinstance(attempts.prove(attempts.planner.strategies(spread=False)[0], claim), Failed)


@pytest.mark.parametrize("name", ["noisy_sum", "sparse_vector_1", "noisy_max"])
def test_horn_clauses_alone_find_an_invariant(name, monkeypatch):
    def plain(steps, hints):
        return guess(steps, invariants.Hints((), set(), set(), set(), {}))

    guess, infer, calls = invariants.guesses, horn.inferred, []
    monkeypatch.setattr(invariants, "guesses", plain)
    monkeypatch.setattr(invariants, "_distance_used", lambda *_: [])
    monkeypatch.setattr(horn, "inferred", lambda *given: calls.append(1) or infer(*given))
    assert proved_sizes(getattr(mechanisms, name), max_size=1) == "all" and calls


def test_running_out_of_work_is_no_proof_and_leaves_the_pass():
    result = check(mechanisms.noisy_sum, proof_effort=1e-4, pairs=7, seed=0)
    assert result.passed and result.proof is None and "budget of work" in result.proof_stopped


def test_code_without_a_model_is_named():
    text = "def f(x: list[int]):\n    it = reversed(x)\n    return laplace(sum(it), 1)"
    prover = prover_of(text, **SUM)
    prover.try_all_sizes()
    assert prover.proof is None and "line 6 keeps an iterator" in prover.stopped


def test_a_false_proof_is_caught_by_the_traces(monkeypatch):
    def unchecked(runs, product, _):
        return Proved(runs, product.stated, (), TRUE, seal=SEAL)

    monkeypatch.setattr(Runs, "checked", unchecked)
    monkeypatch.setattr("dpcheck.tester.session.PAIRS_BEFORE_PROOF", 0)
    result = check(mechanisms.noisy_sum_half_scale, proof_effort=1, seed=0)
    assert result.verdict == "violated" and "A proof was withdrawn" in str(result)


def test_a_leak_in_floats_is_still_found():
    text = """
def f(x: list[float]):
    total = sum(min(max(v, 2.0**50), 2.0**50 + 1) for v in x)
    return laplace(total - len(x) * 2.0**50, 1)"""
    result = check(from_text(text), epsilon=1, neighbors=Replace(), proof_effort=1, seed=0)
    assert result.exit_code == 1 and result.to_json()["proof"] is None


def test_code_without_a_model_may_get_round_a_precondition():
    text = """
def f(x: list[int]):
    if len(x) > 2 and x[0] > 0:
        rest = reversed(x)
        return list(rest)
    assert len(x) <= 2
    return laplace(sum(x), 1)"""
    assert proved_sizes(text, **SUM) == 2


def test_a_list_that_holds_itself_stops_the_proof():
    text = "def f(x: list[int]):\n    y = []\n    y.append(y)\n    return laplace(sum(x), 1), y"
    assert proved_sizes(text, **SUM) is None
