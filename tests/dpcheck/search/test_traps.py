"""Where the paper's method is unsound or too weak. Each test says what the naive method does."""

import math
from fractions import Fraction

import mpmath
import pytest

from dpcheck.mechanisms import selection, sparse_vectors, streams, trees
from dpcheck.search.coupling.outcomes import Coupled, NoCoupling
from support.couplings import both_ways, finding, one_way, passing_cost


def test_one_way_is_not_enough():
    """From False, every output can be matched; from True, the output True cannot."""
    ways = list(both_ways("return x and bernoulli(0.5)", False, True, 1))
    assert isinstance(ways[0], Coupled) and isinstance(ways[1], NoCoupling)
    assert ways[1].output is True


def test_two_paths_to_one_output_may_not_share_the_neighbours_runs():
    """By provenance, each of the four left paths would couple onto the one right path for free."""
    text = """
        a, b = bernoulli(0.5), bernoulli(0.5)
        n = laplace(0, 1)
        if x == 0:
            return [n + 0] if a else [n * 1] if b else [n - 0]
        return [n] if a and b else None
    """
    assert isinstance(one_way(text, 0, 1, 1.3), NoCoupling)  # the ratio is 4


def test_folded_noise_may_not_be_counted_twice():
    """Both signs give the same output on the left, and would map to the one sign on the right."""
    text = "n = laplace(0, 1)\nif x == 0:\n    return abs(n)\nreturn n if n > 0 else None"
    assert isinstance(one_way(text, 0, 1, 0.6), NoCoupling)  # the ratio is 2


def test_a_pivot_must_be_one_to_one():
    """The slope is 1 on both left paths, and either could take the right's one preimage."""
    text = """
        n = laplace(0, 1000)
        if x == 0:
            return n if 0 < n < 1 else n - 1 if 1 < n < 2 else None
        return n if 0 < n < 1 else None
    """
    assert isinstance(one_way(text, 0, 1, 0.5, traces=20_000), NoCoupling)


def test_a_pivot_must_keep_volume():
    text = "n = laplace(0, 1000)\nreturn max(n, -9999) * (1 + x) if abs(n * (1 + x)) < 9 else None"
    assert isinstance(one_way(text, 0, 1, 0.5, traces=5_000), NoCoupling)


def test_a_constant_may_not_reuse_the_runs_of_a_hole():
    """On the left 0 comes as a constant and as noise; on the right only as noise."""
    text = "n = geometric(0, 1)\nif x == 0 and n == 1:\n    return 0\nreturn n"
    assert isinstance(one_way(text, 0, 1, 0.25), NoCoupling)  # the ratio is 1 + 1/e


@pytest.mark.parametrize("leak", ["1e-9 * x", "1e-30 * x"])
def test_holes_match_exactly(leak):
    """Within 1e-6, both holes would match under one shift."""
    assert finding(f"n = laplace(x, 1)\nreturn n, n + {leak}", 0.0, 1.0, 5).least_cost is None


def test_a_hole_without_noise_is_no_hiding_place():
    finding("n = laplace(0, 1)\nreturn n - n + x * 1e-12", 0.0, 1.0, 5)


def test_non_linear_post_processing_passes():
    text = "return math.log(1 + abs(laplace(sum(x), 1) / laplace(len(x), 1)))"
    assert passing_cost(text, [0.5], [0.5, 1.0], 2) == 2


@pytest.mark.parametrize("scale", ["1 + x", "1 + Fraction(int(x), 10**20)"])
def test_a_scale_that_depends_on_the_input_has_no_coupling(scale):
    """Pricing the shift by either scale would give 0."""
    assert "scale" in finding(f"return laplace(0, {scale})", 0.0, 1.0, 100).reason


def test_with_dependent_centres_the_worst_trace_counts():
    """The typical trace costs 1; the one in 3,000 that takes the branch costs 4."""
    text = "n = laplace(0, 1)\nreturn n, laplace(4 * x if n > 7 else x, 1)"
    assert passing_cost(text, 0.0, 1.0, 4) == 4
    finding(text, 0.0, 1.0, 3.9)


def test_smart_sum_costs_two():
    pair = [0.0] * 24, [1.0] + [0.0] * 23
    assert passing_cost(streams.smart_sum, *pair, 2) == 2
    finding(streams.smart_sum, *pair, 1)


@pytest.mark.parametrize("body", ["return geometric(x / 2, 1)", "return x + 2 * geometric(0, 1)"])
def test_integer_noise_moves_by_integers(body):
    """A shift of one half would cost one half."""
    assert finding(body, 0, 1, 10).least_cost is None


def test_thin_buckets_are_reported():
    fat, thin = (one_way("return [laplace(v, 1) > 0 for v in x]", x, x, 0) for x in ([0], [0] * 30))
    assert (fat.effort.buckets, fat.effort.thin_mass) == (2, 0)
    assert (thin.effort.buckets, thin.effort.thin_mass) == (600, 1)


def test_the_solver_cannot_fit_its_shifts_to_a_thin_bucket():
    """A few traces leave so much slack that a 10% overspend would fit within it."""
    pair = [-6.0] * 6 + [6.0] * 2, [-5.0] * 6 + [5.0] * 2
    found = finding(sparse_vectors.sparse_vector_overspent, *pair, 1, traces=100, explain=True)
    assert found.effort.solver_traces > 0
    assert 1 < found.least_cost <= 1.1001


@pytest.mark.parametrize("seed", range(5))
def test_a_guess_cannot_hide_in_the_slack_of_one_trace(seed):
    """Ten misses and two hits cost 1.1, yet nearly any such run keeps its output for free."""
    pair = [-40.0] * 10 + [40.0] * 2, [-39.0] * 10 + [39.0] * 2
    finding(sparse_vectors.sparse_vector_overspent, *pair, 1, traces=1, seed=seed)


@pytest.mark.parametrize(
    "test",
    [
        "bernoulli(1e-12)",
        "laplace(0, 1) > 60",
        "geometric(0, 1) == 123_456_789",
        "5 < laplace(0, 1) < 5.0000001",
        "geometric(0, 1) == 40 and geometric(0, 1) - geometric(0, 1) == 77",
    ],
)
@pytest.mark.parametrize("leak", ["x", "[x]"], ids=["merged", "forked"])
def test_a_branch_that_no_random_trace_takes(test, leak):
    finding(f"n = laplace(x, 1)\nreturn {leak} if {test} else n", 0.0, 1.0, 1)


def test_a_rare_branch_that_the_solver_cannot_read():
    finding("n = laplace(x, 1)\nreturn x if laplace(0, 1) ** 3 > 1e6 else n", 0.0, 1.0, 1)


def test_a_rare_branch_within_a_rare_branch():
    text = """
        if geometric(0, 1) == 123_456:
            if geometric(0, 1) == 654_321:
                return [x] if geometric(0, 1) == 321_456 else ()
            return []
        return None
    """
    finding(text, 0.0, 1.0, 1)


@pytest.mark.parametrize("used", ["a and b", "a and not b"])
def test_merged_rounds_that_all_go_the_dear_way(used):
    """A value costs 1/28 only in a round whose coins say so, as a quarter of them do.

    The claim is so close that a mixture would pass it if its parts missed one such round.
    """
    text = f"""
        out = []
        for v in x:
            a = bernoulli(0.5)
            b = bernoulli(0.5)
            out.append((a, b, laplace(v if {used} else 0, 28)))
        return out
    """
    assert finding(text, [0.0] * 16, [1.0] * 16, 0.55, traces=10).least_cost > 0.55


@pytest.mark.parametrize(
    "output",
    [
        "[laplace(v, 28) > 0 for v in x]",
        "[i for i, v in enumerate(x) if laplace(v, 28) > 0]",
        "[laplace(v if i % 3 else -v, 28) > 0 for i, v in enumerate(x)]",
        "[bernoulli(0.5 + v / 56) for v in x]",
        "[(i, laplace(v, 28)) for i, v in enumerate(x) if bernoulli(0.3)]",
    ],
)
def test_many_small_costs_add_up_on_an_output_that_no_random_trace_gives(output):
    """Each of 32 values costs up to about 1/28, and a random output under half of that."""
    assert finding(f"return {output}", [0.0] * 32, [1.0] * 32, 1, traces=100).least_cost > 1.1


ROUNDS = """
    def noisy(value, scale):
        return laplace(value, scale)

    def f(x):
        bar = noisy(0, 2)
        for i, v in enumerate(x):
            first = noisy(v, 16) - bar
            if not ({}):
                return i
        return None
"""


@pytest.mark.parametrize("rare", ["first > 45 and noisy(v, 8) < bar", "20 < first < 23"])
def test_a_rare_round_that_repeats_adds_up_its_cost(rare):
    """Neither all high nor all low noise stays in the loop, and random noise not for 4 rounds."""
    pair = [0.0] * 20, [1.0, -1.0] * 10
    assert finding(ROUNDS.format(rare), *pair, 1, traces=100).output is None


def test_a_rare_round_may_not_repeat_without_a_bound():
    loop = "n = 0\nwhile bernoulli(0.1 + x / 100) and not bernoulli(0.5):\n    n += 1\nreturn n"
    assert finding(loop, 0, 1, 2, traces=50).least_cost > 2


def test_one_path_down_a_tree_adds_up_a_cost_at_each_level():
    """A point's cell splits with a chance of 0.07, and each of its 12 splits costs 0.1."""
    text = """
        leaves, cells = [], [(0.0, 1.0)]
        while cells:
            low, high = cells.pop()
            count = sum(1 for point in x if low <= point < high)
            if high - low > 2**-12 and laplace(count, 10) > 20:
                cells += [(low, (low + high) / 2), ((low + high) / 2, high)]
            else:
                leaves.append(low)
        return leaves
    """
    found = finding(text, [0.3], [], 1.15, traces=50, min_traces=None)
    assert found.least_cost == pytest.approx(1.2)


REPEATS = "out = []\nwhile bernoulli(0.5){}:\n    out.append(laplace(x, {}))\nreturn out"


def test_a_loop_without_a_bound_may_not_spend_a_little_in_each_round():
    """No random run has 20 rounds, and it takes over 200 to exceed the claim."""
    assert finding(REPEATS.format("", 200), 0.0, 1.0, 1).least_cost > 1
    assert finding("n = 0\nwhile bernoulli(0.51 - x / 100):\n    n += 1\nreturn n", 0, 1, 1)
    assert finding(REPEATS.format("", 200).replace("[]", "laplace([x] * 20, 40)"), 0.0, 1.0, 1)
    assert "keeps rising" in one_way(REPEATS.format("", 10**5), 0.0, 1.0, 1).reason
    assert "keeps rising" in one_way(REPEATS.format("", 200), 0.0, 1.0, None).reason
    assert passing_cost(REPEATS.format(" and len(out) < 200", 200), 0.0, 1.0, 1) <= 1


def test_a_truncated_tail():
    finding("return x + max(-40, min(40, laplace(0, 1)))", 0.0, 1.0, 1)


def test_the_exact_ratio_passes_priv_tree_both_ways():
    """Constant shifts would cost 19."""
    cost = passing_cost(trees.priv_tree, [0.3] * 20, [0.3] * 19, trees.EPSILON, traces=24)
    assert 1 < cost < 1.9


def test_the_exact_ratio_is_rounded_up():
    cost = passing_cost("return laplace(x, 1) > 0.5", 0, 1, None)
    with mpmath.workprec(400):
        tail = mpmath.exp(-0.5) / 2
        excess = mpmath.mpf(cost.numerator) / cost.denominator - mpmath.log((1 - tail) / tail)
    assert 0 < excess < 1e-40


def test_a_draw_that_is_compared_and_released_is_no_coin():
    """As a coin its comparison would be nearly free, and its value would be forgotten."""
    finding("n = laplace(x, 1)\nreturn n > 30, n", 0.0, 1.0, 0.99)


def test_the_exact_ratio_and_shifts_add_up():
    text = "return bernoulli(0.75 if x else 0.25), laplace(x, 2)"
    assert passing_cost(text, 0, 1, 2) == pytest.approx(math.log(3) + 0.5)
    finding(text, 0, 1, math.log(3) + 0.49)


def test_the_pivot_passes_noisy_max_with_gap_at_two():
    """Constant shifts must keep the runner-up too, which costs 4."""
    pair = [0.0] * 24, [1.0, -1.0] * 12
    assert "pivot" in one_way(selection.noisy_max_gap, *pair, 2).rules
    finding(selection.noisy_max_gap, [0.0] * 4, [1.0, -1.0] * 2, 1.9)


def test_zcdp_takes_one_coupling_for_all_outputs():
    """Shifts by bucket would price the argmax of Gaussian noise at 2**2 / 200, at any size."""
    text = "n = discrete_gaussian(x, 100)\nreturn n.index(max(n))"
    pair = [0] * 8, [1, -1] * 4
    assert passing_cost(text, *pair, 1, unit="rho") == Fraction(8, 200)
    assert not isinstance(one_way(text, [0] * 5, [1, -1, 1, -1, 1], 0.0201, unit="rho"), Coupled)
