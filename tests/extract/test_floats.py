"""Continuous noise and choices in extracted modules, and the warnings about floats."""

import ast
import json
import random
import warnings
from pathlib import Path

import numpy as np
import pytest

from das_adapter import audit_budget
from extract import LeakWarning, float_leaks, recover, sampler_names, to_python
from support.sources import IMPORTS, from_text, imported, outcome

KEPT = Path(__file__).parents[1] / "compatibility" / "version_1_0_0"
MORE = "from dpcheck import exponential, gaussian, softmax_choice, uniform_int\n"
ALL = """
def f(x: list[float]):
    at = softmax_choice(scores=x, scale=2)
    return gaussian(x, sigma=2), exponential(x[at], 1), laplace(x, 3), uniform_int(10**20)
"""


def with_body(body):
    return from_text(MORE + "def f(x: list[float], y=2):\n    " + body.replace("\n", "\n    "))


@pytest.mark.filterwarnings("error")
def test_every_kind_goes_out_and_back():
    mechanism = from_text(MORE + ALL)
    text = to_python(mechanism)
    ast.parse(text, feature_version=(3, 6))
    module, back = imported(text), recover(text, "x.py")
    assert back.program == mechanism.program
    assert len(sampler_names(module)) == 5
    for values in ([1.5, 2], [*range(30)], []):
        expected = outcome(mechanism, (values,), 0)
        assert outcome(module.f, (values,), 0) == outcome(back, (values,), 0) == expected
    table = module.f(np.arange(30).reshape(5, 6), rng=random.Random(0))
    flat = mechanism([*range(30)], rng=random.Random(0))
    assert (table[0].shape, table[0].ravel().tolist(), table[1]) == ((5, 6), flat[0], flat[1])


def test_an_array_is_drawn_at_once():
    text = to_python(with_body("return gaussian(x, y)"))
    assert "as_list" not in text
    assert imported(text).f(np.zeros((4, 9))).shape == (4, 9)


@pytest.mark.parametrize(
    "body",
    [
        "return x[0] + laplace(0, 1)",
        "return len(x) - 2 * gaussian(0, 1)",
        "return laplace(x[0], 1) / 3 + x[1]",
        "z = exponential([0] * 3, 1)\nreturn [a + b for a, b in zip(x, z)]",
        "for i in range(len(x)):\n    x[i] += laplace(0, 1)\nreturn x",
        "n = 0\nfor v in x:\n    if v > 0:\n        n += 1\nreturn n + laplace(y, 1)",
        "parts = [x[0]]\nparts.append(laplace(0, 1))\nreturn sum(parts)",
        "t = 0\nfor v in x:\n    u = t + v\n    t = laplace(v, 1)\nreturn u",
        "if (x[0] + laplace(0, 1)) * 2**53 % 1:\n    return 1\nreturn 0",
        "return geometric(x[0], 1e-9) + laplace(0, 1)",
        "if y == 0:\n    return laplace(0, 1)\nreturn f(x, y - 1) + x[0]",
    ],
)
def test_arithmetic_after_the_draw_is_warned_of(body):
    with pytest.warns(LeakWarning, match=r"example\.py:\d+: float arithmetic") as caught:
        to_python(with_body(body))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "body",
    [
        "return laplace(sum(x) / 3 + x[1], 1) / 3 + y",
        "return x[0] + geometric(0, 1) + round(laplace(0, 1))",
        "t = sum(x)\nt = laplace(t, 1)\nreturn t / laplace(len(x), 1) - t / len(x)",
        "t = 0\nfor i, v in enumerate(x):\n    t += i * gaussian(v, 1)\nreturn t",
        "t = laplace(y, 1)\nreturn [laplace(v, 2) > t for v in x]",
        "t = 0\nfor v in x:\n    u = t + v\n    t = laplace(u, 1)\nreturn t",
        "z = laplace(x, 1)\nreturn max(z) - sum(z) / len(z)",
    ],
)
def test_post_processing_is_not(body):
    assert float_leaks(with_body(body)) == ()


def test_noise_is_followed_through_as_many_helpers_as_are_allowed():
    chain = "".join(f"def g{k}(): return 2 * g{k + 1}()\n" for k in range(190))
    text = chain + "def g190(): return laplace(0, 1)\ndef f(x): return x + g0()\n"
    assert len(float_leaks(from_text(text))) == 1


def test_the_command_warns_beside_the_module(cli, tmp_path):
    (tmp_path / "m.py").write_text(IMPORTS + "def f(x):\n    return x + laplace(0, 1)\n")
    done = cli("extract", f"{tmp_path / 'm.py'}:f", "--json")
    (warning,) = json.loads(done.stdout)["warnings"]
    assert (done.exit_code, done.stderr) == (0, f"Warning: {warning}\n")
    assert f"m.py:{IMPORTS.count(chr(10)) + 2}: " in warning


def test_only_a_module_with_the_old_laplace_warns():
    with pytest.warns(LeakWarning, match="old.py: it carries the `laplace` of DPCheck 1.0.0"):
        recover((KEPT / "everything.py").read_text().replace("k 1.0.0", "k 1.1.0"), "old.py")
    with warnings.catch_warnings(action="error"):
        recover((KEPT / "looping.py").read_text(), "old.py")


@pytest.mark.parametrize(("scale", "verdict"), [("9e9", "inconclusive"), ("0.01", "overspent")])
def test_the_audit_never_passes_the_old_laplace(tmp_path, scale, verdict):
    core = "def core(counts, epsilon, sensitivity, *, rng=None):\n"
    core += f"    return laplace(counts, {scale}, rng=rng), 1.0\n"
    text = (KEPT / "everything.py").read_text()
    node = next(x for x in ast.parse(text).body if getattr(x, "name", "") == "everything")
    text = text.replace(ast.get_source_segment(text, node), core).replace(
        '"""everything', '"""core'
    )
    (tmp_path / "old.py").write_text(text.replace("\nmake_read_only(", "\n# make_read_only("))
    result = audit_budget(config=KEPT / "towns.ini", mechanism=tmp_path / "old.py")
    assert result.verdict == verdict
    assert "low bits" in result.reasons[0]
    assert "low bits" in result.warnings[0]
