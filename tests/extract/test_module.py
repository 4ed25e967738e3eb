"""What an extracted module looks like, and what it takes."""

import ast
import hashlib
import inspect
import json
import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpcheck
from dpcheck.mechanisms.das import das_core
from extract import function_name, recover, sampler_names, to_python
from support.sources import IMPORTS, from_text, imported, outcome

COMMENTED = '''
def f(values, bound=1_000):
    """Clamp, then add up."""
    # Each value moves the sum by at most the bound.
    total = sum(min(value, bound) for value in values)

    if total < 0:  # never, for counts
        total = 0
    elif total > 1e6:
        total = max(values, key=abs)
    return geometric(total, scale=bound)
'''


def test_the_function_comes_first_and_reads_like_its_source():
    text = to_python(from_text(COMMENTED))
    expected = COMMENTED.replace("1_000", "1000, *, rng=None").replace(
        "=bound)", "=bound, rng=rng)"
    )
    assert expected in text.replace("    values = as_list(values, flat=False)\n", "")
    assert next(x for x in ast.parse(text).body if isinstance(x, ast.FunctionDef)).name == "f"
    assert "def geometric" in text
    assert "def laplace" not in text


def test_the_header_names_the_function_the_version_and_the_source():
    text = to_python(from_text(COMMENTED))
    assert function_name(text) == "f"
    assert function_name(COMMENTED) is None
    assert dpcheck.__version__ in text.split("\n")[0]
    assert hashlib.sha256((IMPORTS + COMMENTED).encode()).hexdigest() in text


def test_it_imports_only_numpy_and_the_standard_library():
    nodes = list(ast.walk(ast.parse(to_python(das_core))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {node.names[0].name for node in nodes if isinstance(node, ast.Import)}
    assert modules - sys.stdlib_module_names == {"numpy"}


def test_the_signature_gains_a_keyword_only_rng():
    function = imported(to_python(from_text("def f(x, a=0.5, *, b=(1, 'q')): return x"))).f
    assert str(inspect.signature(function)) == "(x, a=0.5, *, b=(1, 'q'), rng=None)"


@pytest.mark.parametrize(
    "body",
    [
        "return geometric(counts, 2), 1",
        "noisy = geometric(counts, 2)\n    return noisy, 1",
        "return geometric(counts, len(counts)), 1",
        "if not counts: return [], 0\n    return [max(0, x) for x in geometric(counts, 2)], 1",
        "out = []\n    for x in counts:\n        out.append(geometric(x, 2))\n    return out, 1",
    ],
)
@pytest.mark.parametrize("shape", [(6,), (2, 3), (1, 2, 3)])
def test_an_array_of_any_shape_stands_for_the_flat_list(body, shape):
    mechanism = from_text(f"def f(counts: list[int]):\n    {body}\n")
    counts = np.arange(6).reshape(shape)
    noisy, _ = imported(to_python(mechanism)).f(counts, rng=random.Random(1))
    assert noisy.shape == shape
    assert noisy.ravel().tolist() == mechanism(list(range(6)), rng=random.Random(1))[0]


def test_list_operators_keep_their_meaning_on_an_array():
    function = imported(to_python(from_text("def f(x: list[int]): return x + x, x * 2"))).f
    assert function(np.array([1, 2])) == ([1, 2, 1, 2], [1, 2, 1, 2])


def test_the_core_mechanism_draws_an_array_at_once():
    assert "as_list" not in to_python(das_core)


CLASHES = """
import dpcheck
from math import exp
from fractions import Fraction as F
np, os, rng, WORD_BITS, biggest = 1, 2, 3, 4, max
def len(x): return 7
def geometric(x):
    math, Fraction, max = exp(1), F(1, 3), biggest(1, 2)
    return dpcheck.geometric(x, np + os + rng + WORD_BITS), len(x), math, Fraction, max
"""


def test_the_authors_names_win_and_the_sampler_can_still_be_found():
    mechanism = from_text(CLASHES, "geometric")
    text = to_python(mechanism)
    module = imported(text)
    expected = outcome(mechanism, ([1, 2],), 0)
    assert "raises" not in expected[0]
    assert outcome(module.geometric, ([1, 2],), 0) == expected
    assert outcome(recover(text, "x.py"), ([1, 2],), 0) == expected
    assert sampler_names(module) == {"geometric": "geometric_"}
    module.geometric_ = lambda center, scale, rng: scale
    assert module.geometric([1])[0] == 10


@settings(max_examples=30)
@given(st.text() | st.text("\"'\\\n{}#\0\r\u2028é"))
def test_text_stays_text(words):
    source = f"W = {words!r}\ndef f(x, d={words!r}):\n    {words!r}\n    return W, d, {words!r}\n"
    text = to_python(from_text(source))
    function = imported(text).f
    assert function(0) == recover(text, "x.py")(0) == (words,) * 3
    assert (function.__doc__ or "").split() == words.split()


@pytest.mark.parametrize("signature", ["f(x)", "f(x, SEEN=[])", "f(x, *, SEEN=[])"])
def test_a_constant_cannot_be_changed_by_a_long_way_round(signature):
    source = f"SEEN = [0]\ndef {signature}:\n    for box in [SEEN]:\n        box.append(x)\n"
    with pytest.raises(TypeError, match="may not change"):
        imported(to_python(from_text(source))).f(1)


@pytest.fixture
def target(tmp_path):
    (tmp_path / "mech.py").write_text(IMPORTS + COMMENTED)
    return f"{tmp_path / 'mech.py'}:f"


def test_the_command_writes_a_module_that_runs_alone(cli, target, tmp_path):
    done = cli("extract", target, "-o", tmp_path / "out.py", "--json")
    assert (done.exit_code, json.loads(done.stdout)["function"]) == (0, "f")
    script = "import sys, out; print(type(out.f([1])).__name__, 'dpcheck' in sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert ran.stdout.split() == [b"int", b"False"]
    assert cli("extract", target).stdout == (tmp_path / "out.py").read_text()


def test_the_command_overwrites_only_when_asked_and_never_the_source(cli, target, tmp_path):
    out = tmp_path / "out.py"
    out.write_text("mine")
    assert (cli("extract", target, "-o", out).exit_code, out.read_text()) == (2, "mine")
    assert cli("extract", target, "-o", out, "--force").exit_code == 0
    assert cli("extract", target, "-o", tmp_path / "mech.py", "--force").exit_code == 2


def test_an_extracted_module_is_not_mistaken_for_source(cli, tmp_path):
    (tmp_path / "core.py").write_text(to_python(das_core))
    done = cli("extract", f"{tmp_path / 'core.py'}:das_core")
    assert done.exit_code == 2
    assert "already extracted" in done.stderr


def test_a_refusal_leaves_no_file(cli, tmp_path):
    (tmp_path / "bad.py").write_text("def f(x):\n    print(x)\n")
    done = cli("extract", f"{tmp_path / 'bad.py'}:f", "-o", tmp_path / "out.py")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "bad.py:2:5" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bad.py"]
