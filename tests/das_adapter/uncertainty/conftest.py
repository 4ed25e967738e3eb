"""A small made-up country, and one run of it."""

import pytest

from das_adapter import run
from support.real_2020 import write_country


@pytest.fixture(scope="package")
def country(tmp_path_factory):
    """The true data, and the folder of its run."""
    folder = tmp_path_factory.mktemp("country")
    data = write_country(folder / "country.csv")
    run(data=data, algorithm=2020, mechanism="original", seed=1, tables=True, out=folder / "run")
    return data, folder / "run"


@pytest.fixture
def areas(tmp_path):
    """Two areas that overlap. The second is given by a tract, and by one of its blocks again."""
    rows = (
        "010010001001000,North\n440070001001001,North\n44007000100,=South\n440070001001000,=South"
    )
    (tmp_path / "areas.csv").write_text(f"GEOID,area\n{rows}\n010010002001000,\n")
    return tmp_path / "areas.csv"
