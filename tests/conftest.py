"""Fixtures that every package's tests share."""

import gc
import os
import signal
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from dpcheck.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A process of tests holds millions of objects, and each full collection of garbage takes a second.
gc.set_threshold(50_000, 10, 20)


def pytest_runtest_teardown():
    """Collect the test's own garbage, which is quick. Each of Z3's contexts holds megabytes."""
    gc.collect(generation=1)


def pytest_collection_modifyitems(items):
    """The black box forks for every check, which costs least while the process is still small."""
    items.sort(key=lambda item: item.path.parent.name != "blackbox")


def _folder_named_by(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def real_data():
    """`real_data(name)` is a file of real census data, from the folder DPCHECK_TEST_DATA."""
    return lambda name: _folder_named_by("DPCHECK_TEST_DATA") / name


@pytest.fixture(scope="session")
def checkout():
    """`checkout(variable)` is the checkout that an environment variable names."""
    return _folder_named_by


@pytest.fixture(scope="session")
def cli():
    """`cli(*args)` runs the root command in this process, and returns click's result."""
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args])


@pytest.fixture
def default_signals():
    """The usual actions, here and in new processes, even under `nohup` or in the background."""
    usual = dict.fromkeys((signal.SIGTERM, signal.SIGHUP), signal.SIG_DFL)
    usual[signal.SIGINT] = signal.default_int_handler
    before = {number: signal.signal(number, action) for number, action in usual.items()}
    yield
    for number, action in before.items():
        signal.signal(number, action)


@pytest.fixture(autouse=True)
def tests_before_proofs(request, monkeypatch):
    """The tests of the pointwise engine get its whole plan, unless they ask for a proof."""
    if request.path.parent.name in ("kernel", "proof", "search", "tester"):
        monkeypatch.setattr("dpcheck.setup.options.PROOF_EFFORT", 0.0)
