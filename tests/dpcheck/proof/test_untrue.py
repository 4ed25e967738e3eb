"""Untrue claims are not proved, get their right verdicts, and are caught by real runs alone."""

import math
from dataclasses import replace

import pytest

from dpcheck import check
from dpcheck.lang.lowering.calls import Calls
from dpcheck.proof import claims, prover
from dpcheck.proof.real_runs.comparison import Agreement
from dpcheck.proof.running import draws, rounding, scalars, values
from dpcheck.proof.running.machine import Machine
from dpcheck.search.proofs.proof_search import ProofSearch
from dpcheck.setup.values import length_of
from support import untrue
from support.departures import FAULTY
from support.frozen import assert_holds, row_of_check
from support.proofs import prover_of
from support.sources import from_text

# A size at which each claim is false.
FALSE_AT = {
    "lazy_generator": 2303,
    "lazy_update": 3,
    "budget_counts_down": 11,
    "fraction_turns_float": 11,
    "masked_score": 1,
    "scale_of_zero": 1,
    "bounds_by_type": 1,
    "few_long_rows": 8,
    "forgets_to_stop": 2010,
    "many_rare_keys": 1,
    "cap_not_enforced": 12,
    "message_quotes_records": 1,
    "less_rough_noise": 8,
}
# Their leaks are too rare to count, so the verdict may be `no-coupling`.
UNMEASURED = ("few_long_rows", "forgets_to_stop", "less_rough_noise")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 5))]


def finished(mechanism, **options):
    made = prover_of(mechanism, seed=0, **options)
    made.try_all_sizes()
    if not made.is_complete:
        made.go_size_by_size()
    assert "fault" not in (made.stopped or "")
    return made


@pytest.fixture
def no_suspects(monkeypatch):
    monkeypatch.setattr(ProofSearch, "_suspects", lambda _: [])


@pytest.mark.parametrize("name", FALSE_AT)
def test_the_prover_alone_proves_no_case(name, no_suspects, monkeypatch):
    """Nor does it need the real runs for that."""
    monkeypatch.setattr(prover, "held_to_real_runs", lambda *_: Agreement(runs=1))
    size = FALSE_AT[name]
    proof = finished(getattr(untrue, name), max_size=size if size < 20 else 1).proof
    assert proof is None or not proof.covers(size)


@pytest.mark.parametrize("name", FAULTY)
def test_nor_any_that_is_aimed_at_its_model(name, no_suspects):
    case = FAULTY[name]
    size = max(map(length_of, case.pair))
    proof = finished(
        case.text, **case.options, max_size=size if size < 20 else 1, proof_effort=0.3
    ).proof
    assert proof is None or not proof.covers(size)


@pytest.mark.parametrize("name", [x for x in FAULTY if length_of(FAULTY[x].pair[0]) < 100])
def test_those_are_faulty(name, unexplained):
    case = FAULTY[name]
    assert (
        check(from_text(case.text), pair=case.pair, traces=200, seed=0, **case.options).exit_code
        == 1
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", FALSE_AT)
def test_each_case_is_rejected(name, seed, request):
    if not seed:  # the witnesses take longer than the findings
        request.getfixturevalue("unexplained")
    result = check(getattr(untrue, name), seed=seed, proof_effort=1)
    assert result.exit_code == 1
    assert result.verdict == "violated" or not seed or name in UNMEASURED


def warning_of(name, seed):
    result = check(getattr(untrue, name), seed=seed, proof_effort=1)
    assert result.passed and result.to_json()["warnings"]
    if not seed:
        assert_holds(f"untrue/{name}", row_of_check(result))
    return result.warnings[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_warning_has_its_pair_or_its_size(seed):
    refusal = warning_of("warn_small_table_refused", seed)
    assert {len(refusal.left), len(refusal.right)} == {9, 10}
    printed = warning_of("warn_int_or_float", seed)
    assert {printed.left, printed.right} == {5, 6}
    zero = warning_of("warn_negative_zero", seed)
    assert math.copysign(1, zero.left) != math.copysign(1, zero.right)
    order = warning_of("warn_order_of_rows", seed)
    assert check(untrue.warn_order_of_rows, pair=(order.left, order.right), seed=0).exit_code == 1
    assert "2**31" in warning_of("warn_wraps", seed).message


# Each cause of a false proof, put back into the model.


def eager_generators(patch):
    patch.setattr(Machine, "snapshot", lambda *_: {})


def eager_update(patch):
    def collected(self, node):
        is_generator = getattr(node, "kind", None) == "generator"
        return self.value(replace(node, kind="list") if is_generator else node)

    patch.setattr(Calls, "_argument", collected)
    patch.setattr(untrue.lazy_update, "_translation", None)


def exact_floats(patch):
    patch.setattr(rounding, "nearest_float", lambda exact, **_: exact)


def exact_beside_a_fraction(patch):
    result_of = rounding.result_of

    def exact(op, x, y):
        if x.is_fraction.op == "const" and not x.is_fraction.data:
            return result_of(op, x, y)
        return scalars.Scalar(x.term + y.term, scalars.Kind.FLOAT, is_fraction=x.is_fraction)

    patch.setattr(rounding, "result_of", exact)


def infinities_dropped(patch):
    def finite(value):
        return values.blended(x for x in values.options(value) if scalars.as_scalar(x[1]))

    patch.setattr(draws, "_one_number", finite)


def prying_functions(patch):
    patch.setattr(claims, "is_blind", lambda _: True)


def short_rows_only(patch):
    patch.setattr(claims.Claimant, "counts_of_records", lambda _, size: range(size, size + 1))


CAUSES = {
    "lazy_generator": eager_generators,
    "lazy_update": eager_update,
    "budget_counts_down": exact_floats,
    "fraction_turns_float": exact_beside_a_fraction,
    "masked_score": infinities_dropped,
    "bounds_by_type": prying_functions,
    "few_long_rows": short_rows_only,
}


@pytest.mark.parametrize("name", CAUSES)
def test_real_runs_alone_catch_each_cause(name, monkeypatch):
    CAUSES[name](monkeypatch)
    mechanism = getattr(untrue, name)
    with monkeypatch.context() as patch:
        patch.setattr(prover, "held_to_real_runs", lambda *_: Agreement(runs=1))
        assert finished(mechanism, max_size=12).proof.covers(FALSE_AT[name])
    checked = finished(mechanism, max_size=12)
    assert checked.proof is None and checked.withdrawn


def test_a_withdrawn_proof_leaves_the_full_tests_and_a_note(monkeypatch):
    eager_generators(monkeypatch)
    harmless = from_text("""
def f(x: list[float]):
    scale, out = 1.0, []
    for _, noisy in enumerate(laplace(v, scale) for v in x):
        out.append(noisy)
        scale = 2.0
    return out""")
    result = check(harmless, epsilon=1, neighbors="l1", traces=100, seed=0, proof_effort=1)
    assert result.passed and result.proof is None and result.pairs > 40
    assert "and parameter 2, and the prover" in " ".join(result.notes)
    assert any("does not compute" in each.message for each in result.warnings)


@pytest.mark.parametrize("name", ["whole numbers past 2**53", "overflow in a list"])
def test_the_input_of_a_mismatch_is_tested(name, unexplained):
    case = FAULTY[name]
    result = check(from_text(case.text), traces=50, seed=0, proof_effort=1, **case.options)
    assert result.exit_code == 1


def test_a_loop_that_forgets_to_stop_just_after_a_named_round(unexplained):
    mechanism = from_text("""
def f(x: list[float], patience: int = 500):
    bar, hits = laplace(10, 2), []
    for i in range(len(x)):
        if laplace(x[i], 4) >= bar:
            hits.append(i)
            if i <= patience:
                return hits
    return hits""")
    assert check(mechanism, epsilon=1, seed=0).exit_code == 1


def test_a_total_is_named_even_where_few_pairs_are_asked_for():
    result = check(untrue.warn_wraps, pairs=4, seed=0)
    assert result.passed and "2,147,483,648" in result.warnings[0].message


def test_a_real_run_that_does_not_end_is_a_mismatch():
    """In exact arithmetic the loop ends at once. Floats round the sum, and it never does."""
    made = finished(
        """
def f(x: float):
    while (x + 0.1) - 0.1 != x:
        x += 0
    return laplace(x, 1)""",
        epsilon=1,
    )
    assert made.proof is None and made.withdrawn
