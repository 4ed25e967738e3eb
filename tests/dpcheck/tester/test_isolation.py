"""A check leaves no trace on its process, takes none from it, and owns up to its own faults."""

import json
import os
import signal
import subprocess
import sys
import threading

import pytest
import z3

from dpcheck import check
from dpcheck.errors import InternalError
from dpcheck.search.coupling import smt
from dpcheck.traces.symbolic import compiler, noisy, rewriting, run
from support.sources import from_text

NEEDS_Z3 = "dpcheck.mechanisms:noisy_max_first_raw"
OPTIONS = {"pairs": 3, "max_size": 4, "traces": 300, "seed": 3, "proof_effort": 1}
ALONE = """import dpcheck, json, sys
print(json.dumps([dpcheck.check(name, **{}).to_json() for name in sys.argv[1:]]))"""
GLOBAL_OPTIONS = ("timeout", "rlimit", "smt.arith.solver", "unsat_core", "pp.decimal")


@pytest.mark.long
def test_a_seed_repeats_a_check_after_any_others():
    names = [NEEDS_Z3, "dpcheck.mechanisms:sparse_vector_1"]
    command = [sys.executable, "-c", ALONE.format(OPTIONS), *names[::-1]]
    fresh = json.loads(subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": "1"}))
    labelled = "def f(x: float):\n    return None if laplace(x, 1) > 0 else 'a', False, math.inf"
    check(from_text(labelled), epsilon=0.5, pairs=2, seed=0)
    assert [check(name, **OPTIONS).to_json() for name in names] == fresh[::-1]


def test_the_callers_z3_options_are_neither_changed_nor_in_the_way():
    expected, defaults = check(NEEDS_Z3, **OPTIONS), [z3.get_param(n) for n in GLOBAL_OPTIONS]
    theirs = {"pp.decimal": True, "timeout": 1, "model": False, "smt.random_seed": 5}
    theirs["rlimit"] = 1
    try:
        z3.reset_params()
        assert defaults == [z3.get_param(name) for name in GLOBAL_OPTIONS]
        for name, value in theirs.items():
            z3.set_param(name, value)
        before = [z3.get_param(name) for name in GLOBAL_OPTIONS]
        assert check(NEEDS_Z3, **OPTIONS) == expected
        assert before == [z3.get_param(name) for name in GLOBAL_OPTIONS]
    finally:
        z3.reset_params()


def test_ctrl_c_inside_a_query_interrupts():
    holes, solver = 14, smt.Solver()
    with solver.constraints(None) as constraints:  # more pigeons than holes: hours of work
        nests = [[constraints.fresh("Bool") for _ in range(holes)] for _ in range(holes + 1)]
        for place, pigeon in enumerate(nests):
            constraints.require(f"(or {' '.join(pigeon)})")
            for other in nests[:place]:
                for ours, theirs in zip(pigeon, other, strict=True):
                    constraints.require(f"(not (and {ours} {theirs}))")
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job may ignore it
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            constraints.satisfiable(work=2**31)
        signal.signal(signal.SIGINT, handler)
    with solver.constraints(None) as constraints:
        assert constraints.satisfiable()


LEAKY = "def f(x: float):\n    n = laplace(x, 1)\n    y = 1 if n > 0 else 2\n    return n * y + x"


@pytest.mark.parametrize("kind", [KeyError, TypeError, ValueError, AttributeError, RuntimeError])
@pytest.mark.parametrize(
    ("home", "name"),
    [(noisy, "derive"), (run, "choose"), (compiler, "draw"), (rewriting.Rewriter, "_slot")],
)
def test_a_fault_of_ours_is_never_an_exception_of_the_mechanisms(home, name, kind, monkeypatch):
    def fault(*_):
        raise kind("a bug")

    monkeypatch.setattr(home, name, fault)
    with pytest.raises(InternalError, match="a bug"):
        check(from_text(LEAKY), epsilon=1, pair=(0.0, 1.0), traces=50, seed=0)


def test_a_crash_that_a_plain_run_does_not_share_is_ours(monkeypatch):
    monkeypatch.setattr(compiler, "draw", lambda *_: None)
    with pytest.raises(InternalError, match="plain run"):
        check(from_text(LEAKY), epsilon=1, pair=(0.0, 1.0), traces=50, seed=0)


@pytest.mark.parametrize(
    "expression",
    [
        *("n + None", "n < 'a'", "(n, 1) < ('a', 2)", "[1, 2][n]", "{}[n > 0]", "max(n, None)"),
        *(
            "max([])",
            "max(n)",
            "sorted([n, 'a'])",
            "sorted(n)",
            "n in 3",
            "[1].index(n)",
            "n.pop()",
        ),
        *("math.log(-abs(n))", "int('a')", "math.pow('a', n)", "round(n, 0.5)", "range(n)"),
        *("laplace(n, None)", "laplace('a', 1)", "laplace(n, -1)", "bernoulli('a')", "n / 0"),
        *("Fraction(1, 0)", "zip([n], [], strict=True)", "len(n)", "[n][n > 0 or 2]"),
    ],
)
def test_an_exception_of_the_mechanisms_is_still_its_own(expression):
    text = f"def f(x: float):\n    n = laplace(x, 1)\n    if n > 1:\n        return {expression}"
    result = check(from_text(text), epsilon=1, pair=(0.0, 1.0), traces=100, seed=0)
    assert result.passed and [crash.line for crash in result.exceptions]
