"""The searches for pairs: hard cases, the plan beside a proof, NaN, and the guarantee's draws."""

import json
import math
import random
import re
import shlex
import subprocess
import sys
from collections import Counter
from functools import partial

import pytest

from dpcheck import AddRemove, Linf, check, mechanisms, noise
from dpcheck.search.pairs import schedule
from dpcheck.search.pairs.runs import Luck, Observer
from dpcheck.search.pairs.sources import PairSource
from dpcheck.search.runner import Runner
from support import delta_cases, hard_cases
from support.programs.generator import FEATURED, PUBLIC, program
from support.programs.reference import TooLong, require_short
from support.sources import IMPORTS, from_text


@pytest.fixture
def short_plan(monkeypatch):
    always = property(lambda _: True, lambda *_: None)
    monkeypatch.setattr(PairSource, "proved", always, raising=False)


@pytest.mark.parametrize("name", ["margin", "baskets", "distinct", "blocks", "twenty_hits"])
def test_a_hard_leak_is_found(name, unexplained):
    assert check(getattr(hard_cases, f"leaky_{name}"), seed=0).exit_code == 1


TRIANGLES = """def f(edges: list[tuple[int, int]]):
    paths = [(a, d) for a, b in edges for c, d in edges if b == c and a < b and a < d]
    return laplace(sum((d, a) in edges for a, d in paths), 3)"""
WRAPS = """def f(x: list[int]):
    return geometric(sum(max(0, min(9, v)) for v in x) % 4096, 9)"""
FIRST_ABOVE = """def f(x: list[float]):
    bar = laplace(9, 2)
    for i in range(10):
        if laplace(sum(min(v, 2) for v in x if v > i / 5), 3) > bar:
            return i"""


@pytest.mark.parametrize("text", [TRIANGLES, WRAPS, FIRST_ABOVE], ids=["graph", "wrap", "queries"])
def test_a_leak_that_takes_particular_records_is_found(text, unexplained):
    assert check(from_text(text), epsilon=1, neighbors="add-remove", seed=0).exit_code == 1


@pytest.mark.parametrize("name", ["float_sum", "underflow", "pruning"])
def test_a_leak_of_floats_is_found_beside_a_proof(name, short_plan, unexplained):
    assert check(getattr(hard_cases, f"leaky_{name}"), seed=0).exit_code == 1


@pytest.mark.parametrize("name", ["select_then_measure", "subsample", "adaptive"])
def test_a_sound_mechanism_that_needs_a_later_strategy_passes(name):
    assert check(getattr(hard_cases, f"sound_{name}"), pairs=6, max_size=10, seed=0).passed


def test_a_selection_with_too_little_noise_is_not_told_that_its_scale_is_private():
    pair = [0.0, 0.0], [-1.0, 1.0]
    result = check(hard_cases.sound_select_then_measure, epsilon=0.7, pair=pair, traces=500, seed=0)
    assert result.exit_code == 1 and "scale" not in result.counterexample.reason


@pytest.mark.parametrize(
    ("body", "cost"),
    [
        ("geometric(x[:3000], 1) + x[3000:]", None),
        ("[max(0, v) for v in geometric(x, 1 if len(x) < 3000 else 0.5)]", 2),
        ("[v for i in range(0, len(x), 3000) for v in geometric(x[i : i + 3001], 1)]", 2),
    ],
)
def test_a_leak_past_a_size_in_the_code_is_found(body, cost, short_plan, unexplained):
    result = check(
        from_text(f"def f(x: list[int]):\n    return {body}"), epsilon=1, neighbors="l1", seed=0
    )
    assert (result.exit_code, result.cost) == (1, cost)
    assert len(result.counterexample.left) >= 3000


def test_a_pair_too_long_for_a_shell_is_replayed_by_its_seed(
    cli, tmp_path, short_plan, unexplained
):
    source = IMPORTS + "def f(x: list[float]):\n    return laplace(sum(x), 1 + (len(x) > 9000))"
    (tmp_path / "long.py").write_text(source)
    flags = (
        "--epsilon",
        "1",
        "--neighbors",
        "add-remove",
        "--low",
        "0",
        "--high",
        "1",
        "--seed",
        "3",
    )
    found = json.loads(cli("check", f"{tmp_path}/long.py:f", *flags, "--json").stdout)
    assert tuple(shlex.split(found["counterexample"]["replay"])[3:]) == flags


def test_the_rounding_of_a_tiny_chance_is_a_warning(short_plan):
    text = """def f(x: list[float]):
    assert len(x) == 2
    weights = [math.exp((v - max(x)) / 2) for v in x]
    return bernoulli(weights[0] / sum(weights))"""
    result = check(from_text(text), epsilon=1, neighbors=Linf(1), seed=0)
    (warning,) = result.warnings
    assert result.passed and "round" in warning.message
    assert check(from_text(text), epsilon=1, pair=(warning.left, warning.right)).exit_code == 1


def test_nan_is_a_warning_or_on_request_a_finding(cli, short_plan):
    command = "check", f"{hard_cases.__file__}:nan_survives", "--seed", 0
    ran = cli(*command, "--json")
    (warning,) = json.loads(ran.stdout)["warnings"]
    assert (ran.exit_code, warning["left"], warning["right"]) == (0, ["nan"], [])
    assert cli(*shlex.split(warning["replay"])[1:]).exit_code == 1
    assert "[nan] against []" in cli(*command, "--pairs", 1).stdout
    assert cli(*command, "--pairs", 1, "--non-finite").exit_code == 1
    assert cli(*command, "--pair", "[-Infinity]", "[]", "--traces", 100).exit_code == 0
    assert cli(*command, "--pair", "[NaN]", "[]", "--low", 0).exit_code == 2


@pytest.mark.parametrize(
    ("term", "neighbors", "value"),
    [
        ("max(0, min(1, v))", AddRemove(), None),
        ("min(max(v, 0), 1)", AddRemove(low=0, high=9), None),
        ("min(max(v, 0), 1)", "replace", "nan"),
        ("v / (1 + abs(v)) / 2 if v == v else 0", AddRemove(), "inf"),
    ],
)
def test_only_a_value_that_leaks_and_may_occur_is_warned_of(term, neighbors, value):
    text = f"def f(x: list[tuple[int, float]]):\n    return laplace(sum({term} for _, v in x), 1)"
    result = check(from_text(text), epsilon=1, neighbors=neighbors, pairs=1, seed=0)
    assert result.passed and len(result.warnings) == bool(value)
    assert all(value in repr(each.left) for each in result.warnings)


@pytest.fixture
def tested(monkeypatch):
    """The candidates that have been run."""
    candidates, run = [], Runner.run
    monkeypatch.setattr(
        Runner, "run", lambda self, each: candidates.append(each) or run(self, each)
    )
    return candidates


def test_the_guarantee_counts_only_draws_which_no_two_seeds_share(tested):
    draws = []
    for seed in range(2):
        tested.clear()
        stated = check(mechanisms.noisy_sum, pairs=24, traces=100, seed=seed).guarantee
        draws.append([each for each in tested if each.drawn])
        assert (stated.pairs, stated.largest_size) == (len(draws[-1]), 4)
    assert len({each.identity[1] for each in draws[0] + draws[1]}) > 20
    assert Counter(each.size for each in draws[0] + draws[1]).keys() == {1, 2, 3, 4}


def test_the_guarantee_on_a_users_pairs_speaks_of_them_alone():
    pairs = [([0.0], [1.0]), ([5.0], [4.5])]
    stated = check(mechanisms.noisy_sum, neighbors=pairs, traces=100, seed=0).guarantee
    assert stated.alpha == 0 and "alone" in stated.assumptions[0]


def test_the_screen_runs_a_program_as_python_does():
    compared = 0
    for seed in range(0, len(FEATURED), 5):
        generated, heads = program(seed), seed % 2 == 0
        text, values, scope = generated.text, generated.inputs[0], {}
        if re.search(r"while bernoulli|bernoulli\((?!0\.5\))|uniform_int|softmax_choice", text):
            continue
        exec(IMPORTS, scope)
        scope.update({name: partial(quietly, name) for name in noise.__all__})
        scope.update(bernoulli=lambda p, side=heads: side)
        exec(compile(text, "<generated>", "exec"), scope)
        try:
            require_short(partial(scope["f"], list(values)), "<generated>")
        except TooLong:
            continue
        except Exception:
            expected = None
        else:
            expected = [scope["f"](list(values))]
        observer = Observer(from_text(text).core, {"c": PUBLIC})
        log = observer.run(values, Luck((0,), (heads,)), math.inf)
        assert (None if log.raised else [log.output]) == expected, text
        compared += 1
    assert compared > 100


def quietly(call, center, *given, **named):
    """The centre, unless the sampler would raise."""
    getattr(noise, call)(center, *given, **named, rng=random.Random(0))
    if isinstance(center, list | tuple):
        return [quietly(call, each, *given, **named) for each in center]
    return center if call in ("geometric", "discrete_gaussian") else center + 0.0


@pytest.mark.parametrize("annotation", ['Literal["x", "y"]', "Answer"])
def test_the_strings_of_a_literal_are_the_values_that_are_tried(annotation, unexplained):
    text = f"""from typing import Literal
Answer = Literal["x", "y"]
def f(rows: list[{annotation}]):
    return laplace(sum(2 for row in rows if row == "y"), 1)"""
    found = check(from_text(text), epsilon=1, neighbors="add-remove", seed=0).counterexample
    assert "y" in found.left + found.right


@pytest.mark.parametrize(("effort", "rounds", "left_out"), [(1, 1, [3]), (0, 4, [])])
def test_only_a_proof_shortens_the_climb_and_the_result_says_so(
    effort, rounds, left_out, monkeypatch
):
    calls, climb = [], schedule.climb
    monkeypatch.setattr(schedule, "climb", lambda *given: calls.append(climb(*given)))
    result = check(mechanisms.noisy_sum, proof_effort=effort, traces=100, seed=0)
    assert result.passed and len(calls) == rounds
    assert [each.count for each in result.skipped if "costlier" in each.what] == left_out


def test_the_climb_finds_a_leak_beside_a_proof(short_plan, unexplained):
    assert check(hard_cases.leaky_blocks, seed=0).exit_code == 1


def test_long_pairs_beside_a_proof_are_traced_even_where_a_brief_survey_gives_no_bound(monkeypatch):
    sizes, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda *both: sizes.append(both[1].size) or run(*both))
    result = check(delta_cases.laplace_max, proof_effort=1, seed=0)
    assert result.passed and result.proof.sizes == "all" and {16, 32} <= set(sizes)


def test_a_proved_check_loads_nothing_that_it_has_no_use_for():
    script = """import sys
from dpcheck.cli import main
main(["check", "dpcheck.mechanisms:noisy_max", "--seed", "0"], standalone_mode=False)
print(*sys.modules)"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "proved for all sizes" in ran.stdout
    unused = {"scipy", "mpmath", "rich", "dpcheck.blackbox", "dpcheck.search.refute"}
    assert not (unused | {"dpcheck.search.coupling.delta"}).intersection(ran.stdout.split())
