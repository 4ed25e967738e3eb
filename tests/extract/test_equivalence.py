"""Given the same draws, Python, the interpreter and the extracted module agree."""

import ast
import json
import os
import subprocess

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from dpcheck.mechanisms import das
from extract import recover, to_python
from support.generated_programs import program
from support.sources import as_python, from_text, imported, outcome

ARGUMENTS = ([1, -2.5, 4], 2)

ON_OLD_PYTHON = """
import json, random, sys
import numpy as np
assert sys.version_info[:2] == (3, 6)
for text, name, arguments in json.load(sys.stdin):
    namespace, rng = {}, random.Random(0)
    exec(text, namespace)
    try:
        result = repr(namespace[name](*arguments, rng=rng))
    except Exception as error:
        result = "raises " + type(error).__name__
    print(json.dumps([result, rng.getrandbits(32)]))
assert namespace[name](np.zeros((2, 3), dtype=int), 1.0, 2.0)[0].shape == (2, 3)
"""


@settings(max_examples=40, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.lists(st.integers(-5, 5) | st.floats(-5, 5), max_size=4))
def test_generated_programs_agree(seed, values):
    text = program(seed)
    mechanism = from_text(text)
    extracted = to_python(mechanism)
    ast.parse(extracted, feature_version=(3, 6))
    versions = [mechanism, imported(extracted).f, recover(extracted, "extracted.py")]
    for draws in range(2):
        expected = outcome(as_python(text), (values, 2), draws)
        assert [outcome(version, (values, 2), draws) for version in versions] == [expected] * 3


def test_most_generated_programs_run_to_the_end():
    results = [outcome(as_python(program(seed)), ARGUMENTS, 0)[0] for seed in range(50)]
    assert sum(result.startswith("raises") for result in results) < 15


def test_python_36_agrees():
    python = os.environ.get("DPCHECK_PYTHON36") or pytest.skip("DPCHECK_PYTHON36 is not set")
    constants = "T = {1: [2]}\ndef f(x):\n    x.append(T[1])\n    x[-1].append(x)\n    return x\n"
    cases = [(from_text(program(seed)), ARGUMENTS) for seed in range(60)]
    reals = "from dpcheck import exponential, gaussian, softmax_choice, uniform_int\n"
    reals += "def f(x):\n    z = laplace(x, 1), gaussian(x, 0.3), exponential(x[0], 2)\n"
    reals += "    return z, softmax_choice(x, 9), uniform_int(7)\n"
    cases += [(from_text(constants), ([],)), (from_text(reals), ([*range(40), 0.5],))]
    cases += [
        (mechanism, ([0] * 20, 0.5, 2.0)) for mechanism in (das.das_core_gaussian, das.das_core)
    ]
    jobs = [(to_python(mechanism), mechanism.name, arguments) for mechanism, arguments in cases]
    done = subprocess.run(
        [python, "-I", "-c", ON_OLD_PYTHON], input=json.dumps(jobs), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for (text, name, arguments), line in zip(jobs, done.stdout.splitlines(), strict=True):
        result, _, bits = outcome(getattr(imported(text), name), arguments, 0)
        raised = result.startswith("raises")
        assert json.loads(line) == [result.split(":")[0] if raised else result, bits]
