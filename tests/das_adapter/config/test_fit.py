from fractions import Fraction

import pytest

from das_adapter.census.read import read_census
from das_adapter.census.synthetic import synthetic_census
from das_adapter.config import (
    builtin_config,
    fit_to_census,
    read_config,
    require_valid,
    to_ini,
    with_epsilon,
)
from dpcheck.errors import InputError
from stats.accounting import epsilon_at_delta
from support.configs import ZCDP, write_config


def shape(config):
    return [
        (
            level.name,
            level.share.exact,
            [(query.keeps, query.share.exact) for query in level.queries],
        )
        for level in config.levels
    ]


def own_table(folder, attributes):
    path = folder / "own.csv"
    path.write_text("Region,Town,Sex,cenrace,detailed\nN,a,f,1,x\nN,b,m,2,y\nS,c,f,2,x\n")
    return read_census(path, geography=["Region", "Town"], attributes=attributes)


def test_the_builtin_config_for_1940_has_the_stock_shape(tmp_path):
    config = require_valid(builtin_config(synthetic_census()))
    assert shape(config) == shape(read_config(write_config(tmp_path)))
    (tmp_path / "again.ini").write_text(to_ini(config))
    again = read_config(tmp_path / "again.ini")
    assert [level.constraints for level in again.levels] == [
        (),
        ("total", "hhgq_total_lb", "hhgq_total_ub"),
        (),
        ("hhgq_total_lb", "hhgq_total_ub"),
    ]


@pytest.mark.parametrize(
    "attributes", [["Sex"], ["Sex", "cenrace"], ["detailed", "Sex", "cenrace"]]
)
def test_the_builtin_config_fits_a_table_of_ones_own(tmp_path, attributes):
    census = own_table(tmp_path, attributes)
    config = fit_to_census(require_valid(builtin_config(census)), census)
    assert sum(share.exact for share in config.allocations()) == config.total.exact
    assert [level.constraints for level in config.levels] == [("total",), (), ()]
    assert len(config.levels[0].queries) == (3 if len(attributes) > 1 else 1)


def test_names_are_matched_to_the_columns(tmp_path):
    census = own_table(tmp_path, ["Sex", "cenrace", "detailed"])
    changes = {"geolevel_budget_prop": "0.2,0.3,0.5", "DPqueries": "total, CENRACE * sex"}
    config = read_config(write_config(tmp_path, levels="town,region,US", **changes))
    fitted = fit_to_census(config, census)
    assert [level.name for level in fitted.levels] == [level.name for level in census.levels]
    names = tuple(attribute.name for attribute in census.attributes)
    assert [query.keeps for query in fitted.levels[0].queries] == [(), names[:2], None]


def test_levels_above_a_cut_share_the_whole_budget_and_keep_the_invariants(tmp_path):
    extra = "theInvariants.Enumdist: gqhh_vect"
    path = write_config(tmp_path, geolevel_budget_prop="0.1,0.2,0.3,0.4", extra=extra)
    fitted = fit_to_census(read_config(path), synthetic_census(down_to="county"))
    assert [level.share.exact * 6 for level in fitted.levels] == [1, 2, 3]
    assert fitted.levels[-1].invariants == ("gqhh_vect",)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"levels": "Block,County,State,US"},
            "line 2.*the data has nation, state, county, enumdist",
        ),
        ({"levels": "State,US", "geolevel_budget_prop": ".5,.5"}, "--down-to state"),
        ({"DPqueries": "hhgq, sex"}, "line 8.*sex needs an attribute"),
        ({"detailedprop": None, "queriesprop": ".5,.5"}, "needs the detailed query"),
    ],
)
def test_a_config_for_other_data_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        fit_to_census(read_config(write_config(tmp_path, **changes)), synthetic_census())


def test_epsilon_replaces_the_total_as_written(tmp_path):
    config = read_config(write_config(tmp_path, epsilon_budget_total="$DPCHECK_UNSET"))
    assert require_valid(with_epsilon(config, 0.1)).total.exact == Fraction(1, 10)
    for bad in ("0", "-1", "much", "$X", float("nan")):
        with pytest.raises(InputError, match="--epsilon"):
            with_epsilon(config, bad)


def test_under_zcdp_epsilon_becomes_a_rho(tmp_path):
    config = with_epsilon(read_config(write_config(tmp_path, **ZCDP)), "4")
    assert 3.9999 < epsilon_at_delta(config.total.exact) <= 4
