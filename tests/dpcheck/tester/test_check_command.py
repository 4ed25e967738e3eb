"""`dpcheck check`: its JSON, exit codes, replay command and refusals."""

import json
import shlex

import pytest

SOURCE = """
from fractions import Fraction
from dpcheck import geometric, laplace, mechanism

print("a module that talks")

@mechanism
def table(rows: dict[int, tuple[int, bool]], scale: Fraction, label: str = "x"):
    return label, [geometric(rows[key][0], scale) for key in rows]

@mechanism
def endless(value: float) -> float:
    while True:
        value = value + 1
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "my mechanisms.py"
    path.write_text(SOURCE)
    return path


def test_a_pass_has_the_fixed_keys(cli):
    ran = cli(
        "check",
        "dpcheck.mechanisms:noisy_sum",
        "--pairs",
        3,
        "--traces",
        500,
        "--seed",
        7,
        "--json",
    )
    result = json.loads(ran.stdout)
    assert ran.exit_code == 0
    expected = {"verdict": "passed", "epsilon": 1, "cost": 1, "pairs": 3, "traces": 500, "seed": 7}
    assert expected.items() <= result.items()
    assert result["counterexample"] is None
    assert {"epsilon", "delta", "alpha", "assumptions"} <= result["guarantee"].keys()


def test_the_replay_command_gives_the_same_finding(cli, file):
    flags = (
        "--epsilon",
        "1/3",
        "--neighbors",
        "l1",
        "--arg",
        'scale="3/2"',
        "--arg",
        'label="it\'s"',
    )
    first = cli("check", f"{file}:table", *flags, "--json")
    found = json.loads(first.stdout)["counterexample"]
    again = cli(*shlex.split(found["replay"])[1:], "--json")
    replayed = json.loads(again.stdout)["counterexample"]
    assert first.exit_code == again.exit_code == 1
    assert [replayed["left"], replayed["right"]] in (
        [found["left"], found["right"]],
        [found["right"], found["left"]],
    )
    assert replayed["least_cost"] == found["least_cost"] == pytest.approx(2 / 3)


def test_a_loop_that_never_ends_is_inconclusive(cli, file):
    ran = cli("check", f"{file}:endless", "--epsilon", 1, "--timeout", 0.5, "--json")
    assert (ran.exit_code, json.loads(ran.stdout)["verdict"]) == (3, "inconclusive")


def test_a_module_that_never_loads_is_inconclusive(cli, tmp_path):
    (tmp_path / "stuck.py").write_text("import time\ntime.sleep(600)\n")
    ran = cli("check", f"{tmp_path}/stuck.py:f", "--timeout", 0.1)
    assert ran.exit_code == 3
    assert "time limit" in ran.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--epsilon nan", "epsilon must be a finite number"),
        ("--epsilon 1e999999999", "epsilon must be a finite number"),
        ("--epsilon 1/0", "epsilon must be a finite number"),
        ("--epsilon -1", "epsilon must lie between 0"),
        ("--epsilon 1 --rho 1", "not both"),
        ("--distance 0", "distance must be above 0"),
        ("--neighbors add-remove --distance 0.5", "at least 1"),
        ("--low 2 --high 1", "low 2 is above high 1"),
        ("--low 0.2 --high 0.8", "no int lies between"),
        ("--low inf", "low must be a finite number"),
        ("--min-size 5 --max-size 4", "above max-size"),
        ("--max-size 1000000000", "max-size must be a whole number"),
        ("--pairs 0", "pairs must be a whole number"),
        ("--traces -5", "traces must be a whole number"),
        ("--delta 1", "delta must be above 0"),
        ("--delta 0.1 --traces 10", "not both"),
        ("--tolerance -1e-9", "tolerance must lie between 0"),
        ("--timeout 0", "timeout must be above 0"),
        ("--arg epsilon", "write NAME=JSON"),
        ("--arg epsilon=.5", "is not JSON"),
        ("--arg epsilon=NaN", "not a finite number"),
        ("--arg epsilon=[1]", "does not fit"),
        ("--arg epsilon=1 --arg epsilon=2", "given twice"),
        ("--arg eps=1", "it has epsilon"),
        ("--arg counts=[1]", "private input"),
        ("--pair [1] [1,", "is not JSON"),
        ("--pair [1] 2", "does not fit"),
        ("--pair [1] [3]", "not neighbours under l1"),
        ("--pair [1] [3] --epsilon 9 --neighbors linf", "not neighbours under linf"),
        ("--pair [1] [2] --pairs 3", "not both"),
    ],
)
def test_bad_flags_get_one_message(cli, flags, message):
    ran = cli("check", "dpcheck.mechanisms:histogram", *flags.split(), "--json")
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert message in ran.stderr


def test_a_public_parameter_needs_a_value(cli, file):
    ran = cli("check", f"{file}:table", "--epsilon", 1)
    assert ran.exit_code == 2
    assert "--arg scale=JSON" in ran.stderr
