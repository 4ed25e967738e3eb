"""No case is weaker than in `record.json`; `experiments/frozen_record.py` checks and writes it.

The benchmarks, the warnings and the audit's cores are held to their rows by their own tests, which
run them anyway. The other rows are run here.
"""

import pytest

from support.frozen import CASES, assert_holds, changes, recorded

QUICK = [name for name in CASES if name.startswith("audit/das_core")]
SLOW = [name for name in CASES if not name.startswith(("benchmarks/", "untrue/warn_", "audit/"))]


def test_every_case_has_a_row_and_every_row_a_case():
    assert list(recorded()) == list(CASES)


def test_no_faulty_case_is_recorded_as_a_pass():
    passing = [x for x, row in recorded().items() if row["verdict"] in ("passed", "within-budget")]
    assert [name for name in passing if not CASES[name].private] == []


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(x, marks=pytest.mark.long) for x in SLOW)])
def test_a_row_holds(name):
    assert_holds(name, CASES[name].measure())


def passed(sizes="all", **more):
    return {"verdict": "passed", "sizes": sizes, **more}


def verdict(name, **more):
    return {"verdict": name, **more}


@pytest.mark.parametrize(
    ("better", "worse", "private"),
    [
        (passed(None), verdict("inconclusive"), True),
        (verdict("inconclusive"), verdict("no-coupling"), True),
        (passed(), passed(10**6), True),
        (passed(9), passed(8), True),
        (passed(0), passed(None), True),
        (passed(), passed(from_size=2), True),
        (passed(), passed(refuses_sizes=True), True),
        (passed(delta=1e-12), passed(delta=1.01e-12), True),
        (passed(delta=0.0), passed(delta=1e-300), True),
        (passed(delta=0.5), passed(), True),
        (passed(warns=True), passed(), True),
        (verdict("violated"), verdict("no-coupling"), False),
        (verdict("no-coupling"), verdict("inconclusive"), False),
        (verdict("inconclusive"), passed(), False),
        (verdict("within-budget", every_size=True), verdict("overspent", every_size=True), True),
        (verdict("overspent", every_size=False), verdict("inconclusive", every_size=False), False),
        (verdict("overspent", every_size=True), verdict("overspent", every_size=False), False),
    ],
)
def test_what_is_weaker(better, worse, private):
    assert [len(each) for each in changes(better, worse, private)] == [1, 0]
    assert [len(each) for each in changes(worse, better, private)] == [0, 1]
    assert changes(better, better, private) == changes(worse, worse, private) == ([], [])


def test_a_weaker_row_fails_by_name():
    with pytest.raises(AssertionError, match=r"noisy_max .* sizes was all, and is 39"):
        assert_holds("benchmarks/noisy_max", passed(39))
