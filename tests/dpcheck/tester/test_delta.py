"""(epsilon, delta) claims, against closed forms, brute force and two other accountants."""

import json
import math
import shlex
from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
import pytest

from dpcheck import AddRemove, InputError, Linf, check, mechanisms
from dpcheck.privacy.curves import zcdp_delta
from dpcheck.privacy.families import family_of
from dpcheck.privacy.losses import Losses, composed
from dpcheck.traces.kernel.passes import recheck
from dpcheck.traces.kernel.sampled import mean_upper
from support import delta_cases
from support.proofs import proved_sizes
from support.sources import from_text

KEYS = """
def f(words: list[str]):
    counts = {{}}
    for word in words:
        counts[word] = counts.get(word, 0) + 1
    noisy = {{word: {noise} for word in sorted(counts)}}
    return {{word: count for word, count in noisy.items() if count > {threshold}}}
"""


def gaussian_delta(epsilon, mu):
    with mpmath.workdps(60):
        tail = lambda sign: mpmath.ncdf(sign * mpmath.mpf(mu) / 2 - mpmath.mpf(epsilon) / mu)  # noqa: E731
        return float(tail(1) - mpmath.exp(epsilon) * tail(-1))


def on_pair(mechanism, pair, epsilon=1, delta=0.5, **options):
    mechanism = from_text(mechanism) if isinstance(mechanism, str) else mechanism
    options = {"traces": 300, "seed": 0, **options}
    return check(mechanism, epsilon=epsilon, claim_delta=delta, pair=pair, **options)


def returning(body, layout="float"):
    return f"def f(x: {layout}):\n    return {body}"


def assert_just_above(needed, true, share=0.01):
    assert true * (1 - 1e-9) <= needed <= true * (1 + share)


@pytest.mark.parametrize(
    ("body", "mu"),
    [
        ("gaussian(x, 3.74)", 1 / 3.74),
        ("[gaussian(x, 7.48) for _ in range(4)]", 1 / 3.74),
        ("x + 2 * gaussian(0, 3)", 1 / 6),
        ("gaussian(x, 1), gaussian(3 * x, 4)", 1.25),
        ("gaussian(x + gaussian(x, 5) / 7, 5)", math.sqrt(2) / 5),
    ],
)
def test_gaussian_noise_needs_the_delta_of_the_closed_form(body, mu):
    result = on_pair(returning(body), (0, 1))
    assert result.passed and result.delta == 0.5
    assert_just_above(result.delta_needed, gaussian_delta(1, mu), 1e-6)
    for point in result.curve:
        assert_just_above(point.delta, gaussian_delta(point.epsilon, mu), 1e-6)


@pytest.mark.parametrize(
    ("noise", "threshold", "true"),
    [
        ("geometric(counts[word], 1)", 5, math.exp(-5) / (1 + math.exp(-1))),
        ("counts[word] + laplace(0, 1)", 23.5, math.exp(-22.5) / 2),
        ("round(laplace(counts[word], 2))", 9, math.exp(-8.5 / 2) / 2),
        ("gaussian(counts[word], 8)", 51, float(mpmath.ncdf(-50 / 8))),
    ],
)
def test_a_key_of_one_input_needs_the_tail_of_its_noise(noise, threshold, true):
    pair = ["a", "b", "c", "c"], ["a", "c", "c"]
    result = on_pair(KEYS.format(noise=noise, threshold=threshold), pair)
    assert result.passed
    assert_just_above(result.delta_needed, true)


def test_a_key_on_each_side_costs_one_tail_and_not_two():
    text = KEYS.format(noise="laplace(counts[word], 1)", threshold=20)
    assert_just_above(on_pair(text, (["a", "b"], ["b", "c"])).delta_needed, math.exp(-19) / 2)


def test_a_key_that_only_the_other_input_has_adds_to_a_tight_loss():
    text = KEYS.format(noise="geometric(counts[word], 1)", threshold=3)
    pair = ["a"] + ["b"] * 9, ["b"] * 10 + ["c"]

    def chances(words):
        noises, table = range(-25, 26), {}
        keys = sorted({*words})
        for drawn in product(noises, repeat=len(keys)):
            noisy = [(key, words.count(key) + k) for key, k in zip(keys, drawn, strict=True)]
            output = tuple(each for each in noisy if each[1] > 3)
            chance = math.prod(math.tanh(0.5) * math.exp(-abs(k)) for k in drawn)
            table[output] = table.get(output, 0) + chance
        return table

    p, q = map(chances, pair)
    true = max(sum(max(0, a[x] - math.e * b.get(x, 0)) for x in a) for a, b in ((p, q), (q, p)))
    assert true * (1 - 1e-6) <= on_pair(text, pair).delta_needed <= 2 * true


@pytest.mark.parametrize(("shift", "times"), [(1, 1), (2, 3), (1, 12)])
@pytest.mark.parametrize("sigma_sq", [9, 400])
def test_discrete_gaussian_losses_against_convolution(sigma_sq, shift, times):
    noise = np.arange(-300, 301)
    one = np.exp(-(noise**2) / (2 * sigma_sq))
    total = one = one / one.sum()
    for _ in range(times - 1):
        total = np.convolve(total, one)
    loss = shift * (np.arange(len(total)) - 300 * times + times * shift / 2) / sigma_sq
    step = family_of("discrete_gaussian", "sigma_sq").losses(Fraction(shift), Fraction(sigma_sq))
    for z in (1, 4, 6):
        epsilon = z * shift * math.sqrt(times / sigma_sq)
        true = total @ np.maximum(0, -np.expm1(epsilon - loss))
        assert_just_above(step.times(times).delta(epsilon), true)


def test_many_unlike_steps_stay_above_and_near_their_convolution():
    bounds = np.arange(1, 41) / 400 + np.random.default_rng(0).integers(100, size=40) / 10**5
    masses = np.ones(1)
    for steps, bound in zip(np.rint(bounds * 10**5).astype(int), bounds, strict=True):
        likely, gap = 1 / (1 + math.exp(-bound)), np.zeros(2 * steps)
        masses = np.append(masses, gap) * (1 - likely) + np.append(gap, masses) * likely
    loss = (np.arange(len(masses)) - len(masses) // 2) / 10**5
    ours = composed(map(Losses.within, bounds))
    for epsilon in (0.2, 1, 1.7):
        assert_just_above(
            ours.delta(epsilon), masses @ np.maximum(0, -np.expm1(epsilon - loss)), 0.03
        )


@pytest.mark.long
@pytest.mark.parametrize("case", ["mixed", "geometric", "subsampled"])
def test_against_dp_accounting(case):
    from dp_accounting.pld import privacy_loss_distribution as pld

    if case == "mixed":
        ours = on_pair(returning("gaussian(x, 5), laplace(x, 2), laplace(x, 7)"), (0, 1))
        theirs = pld.from_gaussian_mechanism(5).compose(pld.from_laplace_mechanism(2))
        theirs = theirs.compose(pld.from_laplace_mechanism(7))
    elif case == "geometric":
        ours = on_pair(returning("[geometric(2 * x, 20) for _ in range(30)]", "int"), (0, 1))
        theirs = pld.from_discrete_laplace_mechanism(1 / 20, 2).self_compose(30)
    else:
        ours = on_pair(mechanisms.gradient_step, ([(9.0, 0.0), (1.0, 2.0)], [(1.0, 2.0)]))
        theirs = pld.from_gaussian_mechanism(1.3, sampling_prob=0.1)
    assert ours.delta_needed == pytest.approx(theirs.get_delta_for_epsilon(1), rel=0.01)


@pytest.mark.long
def test_against_opendp():
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = dp.map_domain(dp.atom_domain(T=str), dp.atom_domain(T=int))
    metric = dp.l01inf_distance(dp.absolute_distance(T=int))
    epsilon, delta = dp.m.make_laplace_threshold(space, metric, 1.0, 20).map((1, 1, 1))
    text = KEYS.format(noise="geometric(counts[word], 1)", threshold=20)
    assert on_pair(text, (["a"], []), epsilon).delta_needed == pytest.approx(delta, rel=0.01)
    noise = dp.m.make_gaussian(
        dp.atom_domain(T=float, nan=False), dp.absolute_distance(T=float), 4.0
    )
    converted = dp.c.make_zCDP_to_approxDP(noise).map(1.0).delta(1.0)
    assert zcdp_delta(1 / 32, 1) == pytest.approx(converted, rel=0.01)
    assert on_pair(returning("gaussian(x, 4)"), (0, 1)).delta_needed < converted


def test_subsampling_needs_the_delta_of_the_mixture():
    result = on_pair(mechanisms.gradient_step, ([(9.0, 0.0), (1.0, 2.0)], [(1.0, 2.0)]))
    true = 0.1 * gaussian_delta(math.log(1 + (math.e - 1) / 0.1), 1 / 1.3)
    assert_just_above(result.delta_needed, true, 1e-6)
    assert all(recheck(mechanisms.gradient_step.core, each) for each in result.certificates)


def test_without_a_closed_form_traces_give_a_bound_or_no_answer():
    pair = [0.0] * 12, [1.0] + [-1.0] * 11
    result = on_pair(delta_cases.gaussian_max, pair, delta=0.01)
    assert result.passed and "confidence bound" in result.rules
    assert recheck(delta_cases.gaussian_max.core, result.certificates[0])
    text = returning("max(range(12), key=lambda i: gaussian(x[i], 12))", "list[float]")
    assert on_pair(text, pair, delta=1e-9).verdict == "inconclusive"


def test_the_confidence_bound_is_no_lower_than_the_binomial_one():
    from scipy.stats import beta

    for hits, runs in ((0, 1000), (7, 1000), (400, 2000)):
        exact = beta.isf(1e-6, hits + 1, runs - hits)
        assert exact <= mean_upper(hits / runs, runs) <= 1.2 * exact


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("leaky_name_and_shame", ([1], [])),
        ("leaky_until_large", (0, 1)),
        ("leaky_three_words_each", ([["a", "b", "c"]], [])),
        ("leaky_choice_among_the_data", ([1], [])),
        ("leaky_scores_that_read_noise", ([0], [])),
    ],
)
@pytest.mark.long
def test_a_leak_does_not_pass_on_its_pair(name, pair):
    assert not check(getattr(delta_cases, name), pair=pair, traces=300, seed=0).passed


def test_a_rare_branch_is_aimed_at_again_under_each_strategy():
    text = returning("[v for v in x if uniform_int(400_000) == 77]", "list[int]")
    assert not on_pair(text, ([], [1]), delta=0, traces=50).passed


@pytest.mark.long
@pytest.mark.parametrize("name", delta_cases.NAMES)
def test_whole_checks(name):
    result = check(getattr(delta_cases, name), seed=0, proof_effort=1)
    assert result.passed != name.startswith("leaky_"), result


@pytest.mark.parametrize(
    ("body", "layout", "true"),
    [
        ("gaussian(x, 3), gaussian(x, 4)", "float", gaussian_delta(1, 5 / 12)),
        ("exponential(x, 50)", "float", -math.expm1(-1 / 50)),
        ("laplace(x, 0.5)", "float", -math.expm1(-1 / 2)),
        ("x if bernoulli(0.25) else None", "bool", 0.25),
        ("x > 0 if laplace(max(x - 1, -x), 1) > 9 else None", "int", math.exp(-9) / 2),
        ("geometric(x, 1), geometric(x, 1)", "int", (1 - 1 / math.e) / (1 + 1 / math.e) ** 2),
    ],
)
def test_a_delta_is_proved_just_above_the_truth_and_not_below(body, layout, true):
    claim = {"epsilon": 1, "neighbors": Linf(1)}
    assert proved_sizes(returning(body, layout), claim_delta=true * 1.002, **claim) == "all"
    assert proved_sizes(returning(body, layout), claim_delta=true * 0.999, **claim) is None


@pytest.mark.parametrize("name", ["whole_counts", "bounded_range", "one_of_four", "one_record"])
def test_these_are_proved(name):
    assert proved_sizes(getattr(delta_cases, name)) == "all"


@pytest.mark.parametrize("name", [name for name in delta_cases.NAMES if name.startswith("leaky_")])
def test_no_leak_is_proved(name):
    assert proved_sizes(getattr(delta_cases, name), proof_effort=0.05) != "all"


def test_a_finding_gives_the_delta_and_replays(cli):
    result = check(mechanisms.unknown_keys_low_threshold, seed=0)
    assert result.verdict == "violated" and result.counterexample.epsilon_lower_bound > 1
    assert result.delta_needed == pytest.approx(0.01339, rel=1e-3)
    words = shlex.split(result.counterexample.replay)[1:]
    assert "--claim-delta" in words and cli(*words).exit_code == 1


def test_the_older_flag_keeps_its_meaning_and_names_the_other(cli):
    text = KEYS.format(noise="geometric(counts[word], 1)", threshold=5)
    for name in ("delta", "guarantee_delta"):
        result = check(from_text(text), epsilon=1, pair=(["a"], []), seed=0, **{name: 0.005})
        assert result.verdict == "violated" and "--claim-delta" in result.notes[-1]
    target = "dpcheck.mechanisms:analytic_gaussian"
    found = json.loads(cli("check", target, "--pair", "[0]", "[1]", "--json").stdout)
    assert (found["delta"], found["delta_needed"]) == (1e-5, pytest.approx(9.591e-6, rel=1e-4))


def test_with_no_claim_the_curve_is_estimated():
    result = check(from_text(returning("gaussian(x, 4)")), pairs=4, seed=0)
    assert result.rho == 1 / 32 and len(result.curve) == 5
    assert_just_above(result.curve[-1].delta, gaussian_delta(result.curve[-1].epsilon, 0.25), 1e-6)
    text = KEYS.format(noise="geometric(counts[word], 1)", threshold=5)
    floor = check(from_text(text), neighbors=AddRemove(), seed=0).curve[-1]
    assert (floor.epsilon, floor.delta) == pytest.approx((1, 0.004926), rel=0.01)
    at_delta = check(from_text(returning("gaussian(x, 3.74)")), claim_delta=9.591e-6, pair=(0, 1))
    assert at_delta.epsilon == pytest.approx(1, rel=1e-4)


def test_a_claimed_delta_serves_a_parameter_of_its_name():
    text = "def f(x: float, epsilon, delta):\n    return gaussian(x, -math.log(delta) / epsilon)"
    assert on_pair(text, (0, 1), 2, 0.01).args == {"epsilon": 2, "delta": 0.01}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 1, "claim_delta": 0.1}, "a delta goes with epsilon"),
        ({"claim_delta": 1}, "below 1"),
        ({"claim_delta": lambda: 2}, "below 1"),
        ({"claim_delta": -0.1}, "between 0 and"),
        ({"claim_delta": "small"}, "finite number"),
        ({"delta": 0.1, "guarantee_delta": 0.1}, "one option"),
    ],
)
def test_a_bad_delta_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        check(mechanisms.analytic_gaussian, **options)


@pytest.mark.parametrize("scores", [[0.0, 2.5, -1.0], [1e300, -1e300, 1e300], [800.0, 0.0, 799.5]])
def test_a_softmax_costs_its_true_loss_without_underflow(scores):
    moved = [Fraction(x) + step for x, step in zip(scores, (1, -1, 0), strict=True)]
    text = returning("softmax_choice(x, 2)", "list[Fraction]")
    pair = [*map(Fraction, scores)], moved
    with mpmath.workdps(400):
        logits = [[mpmath.mpf(x.numerator) / x.denominator / 2 for x in side] for side in pair]
        logs = [[x - mpmath.log(sum(map(mpmath.exp, side))) for x in side] for side in logits]
        true = float(max(abs(a - b) for a, b in zip(*logs, strict=True)))
    assert check(from_text(text), pair=pair, traces=300, seed=0).cost == pytest.approx(true)
    assert check(from_text(text), rho=1 / 8, pair=pair, traces=300, seed=0).passed


@pytest.mark.parametrize("count", [3, 256, 1000, 70_001])
def test_the_tester_draws_uniform_whole_numbers_evenly(count):
    from scipy.stats import chisquare

    from dpcheck.traces.batch.random_runs import OutputSampler

    program = from_text(returning(f"uniform_int({count}) + laplace(0, 1e-9)")).core
    (group,) = OutputSampler(program, {}).sample(0.0, runs=30_000, seed=0)
    drawn, edges = np.rint(group.holes[:, 0]), np.unique(np.linspace(0, count, 41).astype(int))
    assert drawn.min() >= 0 and drawn.max() < count
    assert chisquare(np.histogram(drawn, edges - 0.5)[0], np.diff(edges) / count * 30_000)[1] > 1e-3
