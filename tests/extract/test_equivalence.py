"""Given the same draws, Python, the interpreter and the extracted module agree."""

import ast
import json
import os
import subprocess
from functools import partial

import pytest

from dpcheck.mechanisms import das
from extract import recover, to_python
from support.programs.generator import FEATURED, PUBLIC, program, under_clashing_names
from support.programs.reference import TooLong, require_short
from support.sources import as_python, from_text, imported, outcome

SEEDS = range(0, len(FEATURED), 11)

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


def short_runs(seeds):
    """The text of each program, under names that clash with ours, and arguments that it ends on."""
    for each in map(program, seeds):
        text, arguments = under_clashing_names(each), (each.inputs[0], PUBLIC)
        try:
            require_short(partial(outcome, as_python(text), arguments, 0), "<string>")
        except TooLong:
            continue
        yield text, arguments


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_generated_programs_agree():
    results = []
    for text, arguments in short_runs(SEEDS):
        mechanism = from_text(text)
        extracted = to_python(mechanism)
        ast.parse(extracted, feature_version=(3, 6))
        versions = [mechanism, imported(extracted).f, recover(extracted, "extracted.py")]
        expected = outcome(as_python(text), arguments, 0)
        assert [outcome(version, arguments, 0) for version in versions] == [expected] * 3, text
        results.append(expected[0])
    assert sum(not result.startswith("raises") for result in results) > len(SEEDS) / 2


def test_python_36_agrees():
    python = os.environ.get("DPCHECK_PYTHON36") or pytest.skip("DPCHECK_PYTHON36 is not set")
    constants = "T = {1: [2]}\ndef f(x):\n    x.append(T[1])\n    x[-1].append(x)\n    return x\n"
    newer = ("reversed(", "|")  # which dicts take only from Python 3.8 and 3.9 on
    older = [run for run in short_runs(SEEDS) if not any(each in run[0] for each in newer)]
    cases = [(from_text(text), arguments) for text, arguments in older]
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
