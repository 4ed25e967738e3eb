"""The built-in 2020 config, and a config that finds its strategy in its own checkout."""

import numpy as np
import pytest

import das_adapter
from das_adapter.config.fit import fitted_keeps
from das_adapter.config.model import Ordering
from das_adapter.config.production import orderings
from das_adapter.config.spine import spine_rules
from das_adapter.job import Job
from das_adapter.topdown.v2020.plan import query_rows
from dpcheck.errors import InputError

STRATEGIES = """
from fractions import Fraction

class Plan:
    def make(self, levels):
        return {
            "DPqueries": dict(zip(levels, [("total", "numraces", "detailed")] * len(levels))),
            "queriesprop": dict(zip(levels, [(Fraction(1, 3),) * 3] * len(levels))),
        }

class Passes:
    def make(self, levels):
        own = {"L2QO": {0: {0: ("numraces",), 1: ("total", "detailed")}}, "RQO": {0: ("detailed",)}}
        return dict(zip(levels, [own] * len(levels)))

class StrategySelector:
    strategies = {"plan": Plan}

class QueryOrderingSelector:
    query_orderings = {"passes": Passes}
"""
CONFIG = """
[geodict]
geolevel_names = County,State,US
[budget]
privacy_framework = zcdp
global_scale = 1
geolevel_budget_prop = 1/3,1/3,1/3
strategy = plan
query_ordering = passes
[constraints]
theInvariants.State = tot
theConstraints.State = total
"""


@pytest.fixture
def config(tmp_path):
    for name, text in [
        ("programs/strategies/strategies.py", STRATEGIES),
        ("configs/a.ini", CONFIG),
    ]:
        (path := tmp_path / "das/source" / name).parent.mkdir(parents=True)
        path.write_text(text)
    return path


def test_a_config_alone_finds_its_strategy_and_its_algorithm(config, tmp_path):
    (tmp_path / "mine.ini").write_text(f"[DEFAULT]\nINCLUDE = {config}\n")
    for path in (config, tmp_path / "mine.ini"):
        job = Job(config=path, down_to="county")
        passes = (("numraces",), ("total", "detailed"))
        assert orderings(job.config, job.census) == [Ordering(passes, passes, (("detailed",),))] * 3
    result = das_adapter.run(config=config, down_to="county", seed=1)
    assert "2020" in result.engine and result.persons == result.census.persons


def test_a_choice_that_cannot_be_kept_is_refused(config, tmp_path):
    with pytest.raises(InputError, match=r"\(strategy\): a config with a strategy is for the 2020"):
        das_adapter.run(config=config, algorithm=2018)
    with pytest.raises(InputError, match="must be 2018 or 2020, not 2010"):
        das_adapter.run(algorithm=2010)
    config.write_text(CONFIG.replace("= passes", "= other"))
    with pytest.raises(InputError, match="has no query ordering other"):
        das_adapter.run(config=config, down_to="county")
    with pytest.raises(InputError, match="lies in no checkout"):
        das_adapter.run(config=config.rename(tmp_path / "moved.ini"))


@pytest.mark.parametrize(
    ("name", "label", "alike"),
    [
        ("hhinstlevels", "hhgq=nursing facility", 4 * 252),
        ("numraces", "race=White+Black+AIAN", 20 * 32),
        ("majorraces", "race=White+Black", 57 * 32),
        ("cenrace11cats", "race=Black+AIAN", 32),
        ("cenrace11cats", "race=White+NHPI", 53 * 32),
    ],
)
def test_groupings(name, label, alike):
    census = Job(algorithm=2020, down_to="state").census
    rows = query_rows(census, fitted_keeps((name,), census, ""))
    cell = next(c for c in range(census.cells) if label in census.describe_cell(c).split(", "))
    assert np.sum(rows == rows[cell]) == alike


@pytest.mark.parametrize("variable", ["DAS_2020_HOME", "DAS_DHC_HOME"])
def test_the_built_in_config_is_the_productions(checkout, variable):
    path = next(checkout(variable).glob("*/configs/production/pl94/person_US.ini"))
    jobs = Job(config=path), Job(algorithm=2020)
    theirs, ours = (
        (
            [(each.level.name, each.query.name, each.exact) for each in job.config.allocations()],
            [({*level.invariants}, {*level.constraints}) for level in job.config.levels],
            {*spine_rules(job.config).tribal_codes},
        )
        for job in jobs
    )
    assert theirs == ours
    runs = [job.engine.run(job.original, np.random.default_rng(1)) for job in jobs]
    assert np.array_equal(runs[0].counts, runs[1].counts) and runs[0].warnings == ()


def test_the_other_production_configs(checkout, real_data):
    folder = next(checkout("DAS_DHC_HOME").glob("*/configs/production"))
    data = real_data("perry-county-2010-ppmf.csv")
    job = Job(config=folder / "pl94/person_PR.ini", data=data)
    assert [level.shares[0] * 4099 for level in job.spine.levels[:4]] == [689 + 695, 0, 0, 772]
    assert job.engine.run(job.original, None).persons == 10_588
    with pytest.raises(InputError, match="for one state, and the data has 2"):
        das_adapter.run(config=folder / "pl94/person_PR.ini")
    for name in ("pl94/unit_US.ini", "dhc/person_US.ini"):
        with pytest.raises(
            InputError, match=r"\(schema\): the embedded TopDown protects the persons"
        ):
            das_adapter.run(config=folder / name)
