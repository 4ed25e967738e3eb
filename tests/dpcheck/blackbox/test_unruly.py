"""Code that keeps state, changes its input, raises, hangs or crashes fakes no finding."""

import itertools
import os
import random
import signal
import sys
import time
from functools import cache, partial

import numpy as np
import pytest

import dpcheck
from dpcheck.blackbox import sampling, workers
from dpcheck.blackbox.calls import Caller, Task
from dpcheck.blackbox.randomness import Generators

check = partial(dpcheck.check, black_box=True, epsilon=1, seed=0, traces=1000, timeout=600)

MODERN, LEGACY, PYTHONS = np.random.default_rng(1), np.random.RandomState(61), random.Random(62)
TWINS = np.random.default_rng(2), np.random.default_rng(2)


def draws(*seeds):
    """What every source gives in a new worker for each seed."""
    sources = (random.random, np.random.random, MODERN.random, LEGACY.normal, PYTHONS.random)
    sources += (lambda: np.random.default_rng().random(), lambda: dpcheck.laplace(0, 1))
    sources += (*(each.random for each in TWINS),)
    caller = Caller([lambda: [source() for source in sources]], Generators(), ())
    for seed in seeds:
        with workers.Workers(caller, 1, workers.Clock(time.monotonic() + 600, 600)) as pool:
            (table,) = pool.answer(pool.submit(Task((0,), 1, seed))).runs[0].tables.values()
            yield table[0]


def test_workers_share_no_generator_and_the_caller_keeps_its_own():
    LEGACY.normal()  # which leaves a second draw waiting
    before = MODERN.bit_generator.state, random.getstate(), os.urandom
    first, other, again = draws(1, 2, 1)
    assert (first != other).all() and (first == again).all()
    assert len(set(first)) == len(first) - 1 and first[-1] == first[-2]
    assert (MODERN.bit_generator.state, random.getstate(), os.urandom) == before


def test_a_generator_that_cannot_be_reseeded_is_run_in_one_process(monkeypatch):
    monkeypatch.setattr(sampling, "cores", lambda: 2)
    state = [1]

    def hidden(bit: bool, truthful):
        state[0] = (state[0] * 6364136223846793005 + 1442695040888963407) % 2**64
        return bit if state[0] / 2**64 < truthful else not bit

    results = [check(hidden, args={"truthful": p}) for p in (0.73, 0.95)]
    assert [each.verdict for each in results] == ["no-violation-found", "violated"]
    assert all("ran in one process" in " ".join(each.notes) for each in results)


def test_remembered_answers_are_not_taken_for_independent_ones():
    result = check(cache(lambda x: x + round(random.gauss(0, 50))), pair=(0, 1))
    assert result.verdict == "inconclusive" and "not independent" in result.reason


@pytest.mark.long
def test_a_drift_in_time_is_not_taken_for_a_leak():
    calls = itertools.count()
    assert check(lambda x: next(calls), pair=(0, 1), traces=250).verdict != "violated"


@pytest.mark.long
def test_a_budget_that_runs_out_is_inconclusive():
    calls = itertools.count()

    def accounted(x: int):
        assert next(calls) < 300, "spent"
        return random.random()

    assert check(accounted, pair=(0, 1)).verdict == "inconclusive"


def test_each_run_gets_its_own_input_and_arguments():
    def wasteful(rows: list[list[int]], log):
        log.append(rows[0].pop())
        return len(log), len(rows[0])

    log = []
    result = check(wasteful, pair=([[1, 2]], [[1, 3]]), args={"log": log})
    assert (result.verdict, result.exceptions, log) == ("no-violation-found", (), [])


def test_an_exception_is_an_output_unless_it_is_a_precondition_on_size():
    def quits(x: int):
        return sys.exit() if x else 0

    def needs_one(values: list[int]):
        assert values
        return 0

    found = check(quits, pair=(0, 1))
    assert found.verdict == "violated" and found.exceptions[0].kind == "SystemExit"
    result = check(needs_one, neighbors=dpcheck.Pairs([([], [1]), ([1], [1, 1])]))
    assert (result.verdict, result.pairs, result.refused_pairs) == ("no-violation-found", 1, 1)


def test_a_function_that_always_raises_is_inconclusive():
    def broken(x: int):
        return x / 0

    result = check(broken, pairs=2, traces=20)
    assert result.verdict == "inconclusive" and "ZeroDivisionError at line" in result.reason


def test_a_crash_costs_only_its_own_pairs():
    def fragile(x: int, leak):
        return os.kill(os.getpid(), signal.SIGSEGV) if x == 1 else x * leak

    pairs = dpcheck.Pairs([(0, 1), (2, 3)])
    quiet, leaky = (check(fragile, neighbors=pairs, args={"leak": each}) for each in (0, 1))
    assert quiet.verdict == "inconclusive" and "on 1 a call ended the interpreter" in quiet.reason
    assert leaky.verdict == "violated"


def test_a_hang_is_ended(monkeypatch, tmp_path):
    def stuck(x: int):
        (tmp_path / str(os.getpid())).touch()
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        time.sleep(600)

    monkeypatch.setattr(workers, "HANG", (0, 0.03))
    result = check(stuck, pair=(0, 1))
    assert result.verdict == "inconclusive" and "had not returned" in result.reason
    for each in tmp_path.iterdir():
        with pytest.raises(ProcessLookupError):
            os.kill(int(each.name), 0)


def test_the_time_limit_ends_a_slow_function():
    result = check(lambda x: time.sleep(0.5), timeout=0.2)
    assert result.verdict == "inconclusive" and "time limit" in result.reason


@pytest.mark.long
def test_an_output_that_cannot_be_read_is_inconclusive():
    result = check(lambda x: object(), pair=(0, 1))
    assert result.verdict == "inconclusive" and "type object" in result.reason
