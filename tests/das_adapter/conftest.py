"""Fixtures for the adapter's tests."""

from dataclasses import replace

import pytest

from das_adapter.trials.design import Design


@pytest.fixture
def blunt_trials(monkeypatch):
    """Few raw draws and no power curve to speak of: enough for `different`, never `equivalent`."""

    def blunt(*sizes, **more):
        return replace(Design(*sizes, **more), scale_errors=(0.5,), control_trials=1)

    monkeypatch.setattr("das_adapter.trials.experiment.Design", blunt)
    monkeypatch.setattr(Design, "raw_draws", 3_000)
