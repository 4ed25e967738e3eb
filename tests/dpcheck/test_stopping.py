"""Signals: what is half written goes, the process still ends, and the caller's handlers stay."""

import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from dpcheck.files import scratch_folder, staged_folder, write_text
from dpcheck.stopping import Terminated, raising_on_signals

SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
WRITER = """
import signal, sys
from pathlib import Path
from dpcheck.files import scratch_folder, staged_folder

with scratch_folder(".") as spare, staged_folder(Path("a/b"), ["x"], overwrite=False) as scratch:
    (spare / "x").touch(), (scratch / "x").touch()
    signal.raise_signal(int(sys.argv[1]))
"""

pytestmark = pytest.mark.usefixtures("default_signals")


def handlers():
    return [signal.getsignal(number) for number in SIGNALS]


@pytest.mark.parametrize("number", SIGNALS)
def test_a_program_that_calls_us_tidies_up_and_then_dies_of_the_signal(tmp_path, number):
    command = [sys.executable, "-c", WRITER, str(number.value)]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == -number
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", SIGNALS)
def test_a_command_tidies_up_and_exits_as_a_shell_expects(cli, monkeypatch, tmp_path, number):
    before = handlers()
    monkeypatch.setattr(
        "das_adapter.census.synthetic.open_packed", lambda path: signal.raise_signal(number)
    )
    result = cli("das", "synthesize", "--out", tmp_path / "new" / "sample.dat")
    assert (result.exit_code, result.stderr) == (128 + number, "Interrupted.\n")
    assert list(tmp_path.iterdir()) == []
    assert handlers() == before


def test_scratch_is_private_and_output_has_the_usual_mode(tmp_path):
    with scratch_folder() as spare, staged_folder(tmp_path, ["x"], overwrite=False) as scratch:
        assert [stat.S_IMODE(folder.stat().st_mode) for folder in (spare, scratch)] == [0o700] * 2
        (scratch / "x").touch()
    (tmp_path / "plain").touch()
    assert (tmp_path / "x").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_the_callers_own_handlers_are_left_alone(tmp_path):
    seen = []
    signal.signal(signal.SIGTERM, lambda number, frame: seen.append(number))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    before = handlers()
    with staged_folder(tmp_path, ["x"], overwrite=False) as scratch:
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGHUP)
        (scratch / "x").touch()
    assert (seen, handlers()) == ([signal.SIGTERM], before)
    assert (tmp_path / "x").exists()


def test_another_thread_can_write(tmp_path):
    with ThreadPoolExecutor() as threads:
        threads.submit(write_text, tmp_path / "x", "text", overwrite=False).result()
    assert (tmp_path / "x").read_text() == "text"


def test_more_signals_do_not_cut_the_tidying_short():
    tidied = False
    with pytest.raises(Terminated) as stop, raising_on_signals():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            for number in SIGNALS:
                signal.raise_signal(number)
            tidied = True
    assert (tidied, stop.value.number) == (True, signal.SIGTERM)


def test_a_swallowed_signal_is_not_lost_and_the_next_one_is_heard():
    with pytest.raises(Terminated) as stop, raising_on_signals():
        for number in (signal.SIGTERM, signal.SIGHUP):
            with suppress(Terminated):
                signal.raise_signal(number)
    assert stop.value.number == signal.SIGHUP


def test_a_signal_does_not_split_a_set_of_files(tmp_path, monkeypatch):
    def replace_and_signal(path, target):
        path.rename(target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", replace_and_signal)
    with pytest.raises(KeyboardInterrupt), staged_folder(tmp_path, "xy", overwrite=False) as folder:
        (folder / "x").touch(), (folder / "y").touch()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["x", "y"]
