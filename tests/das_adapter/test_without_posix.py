"""Workers and trials on a Python that lacks what Windows lacks."""

import signal
import sys

import pytest

from das_adapter.trials.store import open_store
from das_adapter.workers import start_workers
from dpcheck.errors import InputError


def test_workers_need_no_signal_masks(monkeypatch):
    monkeypatch.delattr(signal, "pthread_sigmask")
    monkeypatch.delattr(signal, "SIGHUP")
    # The pool's own helper, which on Windows is started in another way.
    monkeypatch.setattr("joblib.externals.loky.backend.resource_tracker._HAVE_SIGMASK", False)
    monkeypatch.setattr("multiprocessing.resource_tracker._HAVE_SIGMASK", False)
    with start_workers([1, 2, 3], 2, None) as workers:
        assert workers.submit(sum).result() == 6


def test_a_trial_folder_is_locked_without_fcntl(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with open_store(tmp_path, {}, 7, overwrite=False) as store:
        store.put("done", {"runs": 3})
        with (
            pytest.raises(InputError, match="another command is using"),
            open_store(tmp_path, {}, 7, overwrite=True),
        ):
            pass
    with open_store(tmp_path, {}, None, overwrite=False) as store:
        assert (store.seed, store["done"]) == (7, {"runs": 3})
    assert (tmp_path / "lock").read_bytes() == b""
