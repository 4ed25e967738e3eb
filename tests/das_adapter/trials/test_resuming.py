"""Whatever stops an experiment, the same call gives the result of an unbroken one."""

import errno
import json
import os
import shutil
import subprocess
from dataclasses import replace
from itertools import count
from pathlib import Path

import psutil
import pytest

from das_adapter.core_mechanism import Extracted, OriginalGeometric
from das_adapter.trials import batches, schedule
from das_adapter.trials.experiment import trials_of
from dpcheck.errors import InputError
from support.trial_subjects import (
    FEW,
    SMALL,
    child_command,
    subject,
    untimed,
    wait_until,
    waiting_workers,
)

TINY = replace(FEW, runs=2)


def run(folder, design=SMALL, what=None, **options):
    return untimed(trials_of(what or subject(), design, folder=folder, jobs=1, **options))


@pytest.fixture(scope="module")
def unbroken():
    return run(None, seed=7)


def interrupt_after(steps):
    calls = count()

    def progress(done, total):
        assert 0 <= done <= total
        if next(calls) == steps:
            raise KeyboardInterrupt

    return progress


def test_ctrl_c_again_and_again(tmp_path, unbroken, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, seed=7, progress=interrupt_after(0))
    for most in (3, 5, 2, 4, 9, 3):
        monkeypatch.setattr(schedule.Pace, "batch_runs", most)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, progress=interrupt_after(8))
    assert run(tmp_path) == unbroken
    assert not list(tmp_path.glob("runs-*"))


def test_a_full_disk_and_damaged_files(tmp_path, unbroken, monkeypatch):
    write = Path.write_bytes

    def fill_up(path, content):
        if "replacement" in path.name and path.suffix == ".npz":
            write(path, content[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        with pytest.raises(OSError, match=r"No space left.*the same command resumes"):
            run(tmp_path, seed=7)
    batch, record = next(tmp_path.glob("runs-*")), tmp_path / "record-raw-original-0.json"
    batch.write_bytes(batch.read_bytes()[:-30])
    record.write_text(record.read_text().replace('"draws": ', '"draws": 1'))
    assert run(tmp_path) == unbroken


def test_a_kill_leaves_no_worker_and_no_lock(tmp_path):
    folder = tmp_path / "work"
    command, environment = child_command(folder, seed=7, jobs=2, stall=True)
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as child:
        try:
            worker = psutil.Process(wait_until(lambda: waiting_workers(folder))[0])
            with pytest.raises(InputError, match="another command is using"):
                run(folder, FEW, overwrite=True)
        finally:
            child.kill()

    def gone():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(gone)
    assert run(folder, FEW) == run(None, FEW, seed=7)


def test_trials_can_be_raised_and_finished_ones_are_kept(tmp_path, unbroken):
    fewer = run(tmp_path, replace(SMALL, trials=2), seed=7)
    first = (tmp_path / "record-trial-0.json").stat()
    assert run(tmp_path) == unbroken
    assert (tmp_path / "record-trial-0.json").stat().st_ino == first.st_ino
    assert run(tmp_path, replace(SMALL, trials=2)) == fewer


def test_raising_trials_takes_a_tiny_p_value_deeper(tmp_path):
    class Half(OriginalGeometric):
        def __call__(self, counts, budget, sensitivity, rng):
            return super().__call__(counts, 2 * budget, sensitivity, rng)

    what, design = subject(Half(), towns=2), replace(SMALL, permutations=399, scale_errors=(0.5,))
    assert run(tmp_path, replace(design, trials=1), what, seed=7)["p_values"] == [1 / 4000]
    raised = run(tmp_path, replace(design, trials=2), what)
    assert raised == run(None, replace(design, trials=2), what, seed=7)
    assert raised["p_values"][0] < 1 / 4000


def test_the_width_of_a_block_does_not_matter(unbroken, monkeypatch):
    monkeypatch.setattr(batches, "BLOCK_COLUMNS", 200)
    assert run(None, replace(FEW, runs=SMALL.runs), seed=7)["p_values"] == unbroken["p_values"][:1]


def test_another_experiments_folder_is_refused(tmp_path):
    seed = run(tmp_path, TINY)["seed"]
    other = subject(OriginalGeometric("other"))
    for cause, options in {
        "mechanism": {"design": TINY, "what": other},
        "number of runs": {"design": replace(TINY, runs=3)},
        "seed": {"design": TINY, "seed": seed + 1},
    }.items():
        with pytest.raises(InputError, match=f"holds trials with another {cause}"):
            run(tmp_path, **options)
    (tmp_path / "notes.txt").write_text("mine")
    assert run(tmp_path, TINY, other, seed=3, overwrite=True) == run(None, TINY, other, seed=3)
    assert (tmp_path / "notes.txt").read_text() == "mine"

    manifest = tmp_path / "experiment.json"
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        run(tmp_path, TINY, other)
    manifest.unlink()
    with pytest.raises(InputError, match="missing or damaged"):
        run(tmp_path, TINY, other)


def test_a_folder_of_format_version_1_resumes(tmp_path):
    """It was interrupted with one trial done, and the first runs of the next."""
    shutil.copytree(Path(__file__).with_name("folder_version_1"), tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "record-trial-0.json").read_text())["record"]
    result = run(tmp_path, replace(SMALL, trials=2, runs=2), subject(towns=2))
    assert (result["seed"], result["ks_p_values"][0]) == (5, stored["uniform"])
    assert len(result["p_values"]) == 2


def test_a_mechanism_that_fails_leaves_nothing(tmp_path):
    broken = Extracted("def noise(counts, budget, sensitivity, rng): return 1 / 0", "noise")
    with pytest.raises(InputError, match="ZeroDivisionError"):
        run(tmp_path / "out" / "trials", what=subject(broken))
    assert not list(tmp_path.iterdir())
