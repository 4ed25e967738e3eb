"""Fixtures for the tests of the tester and its benchmarks."""

import pytest

from dpcheck.search.refute import investigation


@pytest.fixture
def unexplained(monkeypatch):
    """A finding is not shrunk or measured, which takes longer than making it."""
    monkeypatch.setattr(
        investigation, "investigate", lambda failure, *_: [investigation.Finding(failure)]
    )
