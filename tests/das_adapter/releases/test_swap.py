"""The swap, on the miniature DAS and, where DAS_E2E_HOME is set, on the real one."""

import importlib.util
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from das_adapter.census.model import Format
from das_adapter.core_mechanism import OriginalGeometric
from das_adapter.job import Job
from das_adapter.releases import recognise
from das_adapter.releases.child import close_children
from das_adapter.releases.release import SwapError
from dpcheck.errors import InputError
from support.releases import MINIATURE, KeyedNoise, NoNoise, copy_of, inputs, snapshot

CENSUS, CONFIG = inputs()
ENGINE_FILE = "programs/engine/topdown_engine.py"
CALL = "noisy, variance = primitives.geometric_mechanism(true, epsilon, 2.0, np.random)"


@pytest.fixture(params=["miniature", "real"])
def home(request, checkout):
    return MINIATURE if request.param == "miniature" else checkout("DAS_E2E_HOME")


@pytest.fixture
def changed(tmp_path):
    """An engine on a miniature whose call at the seam is followed by one more line."""

    def engine(line):
        home = copy_of(MINIATURE, tmp_path / "das", ENGINE_FILE, CALL, f"{CALL}; {line}")
        return recognise(home).engine(CENSUS, CONFIG)

    yield engine
    close_children()


def test_without_noise_the_output_is_the_input_and_the_checkout_is_untouched(home):
    before = snapshot(home)
    protected = recognise(home).engine(CENSUS, CONFIG).run(NoNoise(), None)
    assert np.array_equal(protected.counts, CENSUS.counts)
    assert (protected.relaxed_steps, protected.warnings) == (0, ())
    assert snapshot(home) == before


def test_the_measurements_are_the_calls_that_the_mechanism_received(home):
    received = []

    class Listener(KeyedNoise):
        def __call__(self, counts, budget, sensitivity, rng):
            received.append((budget, sensitivity, counts.size))
            return super().__call__(counts, budget, sensitivity, rng)

    measured = recognise(home).engine(CENSUS, CONFIG).run(Listener(), None).measurements
    listed = [(m.budget, m.sensitivity, m.cells) for m in measured for _ in range(m.units)]
    assert sorted(listed) == sorted(received)
    assert len(received) == 3 * (1 + 2 + 3 + 6) + 1
    assert [(m.level, m.query, m.budget) for m in measured if m.spender == "engine"] == [
        (share.level.name, share.query.name, share.handed) for share in CONFIG.allocations()
    ]
    assert [(m.budget, m.cells) for m in measured if m.spender == "validator"] == [(1e-4, 1)]


def test_an_edited_checkout_is_another_job_and_a_moved_one_is_not(tmp_path):
    moved = copy_of(MINIATURE, tmp_path / "moved")
    edited = copy_of(MINIATURE, tmp_path / "edited", ENGINE_FILE, CALL, f"{CALL}; noisy += 1")
    here, there, other = (Job(das_home=home).fingerprint for home in (MINIATURE, moved, edited))
    assert here == there != other


def test_a_seed_repeats_a_run_in_another_process(home):
    engine = recognise(home).engine(CENSUS, CONFIG)
    first = engine.run(OriginalGeometric(), np.random.default_rng(1)).counts
    other = engine.run(OriginalGeometric(), np.random.default_rng(2)).counts
    close_children()
    again = pickle.loads(pickle.dumps(engine)).run(OriginalGeometric(), np.random.default_rng(1))
    assert np.array_equal(first, again.counts)
    assert not np.array_equal(first, other)
    assert first.sum() == CENSUS.persons
    assert first.min() >= 0


def test_the_releases_own_mechanism_runs_alone_and_in_the_engine(home):
    release = recognise(home)
    original = release.original(CONFIG)
    noisy, variance = original(np.full((20, 30), 7), 2.0, 2.0, None)
    assert variance == pytest.approx(2 * np.e / (np.e - 1) ** 2)
    assert noisy.shape == (20, 30)
    assert abs(noisy.mean() - 7) < 0.4  # seven standard errors: it cannot be seeded
    assert 0.4 < noisy.var() / variance < 2
    protected = release.engine(CENSUS, CONFIG).run(original, np.random.default_rng(0))
    assert "no seed repeats" in protected.warnings[0]
    assert protected.counts.sum() == CENSUS.persons
    assert not np.array_equal(protected.counts, CENSUS.counts)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("noisy += primitives.geometric_lrng(0.5, true.shape, np.random)", "original sampler"),
        ("noisy += np.random.geometric(0.5, true.shape)", "noise from elsewhere"),
        ("primitives.geometric_mechanism(true, epsilon, 2.0, None)", "config implies 0"),
    ],
)
def test_noise_from_elsewhere_or_an_extra_call_fails_the_run(changed, line, message):
    with pytest.raises(SwapError, match=message):
        changed(line).run(NoNoise(), None)


def test_a_validator_that_draws_nothing_fails_the_run(tmp_path):
    home = copy_of(MINIATURE, tmp_path / "das", "programs/validator.py", ".protect(", " and (")
    with pytest.raises(SwapError, match=r"validator's query called the mechanism 0 times.* 1$"):
        recognise(home).engine(CENSUS, CONFIG).run(NoNoise(), None)


def test_fractional_answers_and_other_budgets_are_warned_of(tmp_path):
    home = copy_of(MINIATURE, tmp_path / "das", ENGINE_FILE, "(true, epsilon,", "(true + 0.5, 9.0,")
    protected = recognise(home).engine(CENSUS, CONFIG).run(NoNoise(), None)
    assert "36 of the DAS's calls had true answers that are not whole" in protected.warnings[0]
    assert "was given epsilon 9.0" in protected.warnings[1]
    assert {m.budget for m in protected.measurements if m.spender == "engine"} == {9.0}


def test_the_description_names_the_solver(monkeypatch):
    monkeypatch.setenv("DPCHECK_SOLVER", "stand-in")
    description = recognise(MINIATURE).engine(CENSUS, CONFIG).description
    assert all(word in description for word in ("End-to-End", "Clarabel", "HiGHS"))


def test_an_unknown_folder_says_what_to_give(tmp_path):
    with pytest.raises(InputError, match=r"not a known DAS release.*census2020-das-e2e"):
        recognise(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        recognise(tmp_path / "missing")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "pandas" else find(name)
    )
    with pytest.raises(InputError, match=r"pandas: pip install 'dpcheck\[das\]'"):
        recognise(MINIATURE).engine(CENSUS, CONFIG)


def test_inputs_that_the_release_cannot_run_are_refused():
    release = recognise(MINIATURE)
    with pytest.raises(InputError, match="IPUMS 1940 file"):
        release.engine(replace(CENSUS, format=Format.PPMF), CONFIG)
    with pytest.raises(InputError, match="no zCDP"):
        release.engine(CENSUS, replace(CONFIG, framework="zcdp"))
    queries = tuple(
        replace(query, share=replace(query.share, value=Fraction(share), text=share))
        for query, share in zip(CONFIG.levels[0].queries, ("0.7", "0.2", "0.1"), strict=True)
    )
    levels = tuple(replace(level, queries=queries) for level in CONFIG.levels)
    with pytest.raises(InputError, match=r"gets 0\.9999999999999999"):
        release.engine(CENSUS, replace(CONFIG, levels=levels))
