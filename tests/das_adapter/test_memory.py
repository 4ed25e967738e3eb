"""A job that will not fit is refused before its counts are laid out."""

import tracemalloc

import pytest

from das_adapter import memory
from das_adapter.census.limits import Outline
from das_adapter.job import Job
from dpcheck.errors import InputError
from support.census_files import save


def table(path, towns, values):
    rows = (f"{n % towns // 10},{n % towns},{n % values},{n * 7 % values}" for n in range(600))
    return save(path, ["region,town,male,female", *rows])


@pytest.mark.parametrize("command", ["run", "audit", "trials", "validate"])
def test_counts_given_as_attributes_are_refused_at_once(cli, tmp_path, command):
    flags = ("--geography", "region,town", "--attributes", "male,female", "--out", tmp_path / "out")
    done = cli("das", command, "--data", table(tmp_path / "data", 500, 600), *flags)
    assert (done.exit_code, (tmp_path / "out").exists()) == (2, False)
    for part in ("500 units (town) of 360,000 cells (male 600 x female 600)", "GB", "--count"):
        assert part in done.stderr


def test_the_advice_of_a_refusal_works(monkeypatch):
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "1.6")
    job = Job()
    with pytest.raises(InputError, match=r"in 8 processes, .* Pass --jobs 3\."):
        job.processes(8, None, 100)
    assert job.processes(3, None, 100) == 3
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    assert job.processes(None, None, 100) == 3
    with pytest.raises(InputError, match=r"Pass fewer --runs\. .* DPCHECK_MEMORY_GB=3"):
        job.processes(1, None, 5000)
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "3")
    assert job.processes(1, None, 5000) == 1
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "lots")
    with pytest.raises(InputError, match="expected a number of gigabytes"):
        job.processes(1, None)


def test_a_census_too_large_for_the_machine(monkeypatch):
    monkeypatch.setattr(memory, "_machine_bytes", lambda: 16e9)
    outline = Outline("f", {"nation": 1, "tract": 9000, "block": 250_000}, {"a": 2016}, 900, False)
    with pytest.raises(InputError, match=r"this machine has 16.0 GB\. .*--down-to tract"):
        memory.require_room(outline)


def test_the_workers_of_one_run_do_not_each_hold_the_nation(monkeypatch):
    monkeypatch.setattr(memory, "_machine_bytes", lambda: 12e9)
    levels = {"nation": 1, "state": 51, "block_group": 250_000, "block": 5_900_000}
    outline = Outline("f", levels, {"a": 2016}, 300, False, filled=71_000_000)
    assert memory.processes_that_fit(outline, 8, is_spread=True) == 8
    with pytest.raises(InputError, match="Pass --jobs 1"):
        memory.require_room(outline, processes=2)


def test_the_estimate_covers_what_a_run_allocates(tmp_path):
    data = table(tmp_path / "data", 200, 30)
    options = {"geography": ["region", "town"], "attributes": ["male", "female"]}
    first = Job(data=table(tmp_path / "small", 20, 4), **options)
    first.engine.run(first.replacement, None)  # loads the code, which every process has
    tracemalloc.start()
    try:
        job = Job(data=data, **options)
        job.engine.run(first.replacement, None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 < (memory.needed_bytes(Outline.of(job.census, "")) - memory.PROCESS_BYTES) / peak < 3
