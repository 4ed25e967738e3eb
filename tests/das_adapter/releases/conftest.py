"""The 2020 releases with their TopDown: our miniature, and each checkout that a variable names."""

import pytest

from das_adapter.releases.child import close_children
from support.later_das import VARIABLES
from support.real_2020 import PL94_CONFIG, write_country, write_whole_miniature


@pytest.fixture(scope="session")
def country(tmp_path_factory):
    return write_country(tmp_path_factory.mktemp("data") / "country.csv")


@pytest.fixture(scope="session")
def miniature_2020(tmp_path_factory):
    return write_whole_miniature(tmp_path_factory.mktemp("das"))


@pytest.fixture(scope="module", params=["miniature", "redistricting", "dhc"])
def whole(request, checkout, miniature_2020, country):
    """The inputs for a run of the made-up country through a release."""
    home = miniature_2020 if request.param == "miniature" else checkout(VARIABLES[request.param])
    yield {"das_home": home, "config": home / "source" / PL94_CONFIG, "data": country}
    close_children()
