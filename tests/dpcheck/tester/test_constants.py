"""Every constant of the tester says how it bears on a verdict, and what it skips is reported."""

import ast
from pathlib import Path

import pytest

import dpcheck
from dpcheck import check, mechanisms
from support.sources import from_text

ROOT = Path(dpcheck.__file__).parent
MODULES = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.glob("*/**/*.py")
    if path.relative_to(ROOT).parts[0] not in ("core", "lang", "mechanisms", "noise")
}
NOT_SETTINGS = (
    "(KEEP_NOISE, KEEP_SAMPLE)",
    "_NOWHERE",
    "FORMAT_VERSION",
    "ON_FLOATS",
    "_NEIGHBORS",
)


def assignments():
    for module in MODULES.values():
        for node in module.body:
            if isinstance(node, ast.Assign | ast.AnnAssign):
                name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
                yield name, ast.unparse(getattr(node, "annotation", node.value)), node.value


def test_every_number_is_marked():
    unmarked = [
        name
        for name, mark, value in assignments()
        if any(type(getattr(part, "value", None)) in (int, float) for part in ast.walk(value))
        and not mark.startswith(("Cutoff(", "Margin[", "Coverage[", "Patience[", "Neutral["))
    ]
    assert sorted(unmarked) == sorted(NOT_SETTINGS)


def test_every_cutoff_is_counted_somewhere():
    cutoffs = {name for name, mark, _ in assignments() if mark.startswith("Cutoff(")}
    counted = {
        ast.unparse(node.args[0])
        for module in MODULES.values()
        for node in ast.walk(module)
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("skips.add")
    }
    assert cutoffs and cutoffs == counted


@pytest.mark.parametrize(
    ("body", "options", "what"),
    [
        ("return laplace(min(sum(x), 2**50), 1)", {"neighbors": "l1"}, "too large to try"),
        ("return laplace(sum(x[:200_000]), 1)", {"neighbors": "l1"}, "too long to try"),
    ],
)
def test_a_pass_says_what_it_left_out(body, options, what):
    mechanism = from_text(f"def f(x: list[float]):\n    {body}")
    result = check(mechanism, epsilon=1, pairs=2, seed=0, **options)
    (skipped,) = (each for each in result.to_json()["skipped"] if what in each["what"])
    assert result.passed and skipped["count"] > 0 and skipped["what"] in str(result)


def test_the_traces_that_ran_and_those_left_undrawn_add_up():
    pair = [0.3] * 12, [0.3] * 13
    result = check(mechanisms.priv_tree, pair=pair, seed=0)
    (undrawn,) = (each.count for each in result.skipped if "undrawn" in each.what)
    assert result.total_traces + undrawn == 2 * 100_000


def test_an_aimed_trace_that_is_dropped_is_reported():
    result = check(mechanisms.priv_tree, pairs=3, max_size=4, traces=20, seed=0)
    assert "aimed traces dropped" in str(result)


def test_a_check_that_leaves_nothing_out_says_nothing():
    assert check(mechanisms.das_core, pairs=3, seed=0).skipped == ()
