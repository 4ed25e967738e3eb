from fractions import Fraction

import pytest

from das_adapter.config import read_config, require_valid, with_strategy
from dpcheck.errors import InputError

CONSTANTS = """
class Names:
    QUERIES = "DPqueries"
    SHARES = "queries" + "prop"
    LEVELS = "geolevel_names"
CC = Names()
"""
STRATEGIES = """
from collections import defaultdict
from fractions import Fraction as Fr
from names import CC
raise SystemExit("this module must not be run")

class Base:
    levels = "Block", "US"

class Plan(Base):
    def make(self, levels):
        plan = defaultdict(lambda: defaultdict(dict))
        plan.update({CC.LEVELS: levels if levels else self.levels})
        for level in plan[CC.LEVELS]:
            plan[CC.QUERIES][level] = ("detailed", "votingage * cenrace")
            if level == "US":
                plan[CC.SHARES][level] = tuple(Fr(n, 4) for n in (1, 3))
            else:
                plan[CC.SHARES][level] = (Fr(1, 2),) * 2
        return plan

class StrategySelector:
    strategies = {"plan": Plan}
"""
BUDGET = "[budget]\nprivacy_framework=zcdp\nglobal_scale=2\nstrategy=plan\n"
LEVELS = "geolevel_budget_prop=1/5,4/5\n[geodict]\ngeolevel_names=Block,US\n"


def load(folder, config, strategies=STRATEGIES):
    code = folder / "source/programs/strategies"
    code.mkdir(parents=True)
    (code / "strategies.py").write_text(strategies)
    (folder / "source/names.py").write_text(CONSTANTS)
    (folder / "das.ini").write_text(config)
    return with_strategy(read_config(folder / "das.ini"), folder)


def test_a_strategy_gives_the_query_shares(tmp_path):
    config = require_valid(load(tmp_path, BUDGET + LEVELS))
    assert [share.exact * 80 for share in config.allocations()] == [3, 1, 8, 8]
    assert config.levels[0].queries[0].keeps == ("voting_age", "race")
    with pytest.raises(InputError, match="--das-home"):
        require_valid(read_config(tmp_path / "das.ini"))


def test_without_levels_it_gives_the_budget_and_the_config_can_override_a_query(tmp_path):
    config = require_valid(load(tmp_path, BUDGET + "Block_detailed = 5/2"))
    assert config.total.exact == 4
    assert [share.exact * 4 for share in config.allocations()] == [3, 1, 2, 10]
    assert "--das-home" in read_config(tmp_path / "das.ini").unsettled


@pytest.mark.parametrize(
    "statement",
    [
        "open('made', 'w')",
        "import os",
        "().__class__",
        "while True: pass",
        "'x' * 10000000000",
        "sum(range(10000000000))",
        "Fr('x')",
        "plan[CC.SHARES]['US'] = (0.25, 0.75)",
        "plan[CC.SHARES]['US'] = ()",
    ],
)
def test_what_is_not_plain_data_is_refused(tmp_path, monkeypatch, statement):
    monkeypatch.chdir(tmp_path)
    strategies = STRATEGIES.replace("return plan", f"{statement}\n        return plan")
    with pytest.raises(InputError, match="cannot read plan"):
        load(tmp_path, BUDGET + LEVELS, strategies)
    assert not (tmp_path / "made").exists()


def test_a_table_that_is_changed_after_it_is_written_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read plan"):
        load(tmp_path, BUDGET, STRATEGIES + "StrategySelector.strategies['plan'] = Base")


@pytest.mark.parametrize(
    ("variable", "name", "rho", "queries"),
    [
        ("DAS_2020_HOME", "pl94/person_US.ini", Fraction(542, 339) ** 2, 65),
        ("DAS_DHC_HOME", "dhc/person_US.ini", Fraction("4.9622"), 80),
        ("DAS_DHC_HOME", "dhc/unit_US.ini", Fraction("7.7005"), 80),
    ],
)
def test_the_production_budgets(checkout, variable, name, rho, queries):
    home = checkout(variable)
    path = next(home.glob(f"*/configs/production/{name}"))
    shares = require_valid(with_strategy(read_config(path), home)).allocations()
    assert (sum(share.exact for share in shares), len(shares)) == (rho, queries)
