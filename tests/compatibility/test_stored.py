"""What earlier versions wrote still opens: extracted modules, and validation folders.

The files in each `version_*` are that version's own output. They are never edited or made again.
"""

import json
import shlex
import shutil
from pathlib import Path

import pytest

import extract
from support.sources import imported, outcome

KEPT = Path(__file__).parent
MODULES = {
    "version_1_0_0/validation/das_core_extracted.py": ([5] * 30, 1.0, 2.0),
    "version_1_0_0/das_core_gaussian.py": ([5] * 30, 0.1, 2.0),
    "version_1_0_0/looping.py": ([5] * 3, 0.1, 2.0),
    "version_1_0_0/everything.py": ([5, 6, 7],),
    "version_1_1_0/validation/das_core_gaussian_extracted.py": ([5] * 30, 0.1, 2.0),
    "version_1_1_0/everything.py": ([5, 6, 7],),
}


@pytest.mark.parametrize(("file", "arguments"), MODULES.items())
def test_a_module_is_read_back_to_what_it_does(file, arguments):
    text = (KEPT / file).read_text()
    recovered, runs = extract.recover(text, file), vars(imported(text))[extract.function_name(text)]
    for seed in range(4):
        assert not outcome(runs, arguments, seed)[0].startswith("raises")
        assert outcome(recovered, arguments, seed) == outcome(runs, arguments, seed)


def test_the_modules_cover_every_sampler():
    carried = extract.sampler_names(imported((KEPT / "version_1_0_0/everything.py").read_text()))
    assert set(carried) == {"bernoulli", "discrete_gaussian", "geometric", "laplace"}


def is_within(old, new):
    """Whether `new` has all that `old` has, with the same values."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return new == (pytest.approx(old) if isinstance(old, float) else old)


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {key for k, item in value.items() for key in (path + k, *keys(item, f"{path}{k}."))}
    return set()


@pytest.mark.parametrize("version", ["version_1_0_0", "version_1_1_0"])
def test_a_validation_folder_resumes_whole(version, cli, tmp_path, monkeypatch):
    shutil.copytree(KEPT / version, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    old = json.loads(Path("validation/result.json").read_text())
    records = {path: path.stat().st_ino for path in Path("validation/trials").glob("record-*")}
    command = [*shlex.split(old["reproduce"])[1:], "--jobs", 1, "--out", "validation", "--json"]

    done = cli(*command)
    assert done.exit_code == 0, done.output
    new = json.loads(done.stdout)
    assert keys(old) - keys(new) == set()
    assert new["fingerprint"] == old["fingerprint"]
    assert [stage["verdict"] for stage in new["stages"]] == [s["verdict"] for s in old["stages"]]
    in_words = {"seconds", "reason", "warnings"}
    for key in old["trials"].keys() - in_words:
        assert is_within(old["trials"][key], new["trials"][key]), key
    assert {path: path.stat().st_ino for path in records} == records  # nothing was run again

    command[command.index("validate")] = "trials"
    Path("validation/result.json").unlink()
    Path("validation/report.html").unlink()
    longer = json.loads(cli(*command, "--trials", 3).stdout)
    assert (longer["p_values"][:2], len(longer["p_values"])) == (old["trials"]["p_values"], 3)
