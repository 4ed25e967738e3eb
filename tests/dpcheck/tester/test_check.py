"""`check` and `assert_private` on mechanisms as users write them."""

import math
import time
from fractions import Fraction

import pytest
from hypothesis import strategies as st

from dpcheck import (
    L1,
    AddRemove,
    InputError,
    Pairs,
    PerElement,
    Replace,
    assert_private,
    check,
    discrete_gaussian,
    geometric,
    laplace,
    mechanism,
    mechanisms,
)
from dpcheck.deadline import TimeIsUp, interrupt_after
from dpcheck.setup.das_core import as_das_core

LIMIT = 50


def exact_when_long(values: list[float]) -> float:
    return sum(values) if len(values) > 4 * LIMIT else laplace(sum(values), 1.0)


def exact_at_one_value(counts: list[int], magic: int = 4242) -> list[int]:
    return [count if count == magic else geometric(count, 1) for count in counts]


def thin_at_one_place(counts: list[int]) -> list[int]:
    return [geometric(count, 0.9 if i * i == 169 else 1) for i, count in enumerate(counts)]


def grows_with_length(values: list[float]) -> list[float]:
    return laplace(values, 11.0)


def clipped_on_one_side(values: list[float]) -> float:
    return laplace(sum(min(10.0, value) for value in values), 10.0)


def exact_when_empty(values: list[float]) -> float:
    return laplace(len(values), 1.0) if values else 0.0


def exact_on_ties(values: list[float]) -> float:
    return (
        sum(values) if len(values) > 2 and min(values) == max(values) else laplace(sum(values), 1)
    )


def asserts_on_a_value(values: list[float]) -> float:
    assert sum(values) < 1e6
    return laplace(sum(values), 1.0)


def drops_small_entries(table: dict[str, int]) -> dict[str, int]:
    return {key: geometric(count, 1) for key, count in table.items() if count > 5}


def counts_some_twice(people: list[tuple[int, int]]) -> float:
    return laplace(sum(2 if age >= 65 and children == 3 else 1 for age, children in people), 1.0)


def bins_overlap(values: list[float]) -> list[float]:
    counts = [sum(1 for v in values if k / 10 <= v <= (k + 1) / 10) for k in range(2, 6)]
    return laplace(counts, 1.0)


def exact_when_large(value: float) -> float:
    return laplace(value, 1.0) if math.log(1 + abs(value)) < 12 else value


def suppresses_small_counts(values: list[int]) -> float:
    count = sum(1 for value in values if value > 0)
    return laplace(count, 1.0) if count >= 45 else 0.0


def exact_when_full(values: list[float]) -> float:
    return laplace(sum(values), 1.0) if sum(values) < 150.5 else sum(values)


def whole_noise_on_a_float(value: float) -> float:
    return value + geometric(0, 1)


def rounds_before_noise(values: list[float]) -> float:
    return laplace(sum(round(value) for value in values), 1.0)


def floors_before_noise(values: list[float]) -> list[float]:
    return laplace([value // 5 for value in values], 2.0)


def keeps_the_first_ten(values: list[float]) -> float:
    return laplace(sum(max(-1, min(1, value)) for value in values[:10]), 1.9)


def keeps_every_other(values: list[int]) -> float:
    return laplace(sum(max(0, min(1, value)) for value in values[::2]), 10.0)


def many_rows_a_person(people: list[list[float]]) -> float:
    return laplace(sum(max(0, min(1, value)) for rows in people for value in rows), 250.5)


def above_the_mean(values: list[float]) -> float:
    return laplace(sum(1 for value in values if value * len(values) > sum(values)), 10.0)


def weights_of_both_signs(values: list[float]) -> float:
    assert len(values) == 12
    weights = [1, 1, -1, 1, -1, -1, -1, 1, 1, 1, -1, 1]
    return laplace(sum(weights[i] * values[i] for i in range(12)), 11.0)


def redraws_a_thin_threshold(queries: list[float], limit: int = 5) -> list[bool]:
    """Each hit costs 1/9 + 2/20, but only after a few misses of its own."""
    bar, answers, hits = laplace(0, 9), [], 0
    for query in queries:
        if laplace(query, 20) < bar:
            answers.append(False)
            continue
        answers.append(True)
        bar, hits = laplace(0, 9), hits + 1
        if hits == limit:
            break
    return answers


@pytest.mark.parametrize(
    ("function", "neighbors"),
    [
        (exact_when_long, "l1"),
        (exact_at_one_value, "l1"),
        (thin_at_one_place, "l1"),
        (grows_with_length, "linf"),
        (clipped_on_one_side, "add-remove"),
        (exact_when_empty, "add-remove"),
        (exact_on_ties, "l1"),
        (bins_overlap, "add-remove"),
        (exact_when_large, "l1"),
        (suppresses_small_counts, "add-remove"),
        (exact_when_full, Replace(low=0, high=1)),
        (whole_noise_on_a_float, "l1"),
        (rounds_before_noise, "l1"),
        (floors_before_noise, "l1"),
        (redraws_a_thin_threshold, "linf"),
        (keeps_the_first_ten, "add-remove"),
        (keeps_every_other, "add-remove"),
        (many_rows_a_person, "add-remove"),
        (above_the_mean, "add-remove"),
        (weights_of_both_signs, "linf"),
        (asserts_on_a_value, "l1"),
        (drops_small_entries, "l1"),
        (counts_some_twice, "add-remove"),
    ],
)
def test_leaks_that_a_few_uniform_values_miss(function, neighbors, unexplained):
    result = check(function, epsilon=1, neighbors=neighbors, seed=1)
    assert result.verdict in ("violated", "no-coupling"), result


def wide_noise_on_a_sum(values: list[float], scale: float) -> float:
    return laplace(sum(values), scale)


def wide_noise_on_a_few(values: list[float], scale: float) -> float:
    assert len(values) < 2 * scale / 3
    return laplace(sum(values), scale)


@pytest.mark.long
def test_a_rising_cost_is_followed_to_where_it_exceeds_the_claim(monkeypatch, unexplained):
    def verdict(function, **options):
        return check(function, epsilon=1, args={"scale": 600.5}, seed=1, **options).verdict

    assert verdict(wide_noise_on_a_sum) == "no-coupling"
    assert verdict(wide_noise_on_a_sum, max_size=600) == verdict(wide_noise_on_a_few) == "passed"
    monkeypatch.setattr("dpcheck.search.pairs.schedule.Schedule.searches", lambda *_: ())
    assert verdict(wide_noise_on_a_sum) == "no-coupling"
    monkeypatch.setattr("dpcheck.search.pairs.costlier.LARGEST_SIZE", 300)
    assert verdict(wide_noise_on_a_sum) == "inconclusive"


def mean(values: list[float]) -> float:
    return laplace(sum(values) / len(values), 1 / len(values))


def test_a_crash_at_one_size_is_reported_and_float_rounding_is_no_leak():
    result = check(mean, epsilon=1, neighbors="l1", seed=1)
    assert result.passed
    assert [(each.input, each.kind) for each in result.exceptions] == [([], "ZeroDivisionError")]


def crashes_on_a_long_row(rows: list[list[float]]) -> float:
    weights = [0.1] * 9
    clipped = [weights[i] * max(0.0, min(1.0, row[i])) for row in rows for i in range(len(row))]
    return laplace(sum(clipped), 1.0)


@pytest.mark.long
def test_a_crash_on_a_long_row_is_a_leak_where_neighbours_differ_in_whole_rows():
    results = {
        neighbors: check(crashes_on_a_long_row, epsilon=1, neighbors=neighbors, seed=1)
        for neighbors in ("add-remove", "replace", "l1")
    }
    assert [each.passed for each in results.values()] == [False, False, True]
    assert results["add-remove"].counterexample.output_shape.startswith("raises IndexError")


def noise_on_long_rows(rows: list[list[int]]) -> list[list[int]]:
    return [geometric(row[:5_000_000], 1) for row in rows]


def test_inner_lists_that_are_too_long_to_try_get_a_warning():
    result = check(noise_on_long_rows, epsilon=1, neighbors="l1", max_size=2, seed=1)
    assert result.passed
    assert any("longer inputs than were tried" in each.message for each in result.warnings)


def only_seven(values: list[float]) -> float:
    if len(values) != 7:
        raise ValueError("seven values, please")
    return laplace(sum(values), 1.0)


def test_a_precondition_on_size_is_found_and_met():
    result = check(only_seven, epsilon=1, neighbors="l1", pairs=5, seed=1)
    assert (result.verdict, result.pairs, result.largest_size) == ("passed", 5, 7)


@pytest.mark.parametrize(
    ("function", "options", "reason"),
    [
        (only_seven, {"max_size": 5}, "seven values, please"),
        (only_seven, {"pair": ([1], [2])}, "seven values, please"),
        (only_seven, {"neighbors": []}, "no two different inputs"),
        (mechanisms.histogram, {"distance": 0.5}, "no two different inputs"),
        (mechanisms.histogram, {"args": {"epsilon": -1}}, "no pair ran"),
        (mechanisms.noisy_sum, {"max_size": 0}, "no two different inputs"),
    ],
)
def test_a_check_in_which_no_pair_ran_is_not_a_pass(function, options, reason):
    result = check(function, epsilon=1, seed=1, **options)
    assert result.verdict == "inconclusive"
    assert reason in result.reason


def test_a_finding_is_shrunk_priced_and_disproved():
    result = check(mechanisms.noisy_sum_half_scale, min_size=0, pairs=1, seed=1)
    found = result.counterexample
    assert (result.verdict, found.least_cost) == ("violated", 2)
    assert len(found.left) == len(found.right) <= 2
    assert 1 < found.epsilon_lower_bound <= 2
    assert [line.text for line in found.lines] == ["return laplace(sum(values), 0.5)"]
    assert result == check(mechanisms.noisy_sum_half_scale, min_size=0, pairs=1, seed=1)


def unannotated(values):
    return laplace(sum(values), 0.4)


def test_with_no_claim_the_loss_is_estimated():
    result = check(unannotated, neighbors="l1", pairs=5, seed=1)
    assert 2.2 < result.estimate.lower <= 2.5
    assert result.estimate.upper == pytest.approx(2.5)
    assert check(unannotated, epsilon=result.estimate.upper, neighbors="l1", pairs=5).passed
    with pytest.raises(AssertionError, match="no claim"):
        assert_private(unannotated, neighbors="l1", pairs=1)


def test_an_estimate_says_when_no_claim_passes():
    result = check(exact_when_empty, neighbors=AddRemove(), seed=1)
    assert (result.verdict, result.estimate.upper) == ("no-coupling", None)
    assert result.estimate.lower > 5


def test_delta_chooses_the_traces():
    result = check(mechanisms.noisy_max, delta=1e-3, max_size=3, pairs=2, seed=1)
    stated = result.guarantee
    assert (result.passed, stated.pairs, stated.buckets, stated.draws) == (True, 2, 3, 3)
    assert stated.delta <= 1e-3
    assert result.traces >= 9 * math.log(2 / stated.omega) / 1e-3


@pytest.mark.parametrize("epsilon", [0.1, 0.25, 0.3, 0.7, 1.0, 2.0])
def test_a_float_alpha_is_rejected_without_tolerance_just_where_it_overspends(epsilon):
    import mpmath

    with mpmath.workdps(60):
        excess = float(-mpmath.log(math.exp(-epsilon)) - epsilon)
    options = {"pair": ([(5, 1, epsilon)], [(6, 1, epsilon)]), "traces": 200, "seed": 1}
    lenient = check(mechanisms.das_loop, **options)
    assert lenient.passed
    assert lenient.excess == pytest.approx(max(excess, 0), rel=1e-6, abs=1e-30)
    assert check(mechanisms.das_loop, tolerance=0, **options).passed is (excess <= 0)
    assert check(mechanisms.das_loop_rational, tolerance=0, **options).excess == 0


def noisy_counts(counts: list[int]) -> list[int]:
    return geometric(counts, 3)


def shifted_by_two(rng, size):
    left = rng.integers(0, 9, size)
    return left, left + 2 * (rng.permutation(size) == 0)


@pytest.mark.parametrize(
    ("neighbors", "cost"),
    [
        (shifted_by_two, Fraction(2, 3)),
        (Pairs([([0, 0], [1, 2]), ([5], [4])]), 1),
        (st.lists(st.integers(0, 9), min_size=1).map(lambda xs: (xs, [xs[0] + 3, *xs[1:]])), 1),
        (PerElement([1, 0, 3]), Fraction(4, 3)),
        (L1(5), Fraction(5, 3)),
    ],
)
def test_each_kind_of_neighbours_sets_the_cost(neighbors, cost):
    options = {"neighbors": neighbors, "pairs": 8, "seed": 1}
    assert assert_private(noisy_counts, epsilon=cost, tolerance=0, **options).cost == float(cost)
    with pytest.raises(AssertionError, match="replay"):
        assert_private(noisy_counts, epsilon=cost / 2, **options)


def gaussian(counts: list[int]) -> list[int]:
    return discrete_gaussian(counts, 2)


def test_rho_is_passed_at_the_right_variance_and_disproved_at_half():
    assert check(gaussian, rho=0.25, neighbors="l1", pairs=10, seed=1).cost == 0.25
    result = check(gaussian, rho=0.125, neighbors="l1", seed=1)
    assert result.verdict == "violated"
    assert 0.125 < result.counterexample.rho_lower_bound <= 0.25


def caps_the_scale(
    counts: list[int], epsilon: float, sensitivity: float
) -> tuple[list[int], float]:
    return geometric(counts, min(sensitivity / epsilon, 100)), 1.0


def test_a_das_replacement_is_tried_at_several_budgets_unless_one_is_given():
    assert check(caps_the_scale, seed=1).args["epsilon"] < 0.01
    result = check(caps_the_scale, epsilon=0.5, pairs=8, seed=1)
    assert result.passed
    assert {case.args["epsilon"] for case in result.cases} == {0.5}
    assert len({case.args["sensitivity"] for case in result.cases}) > 1
    assert not check(caps_the_scale, epsilon=0.5, args={"epsilon": 1}, seed=1).passed


@mechanism(epsilon=lambda epsilon: 2 * epsilon)
def modest(counts: list[int], epsilon: float, sensitivity: float) -> tuple[list[int], float]:
    return geometric(counts, sensitivity / epsilon / 2), 1.0


def test_the_das_claim_can_override_a_decorator():
    assert check(modest, pairs=6, seed=1).passed
    assert not check(modest, **as_das_core(modest).claim(), seed=1).passed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": lambda nothing: 1}, "takes 'nothing'"),
        ({"epsilon": lambda: 1 / 0}, "ZeroDivisionError"),
        ({"epsilon": lambda: math.nan}, "finite"),
        ({"epsilon": True}, "finite"),
        ({"neighbors": "l2"}, "one of linf"),
        ({"neighbors": 3}, "neighbors must be"),
        ({"neighbors": lambda rng: 3}, r"must give \(left, right\)"),
        ({"neighbors": PerElement([1, -1])}, "between 0"),
        ({"pairs": 2.5}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        check(noisy_counts, **options)


def test_the_alarm_interrupts_code_that_never_looks_at_the_clock():
    with pytest.raises(TimeIsUp), interrupt_after(0.01):
        time.sleep(600)
