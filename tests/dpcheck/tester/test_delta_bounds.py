"""A stated delta is an upper bound, whatever the traces missed; and a cap on a user must hold."""

import math

import pytest
from scipy.stats import norm

from dpcheck import AddRemove, Replace, check, mechanisms
from dpcheck.traces.kernel.passes import recheck
from support.faulty_deltas import COUNTED, FAULTY, any_of
from support.rare_programs import judged
from support.sources import from_text

QUICK = (
    *("many_rare_keys", "many_merged_branches", "one_sided_noise_of_two_scales"),
    *("outputs_that_nearly_agree", "a_late_round_of_a_loop", "ties_with_the_threshold"),
    *("rounding_up_to_the_threshold", "a_clip_that_rare_noise_widens", "keys_in_the_other_arm"),
    *(
        "a_scale_that_rare_noise_narrows",
        "scores_that_rare_noise_moves",
        "a_test_that_is_not_linear",
    ),
)
GROUPS = """
def f(users: list[list[{key}]], groups: int = {groups}):
    counts = {{}}
    for own in users:
        for g in list({{g: True for g in own}})[:{cap}]:
            counts[g] = counts.get(g, 0) + 1
    bar = 1 + groups * math.log(groups / (2 * 0.9e-5))
    return [g for g in sorted(counts) if laplace(counts[g], groups) > bar]
"""


def on_pair(text, pair, delta, **options):
    options = {"traces": 100, "seed": 0, "proof_effort": 0, **options}
    return check(from_text(text), epsilon=1, claim_delta=delta, pair=pair, **options)


def with_counts(body):
    lines = (COUNTED + body).replace("\n", "\n    ")
    return f"def f(x: list[list[int]]):\n    {lines}\n"


def groups_checked(seed, **parts):
    mechanism = from_text(GROUPS.format(**{"key": "str", "groups": 10, "cap": "", **parts}))
    return check(mechanism, epsilon=1, claim_delta=1e-5, neighbors=AddRemove(), seed=seed)


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.long) for x in FAULTY]
)
def test_no_stated_delta_is_under_the_truth(name):
    case = FAULTY[name]
    result = on_pair(case.text, case.pair, 0.99)
    assert result.passed or result.delta_needed is None or case.delta > 0.99
    assert result.delta_needed is None or result.delta_needed >= case.delta * (1 - 1e-9)
    assert all(x.delta >= case.delta * (1 - 1e-9) for x in result.curve if x.epsilon <= 1)
    assert not result.passed or all(
        recheck(from_text(case.text).core, x) for x in result.certificates[:1]
    )


def test_the_delta_of_a_finding_covers_both_ways():
    case = FAULTY["the_other_way_needs_more"]
    result = on_pair(case.text, case.pair, 0.005)
    assert result.verdict == "violated" and result.delta_needed == pytest.approx(case.delta)


@pytest.mark.parametrize("first", [0, pytest.param(100, marks=pytest.mark.long)])
def test_random_programs_with_rare_branches_against_brute_force(first):
    seeds = range(first, first + 40) if first else (0, 1, 2, 3, 5, 6, 7, 12, 13, 14, 16, 17, 18, 19)
    verdicts = [judged(seed) for seed in seeds]
    assert "under the truth" not in verdicts and verdicts.count("tight") >= len(verdicts) // 3


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.long) for x in range(1, 5))]
)
def test_a_union_of_rare_keys_is_a_witness(seed):
    text = "def f(x: bool):\n    return [k for k in range(12) if x and laplace(0, 1) > 13]"
    result = check(from_text(text), epsilon=1, claim_delta=1e-5, neighbors=Replace(), seed=seed)
    witness = result.counterexample.witness
    assert result.verdict == "violated" and witness.event == "len(output) >= 1"
    low, high = max(witness.left_probability, witness.right_probability)
    assert low <= any_of(12, math.exp(-13) / 2) <= high <= low * (1 + 1e-6)


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"key": "tuple[str, int]", "groups": 25},
        pytest.param({"key": "int", "groups": 100}, marks=pytest.mark.long),
        pytest.param({"cap": "groups + 1", "groups": 3}, marks=pytest.mark.long),
        {"cap": "groups + 1"},
    ],
    ids=str,
)
def test_a_cap_that_is_missing_or_loose_is_violated(parts):
    assert groups_checked(0, **parts).verdict == "violated"


@pytest.mark.parametrize("groups", [2, pytest.param(10, marks=pytest.mark.long)])
def test_a_cap_that_holds_passes_at_the_tails_of_all_its_keys(groups):
    result = groups_checked(0, cap="groups", groups=groups)
    assert result.passed and result.delta_needed == pytest.approx(0.9e-5, rel=1e-4)


def test_one_user_grows_beside_a_pure_claim_too():
    text = (
        "def f(users: list[list[int]], most: int = 40):\n"
        "    return laplace(sum(len({k: 1 for k in own}) > most for own in users) * 9, 1)"
    )
    result = check(from_text(text), epsilon=1, neighbors=AddRemove(), seed=0)
    assert result.verdict == "violated" and result.pairs <= 12


@pytest.mark.parametrize(
    "body",
    [
        "return {k: n for k in sorted(counts) for n in [laplace(counts[k], 1)] if n > 14}",
        "kept = [k for k in sorted(counts) if laplace(counts[k], 1) > 14]\n"
        "return tuple(kept), len(kept)",
        "out = []\nfor k in sorted(counts):\n    n = counts[k] + laplace(0, 1)\n"
        "    if n <= 14:\n        continue\n    out.append((k, round(n)))\n"
        "out.sort(key=lambda each: -each[1])\nreturn [k for k, _ in out[:5]]",
    ],
)
def test_many_keys_at_the_threshold_need_no_paths(body):
    others = [list(range(60))] * 14
    result = on_pair(with_counts(body), ([*others, [7, 99]], others), 1e-5, traces=None)
    assert result.passed and "keys" in result.rules
    assert result.delta_needed == pytest.approx(math.exp(-13) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("clipped", "length"),
    [
        ("a / max(1, r), b / max(1, r)", 1),
        ("a * min(1, 2 / (r + 1e-9)), b * min(1, 2 / (r + 1e-9))", 2),
        ("a / max(1, r), b / max(1, r), a / max(1, r)", math.sqrt(2)),
        ("a / max(1, math.sqrt(a * a)), b / max(1, math.sqrt(b * b))", math.sqrt(2)),
    ],
)
def test_a_vector_that_reads_noise_moves_no_further_than_its_clip(clipped, length):
    text = (
        "def f(x: int):\n    a, b = gaussian([0, 0], 1000)\n    r = math.sqrt(a * a + b**2)\n"
        f"    return a, b, gaussian([x * each for each in ({clipped})], 4)"
    )
    mu = length / 4
    worst = norm.cdf(mu / 2 - 1 / mu) - math.e * norm.cdf(-mu / 2 - 1 / mu)
    assert on_pair(text, (1, 0), 0.5).delta_needed == pytest.approx(worst, rel=1e-6)


def test_a_pure_coupling_needs_no_delta_once_it_is_shown_for_all_noise():
    pair = [0.0] * 6, [-1.0] * 5 + [1.0]
    result = check(mechanisms.noisy_max, epsilon=2, claim_delta=1e-9, pair=pair, traces=300, seed=0)
    assert result.passed and result.delta_needed == 0


def test_what_cannot_be_bounded_is_inconclusive_and_says_what_to_do():
    case = FAULTY["a_test_that_is_not_linear"]
    result = on_pair(case.text, case.pair, 0.9 * case.delta)
    assert result.verdict == "inconclusive" and "no trace drew" in result.reason


def test_an_exact_sum_draws_the_traces_that_a_guarantee_asks_for():
    text = "def f(x: bool):\n    return x if bernoulli(0.25) else None"
    result = on_pair(text, (True, False), 0.3, traces=None, guarantee_delta=0.001)
    assert result.passed and result.rules == ("exact sum",)


INDEXED = """
def f(present: bool):
    one = 1.0 if present else 1
    kept = [key for key in range(3) if laplace(0, 1) > 1]
    return kept, {more}
"""


@pytest.mark.parametrize(
    "more",
    [
        "[5, 6][geometric(0, 1) * one % 2]",
        "[5, 6][geometric(one, 1) % 2]",
        "[5, 6][(one - geometric(0, 1)) % 2]",
        "[5, 6][max(min(geometric(0, 1), one), 0)]",
        "[5, 6][one if laplace(0, 1) > 0 else 0]",
    ],
)
def test_the_rule_for_keys_tells_an_index_from_an_equal_float(more, unexplained):
    """With the float, Python raises TypeError in many runs, and with the int in none."""
    result = on_pair(INDEXED.format(more=more), (True, False), 1e-5)
    assert result.verdict in ("violated", "no-coupling")


def test_the_rule_for_keys_takes_equal_numbers_for_one_output():
    result = on_pair(INDEXED.format(more="one, geometric(one, 1)"), (True, False), 1e-5)
    assert result.passed and "keys" in result.rules
