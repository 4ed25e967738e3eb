"""What the test of a pair reports: costs, findings, preconditions, limits, and long streams."""

import math
import time
import tracemalloc
from fractions import Fraction

import mpmath
import pytest

from dpcheck.mechanisms import selection, sparse_vectors
from dpcheck.search.coupling import smt
from dpcheck.search.coupling.outcomes import Coupled, Excluded, Inconclusive, NoCoupling
from support.couplings import both_ways, finding, line_of, one_way, passing_cost


def test_the_scale_is_the_float_that_is_really_used():
    assert passing_cost("return laplace(x, 2 / 0.3)", 0, 2, 1) == 2 / Fraction(2 / 0.3)


@pytest.mark.parametrize("epsilon", [0.1, 0.25, 0.3, 0.7, 1.0, 1.5])
def test_a_float_alpha_overspends_exactly_where_it_was_rounded_down(epsilon):
    text = f"return geometric(x, alpha=math.exp(-{epsilon}))"
    with mpmath.workprec(300):
        overspends = -mpmath.log(math.exp(-epsilon)) > epsilon
    assert (passing_cost(text, 0, 1, epsilon) > Fraction(epsilon)) == overspends
    assert isinstance(one_way(text, 0, 1, epsilon, tolerance=0), NoCoupling) == overspends


def test_a_rational_scale_has_no_excess():
    text = "return geometric(x, 3 / Fraction(1, 10))"
    assert passing_cost(text, 0, 3, Fraction(1, 10), tolerance=0) == Fraction(1, 10)
    finding(text, 0, 3, Fraction(1, 10) - Fraction(1, 10**30), tolerance=0)


def test_ties_of_integer_noise_off_the_grid_are_decided_exactly():
    text = "n = geometric(x, 1)\nreturn n.index(max(n))"
    assert passing_cost(text, [0.25] * 4, [-0.75, 1.25, 1.25, 1.25], 2) == 2


@pytest.mark.parametrize("seed", range(4))
def test_the_rounding_of_a_pivots_move_is_no_overspend(seed):
    """In floats, a stressed trace that costs exactly 2 can come out 1e-10 dearer."""
    pair = [0.0] * 5, [-1.0, -1.0, -1.0, 1.0, 1.0]
    options = {"tolerance": 0, "traces": 4000, "seed": seed}
    assert passing_cost(selection.noisy_max_gap, *pair, 2, **options) == 2


def test_a_guess_that_only_floats_reject_is_heard_in_rationals(monkeypatch):
    monkeypatch.setattr("dpcheck.traces.kernel.pivots.Pivots.slack", lambda self, runs: 0.0)
    test_the_rounding_of_a_pivots_move_is_no_overspend(seed=1)


def test_a_pivot_from_noise_near_zero_is_judged_at_the_size_of_both_sides():
    text = """
        n = laplace(x, 1)
        best = n.index(max(n))
        return best, n[best] - max(n[i] for i in range(len(n)) if i != best)
    """
    pair = [1001.0, 0.0, 0.0, 0.0], [1000.0, 1.0, -1.0, 1.0]
    assert passing_cost(text, *pair, 2, traces=2000, seed=43) == 2


@pytest.mark.parametrize(
    "body",
    [
        "n = geometric(x, 1)\nreturn n, x % 2 if n - x == 3 else 0",
        "n = geometric(x, 1)\nreturn n, [x % 2] if n - x == 3 else 0",
        "return max(geometric(x, 0.5), 2**60 + 256)",
        "return geometric(x, 0.5) % 2",
    ],
)
def test_a_leak_cannot_hide_in_noise_that_floats_lose(body):
    assert not isinstance(one_way(body, 2**60, 2**60 + 1, 0.9), Coupled)


@pytest.mark.parametrize("body", ["return geometric(x, 1)", "return max(0, geometric(x, 1))"])
def test_huge_counts_pass_where_floats_decide_nothing(body):
    assert passing_cost(body, 2**60, 2**60 + 1, 1) == 1


def test_a_finding_names_the_least_cost_and_the_lines_in_the_core():
    text = """
        harmless = laplace(0, 1)
        bar = laplace(0, 2)
        if harmless > 100:
            return [harmless]
        for i, q in enumerate(x):
            n = laplace(q, 2)
            if n >= bar:
                return [None] * i
    """
    found = finding(text, [0.0] * 4, [1.0, 1.0, 1.0, -1.0], 1.4, explain=True)
    assert found.output == [None] * 3
    assert found.least_cost == pytest.approx(1.5, rel=0.01)
    assert found.draw_lines == (line_of(text, "bar ="), line_of(text, "n ="))
    assert found.branch_lines == (line_of(text, "n >= bar"),)


def test_without_a_limit_the_least_cost_is_found():
    assert passing_cost(selection.noisy_max, [0.0] * 6, [1.0, -1.0] * 3, None) == 2
    assert passing_cost("return laplace(x[0], 1) + laplace(x[1], 1)", [0, 0], [2, -1], None) == 1


def test_zcdp_costs():
    pair, text = ([0, 0, 5], [1, -2, 5]), "return discrete_gaussian(x, Fraction(7, 3))"
    assert passing_cost(text, *pair, Fraction(15, 14), unit="rho", tolerance=0) == Fraction(15, 14)
    assert finding(text, *pair, 1, unit="rho", explain=True).least_cost == Fraction(15, 14)
    assert finding(text, *pair, 100).least_cost is None  # it has no epsilon


def test_a_pure_mechanism_passes_under_zcdp():
    assert passing_cost(selection.noisy_max, [0.0] * 8, [1.0, -1.0] * 4, 2, unit="rho") == 2


@pytest.mark.parametrize(
    ("body", "left", "right", "side"),
    [
        ("assert len(x) > 0", [], [1.0], "left"),
        ("if not x:\n    raise ValueError(f'{x} is empty')", [1.0], [], "right"),
        ("n = len(x)\nassert all(v < 9 for v in x)\nassert n > 1", [1.0], [1.0, 2.0], "left"),
        ("assert max(x) < 1", [1.0], [2.0], "left"),
    ],
)
def test_preconditions_exclude_a_pair(body, left, right, side):
    outcome = one_way(body + "\nreturn laplace(len(x), 1)", left, right, 1)
    assert isinstance(outcome, Excluded) and outcome.side == side and outcome.raised.deliberate


@pytest.mark.parametrize(
    ("body", "left", "right"),
    [
        ("assert max(x) < 5", [1.0], [1.0, 7.0]),
        ("assert sum(x) > 0", [], [3.0]),
        ("assert len([v for v in x if v > 1000]) < 1", [1.0], [1.0, 1001.0]),
        ("assert 'a' in x", ["b"], ["b", "a"]),
        ("first = x[0]", [], [1.0]),
        ("assert laplace(len(x), 0.5) > 0", [1.0], [1.0, 1.0]),
    ],
)
def test_any_other_failure_is_an_output(body, left, right):
    finding(body + "\nreturn laplace(len(x), 1)", left, right, 1)


def test_an_exception_that_only_reads_the_noisy_value_is_private():
    outcome = one_way("return 1 / geometric(x, 1)", 0, 1, 1)
    assert outcome.cost == 1
    assert [raised.kind for raised in outcome.effort.exceptions] == ["ZeroDivisionError"]


def test_a_noisy_value_in_a_message_is_released():
    text = "n = laplace(x, 1)\nif n > 0:\n    raise ValueError(MESSAGE)"
    assert passing_cost(text.replace("MESSAGE", "'big'"), 0, 1, 1) == pytest.approx(1)
    assert passing_cost(text.replace("MESSAGE", "f'{n}'"), -9, -8, 1) == 1
    finding(text.replace("MESSAGE", "f'{n} {n - x}'"), 0, 1, 1)


@pytest.mark.parametrize(
    "body",
    [
        "while True:\n    x += 1",
        "while laplace(x, 1) < 1e9:\n    pass",
        "def f(x):\n    return f(x + 1)",
    ],
)
def test_a_loop_that_never_ends_is_inconclusive(body, monkeypatch):
    monkeypatch.setattr("dpcheck.traces.symbolic.paths.MAX_STEPS", 20_000)
    outcome = one_way(body, 0, 1, 1)
    assert isinstance(outcome, Inconclusive) and "may never end" in outcome.reason


def test_the_deadline_stops_a_path_explosion():
    text = "return [v for v in laplace(x, 1) if v > 0]"
    soon = time.monotonic() + 0.3
    outcome = one_way(text, [0] * 40, [0] * 40, 1, traces=10**6, min_traces=None, deadline=soon)
    assert isinstance(outcome, Inconclusive) and outcome.timed_out


def test_a_non_linear_branch_without_a_coupling_is_inconclusive():
    outcome = one_way("return laplace(x, 1) * laplace(x, 1) > 1", 0, 1, 0.5)
    assert isinstance(outcome, Inconclusive) and outcome.suspect and "non-linear" in outcome.reason


def test_an_unknown_from_z3_is_inconclusive(monkeypatch):
    monkeypatch.setattr(smt.Constraints.satisfiable, "__defaults__", ((), 1))
    outcome = one_way(selection.noisy_max, [0.0] * 4, [1.0, -1.0] * 2, 1)
    assert isinstance(outcome, Inconclusive) and "unknown" in outcome.reason


@pytest.mark.parametrize("mechanism", [selection.noisy_max, sparse_vectors.sparse_vector_1])
def test_a_long_stream_takes_bounded_memory_and_little_of_z3(mechanism):
    pair = [0.0] * 5, [1.0, -1.0, 1.0, 1.0, -1.0]
    tracemalloc.start()
    outcome = one_way(mechanism, *pair, 2, traces=1_000_000, min_traces=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(outcome, Coupled) and outcome.effort.traces == 1_000_000
    assert outcome.effort.solver_traces < 100 and outcome.effort.thin_mass == 0
    assert peak < 100e6  # all the traces at once would take 300 MB


def test_a_late_trace_replaces_a_coupling_for_the_whole_stream(monkeypatch):
    """Unstressed, a first batch of 16 misleads, and the stream must go round again."""
    monkeypatch.setattr("dpcheck.traces.batch.random_runs._BATCH_RANGE", (16, 16))
    monkeypatch.setattr("dpcheck.search.coupling.aimed.aiming._STRESSED_RANGE", (0, 0))
    pair = [0.0] * 4, [0.125, -0.125] * 2
    outcome = one_way(selection.noisy_max, *pair, 0.25, traces=800, min_traces=None)
    assert (outcome.cost, outcome.effort.traces) == (0.25, 800)
    finding(selection.noisy_max, *pair, 0.2, traces=800, min_traces=None)


def test_the_same_seed_gives_the_same_outcome():
    pair = [0.0] * 4, [1.0, 1.0, -1.0, -1.0]
    first, again = (list(both_ways(sparse_vectors.sparse_vector_6, *pair, 1)) for _ in range(2))
    assert first == again
