"""What a black-box check finds, what it says when it finds nothing, and how it is called."""

import json
import math
import random
import shlex
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

import dpcheck
from dpcheck import InputError, assert_private, mechanism
from dpcheck.tester import cli

check = partial(dpcheck.check, black_box=True, seed=0, traces=250, timeout=600)


def response(bit: bool, loss=1.0):
    return bit if random.random() < 1 / (1 + math.exp(-loss)) else not bit


def test_a_tight_claim_stands_and_the_stated_loss_is_seen():
    result = check(response, epsilon=1, traces=1000)
    assert (result.verdict, result.exit_code, result.passed) == ("no-violation-found", 0, False)
    assert 1 < result.detectable_loss < 1.7
    assert f"epsilon {result.detectable_loss:.3g} in an event of chance 50%" in str(result)
    loss = result.detectable_loss
    worse = check(response, epsilon=1, traces=1000, args={"loss": loss})
    assert (worse.verdict, worse.exit_code) == ("violated", 1)
    assert 1 < worse.counterexample.epsilon_lower_bound < loss


def test_a_search_without_power_is_inconclusive():
    result = check(response, epsilon=9)
    assert (result.verdict, result.exit_code) == ("inconclusive", 3)
    assert "too few runs" in result.reason


def test_nothing_found_is_no_assertion_of_privacy():
    with pytest.raises(AssertionError, match="never passes"):
        assert_private(response, black_box=True, epsilon=1, traces=1000, seed=0, timeout=600)


def test_a_delta_covers_a_rare_leak_but_not_a_commoner_one():
    def leaky(bit: bool):
        return bit if random.random() < 0.2 else None

    claims = (check(leaky, epsilon=0.1, claim_delta=delta, traces=1000) for delta in (0.2, 0.02))
    assert [each.verdict for each in claims] == ["no-violation-found", "violated"]


@pytest.mark.long
def test_rho_is_held_to_the_gaussians_own():
    def noisy(x: float):
        return round(random.gauss(x, 1))

    tight, low = (check(noisy, rho=rho, pair=(0, 1), traces=1000) for rho in (0.5, 0.1))
    assert (tight.verdict, low.verdict) == ("no-violation-found", "violated")
    assert 0.1 < low.counterexample.rho_lower_bound < 0.5


def test_low_bits_expose_numpys_laplace_and_can_be_ignored():
    def noisy(x):
        return x + np.random.laplace()

    result = check(noisy, epsilon=1, pairs=2, traces=1000)
    assert result.verdict == "violated" and result.input_type == "float"
    assert "lowest_bit(output)" in result.counterexample.witness.event
    ignoring = check(noisy, epsilon=1, pairs=2, traces=1000, ignore_low_bits=True)
    assert ignoring.verdict == "no-violation-found"


@pytest.mark.long
def test_a_plainer_leak_is_preferred_to_low_bits():
    plainer = check(lambda x: x + np.random.laplace(), epsilon=0.8, pairs=2, traces=16_000)
    assert "lowest_bit" not in plainer.counterexample.witness.event


class Counter:
    def __init__(self):
        self.rng = np.random.default_rng()

    def __call__(self, values, scale=0.1):
        return round(sum(values) + self.rng.laplace(scale=scale))


def generator_first(prng, queries, epsilon):
    return round(queries[0] + prng.laplace(scale=epsilon / 9))


def pythons_generator(x: int, /, *, rng):
    return x + round(rng.normalvariate(0, 0.1))


def array(values: np.ndarray, seed):
    return round(values.sum() + np.random.default_rng(seed).normal(0, 0.1))


@mechanism(epsilon=1, neighbors="l1")
def refused(counts):
    return np.bincount(counts, minlength=3)


@pytest.mark.parametrize(
    ("function", "input_type"),
    [
        (Counter().__call__, "list[float]"),
        (partial(Counter(), scale=0.2), "list[float]"),
        (generator_first, "list[float]"),
        (pythons_generator, "int"),
        (array, "ndarray[float]"),
        (refused, "ndarray[int]"),
        (lambda rows: rows[:, 1].sum(), "ndarray[tuple[float, float, float]]"),
        (lambda counts: dict(counts.items()), "dict[str, float]"),
    ],
    ids=range(8),
)
def test_any_callable_is_called_as_it_needs(function, input_type):
    result = check(function, epsilon=1, low=0, min_size=1, pairs=3)
    assert (result.verdict, result.input_type) == ("violated", input_type)


@pytest.mark.long
def test_a_table_gets_the_columns_that_are_asked_for():
    pd = pytest.importorskip("pandas")

    def total(people: pd.DataFrame):
        return people.income.iloc[-1] + people["age"].iloc[-1]

    result = check(total, epsilon=1, pairs=1, traces=50)
    assert result.verdict == "violated"
    assert result.input_type == "DataFrame['income': float, 'age': float]"


@pytest.mark.long
def test_a_pair_of_arrays_is_handed_over_as_it_is():
    pair = np.array([1, 2], dtype=np.int8), np.array([1, 3], dtype=np.int8)
    result = check(lambda x: x.tobytes(), epsilon=1, neighbors="l1", pair=pair)
    assert sorted(result.to_json()["counterexample"][side] for side in ("left", "right")) == [
        [1, 2],
        [1, 3],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a claim"),
        ({"epsilon": 1, "require_proof": True}, "never gives"),
        ({"epsilon": 1, "delta": 0.1, "traces": None}, "is claim-delta"),
        ({"epsilon": 1, "input_type": "matrix"}, "write one like"),
        ({"epsilon": 1, "args": {"scale": 1}}, "no such public parameter; it has loss"),
        ({"epsilon": 1, "neighbors": "add-remove"}, "need a list"),
        ({"epsilon": 1, "neighbors": "linf", "pair": (0, 2)}, "not neighbours"),
        ({"epsilon": 1, "black_box": False, "input_type": "int"}, "an option of black-box"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        check(response, **options)


def test_the_command_keeps_prints_out_of_its_json_and_replays(tmp_path, capfd):
    (tmp_path / "scales.py").write_text("SCALE = 0.2")
    (tmp_path / "m.py").write_text(
        "import os\nimport numpy as np\nrng = np.random.default_rng()\n"
        "def f(values: np.ndarray):\n"
        "    import scales\n"
        "    print('noise'); os.write(1, b'noise')\n"
        "    return {'total': round(values.sum() + rng.laplace(scale=scales.SCALE))}\n"
    )
    words = [f"{tmp_path}/m.py:f", "--black-box", "--epsilon", "1", "--seed", "3", "--json"]
    first, again = (CliRunner().invoke(cli.check, [*words, "--timeout", "600"]) for _ in range(2))
    found = json.loads(first.stdout)["counterexample"]
    assert first.exit_code == 1 and "output['total']" in found["witness"]["event"]
    assert again.stdout == first.stdout and "noise" not in capfd.readouterr().out
    assert CliRunner().invoke(cli.check, shlex.split(found["replay"])[2:]).exit_code == 1
