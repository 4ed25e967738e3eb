import gzip
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from das_adapter.audit.assess import assess
from das_adapter.audit.pricing import OriginalPricer
from das_adapter.config import named_data_file, read_config, require_valid, to_ini
from dpcheck.errors import InputError
from support.configs import STOCK, VALIDATOR, ZCDP, config_text, line_of, write_config


def budgets(config):
    return [(a.level.name, a.query.keeps, a.exact, a.handed) for a in config.allocations()]


def test_levels_run_top_down_with_the_floats_that_the_das_computes(tmp_path):
    path = write_config(tmp_path, geolevel_budget_prop="0.1, 0.2, 0.3, 0.4", extra=VALIDATOR)
    config = require_valid(read_config(path))
    assert [level.name for level in config.levels] == ["nation", "state", "county", "enumdist"]
    exact = Fraction(2499 * 3 * 675, 10**8)
    margin = ("voting_age", "hispanic", "race")
    assert budgets(config)[7] == ("county", margin, exact, 0.675 * (0.2499 * 0.3))
    assert config.levels[1].constraints == ("total",)
    assert config.validator_budget.exact == Fraction(1, 10_000)
    assert config.total.place.line == line_of(path, "epsilon_budget_total")


def test_a_zcdp_config_hands_out_exact_fractions(tmp_path):
    config = require_valid(read_config(write_config(tmp_path, **ZCDP)))
    assert config.total.exact == Fraction(16, 9)
    assert config.allocations()[-1].handed == Fraction(16, 9 * 4 * 10)


def test_the_bureaus_config_is_read_unchanged(real_data, tmp_path):
    config = require_valid(read_config(real_data("E2E_1940_STANDALONE_CONFIG.ini")))
    assert budgets(config) == budgets(read_config(write_config(tmp_path)))
    assert config.levels[-1].invariants == ("gqhh_vect", "gqhh_tot")
    assert config.minimal_schema == ("hhgq",)


TEXT = "# Überblick\n" + config_text()
SAVED = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "cp1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n\r\n").encode(),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "title": ("Budget for the run: second draft\nMarch\n" + TEXT).encode(),
    "case": TEXT.upper().replace("[BUDGET]", "[ Budget ]:").encode(),
    "quoted": TEXT.replace("0.225, 0.675", '"0.225, 0.675"').encode(),
    "equals": TEXT.replace(":", " = ").encode(),
    "continued": TEXT.replace(",", ",\n    ").encode(),
    **{mark: TEXT.replace(",", mark).encode() for mark in ";|\t"},
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tmp_path, form):
    (tmp_path / "saved.ini").write_bytes(SAVED[form])
    config = require_valid(read_config(tmp_path / "saved.ini"))
    assert budgets(config) == budgets(read_config(write_config(tmp_path)))
    assert len(config.levels[1].invariants) == 1


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("geolevel_budget_prop", "0.25,0.25,0.25,0.2", "sum to 0.95, not 1"),
        ("geolevel_budget_prop", "0.25,0.25,0.25,0.250004", "sum to 1.000004"),
        ("geolevel_budget_prop", "1,1,1,1,-3", "surplus level shares -3"),
        ("geolevel_budget_prop", "0.5,0.5", "2 shares for the 4 levels"),
        ("geolevel_budget_prop", "1,1,-1,0", "a level share is -1"),
        ("geolevel_budget_prop", "0,25; 0,25; 0,25; 0,25", "'0,25' is not a number"),
        ("queriesprop", "0.3, 0.675", "with detailedprop on line 7, sum to 1.075"),
        ("queriesprop", "0.9, 0.9, -0.9", "surplus query shares"),
        ("global_sensitivity", "1", "moves 2 counts"),
        ("epsilon_budget_total", "inf", "infinite"),
        ("epsilon_budget_total", "0", "above 0"),
        ("epsilon_budget_total", "1e-30", "between 1e-12"),
        ("epsilon_budget_total", "1e999", "between 1e-12"),
        ("epsilon_budget_total", "1e999999999", "not a number"),
        ("epsilon_budget_total", "nan", "not a number"),
        ("epsilon_budget_total", "1/0", "divides by zero"),
        ("epsilon_budget_total", "1 # one", "a line of its own"),
        ("epsilon_budget_total", "", "needs a value"),
        ("epsilon_budget_total", "$DPCHECK_UNSET", "not set"),
        ("epsilon_budget_total", "%(epsilon_budget_total)s", "never end"),
        ("privacy_framework", "renyi", "pure_dp or zcdp"),
    ],
)
def test_a_fault_is_refused_with_file_line_and_cause(tmp_path, key, text, cause):
    path = write_config(tmp_path, **{key: text})
    with pytest.raises(InputError) as error:
        require_valid(read_config(path))
    assert str(error.value).startswith(f"{path}, line {line_of(path, key)} ({key}): ")
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("theInvariants.Stat: tot", "not in geolevel_names"),
        ("[budget]\ndetailedprop: 0.2", "another value than on line 7"),
        ("stray words", "expected `key = value`"),
        ("x: y\n" * 20_001, "limit is 20,000 lines"),
    ],
    ids=lambda text: text[:20],
)
def test_lines_that_would_be_lost_are_refused(tmp_path, extra, cause):
    with pytest.raises(InputError, match=cause):
        require_valid(read_config(write_config(tmp_path, extra=extra)))


@pytest.mark.parametrize(
    "changes",
    [
        {"queriesprop": "0.7, 0.2"},
        {"levels": "County,State,National", "geolevel_budget_prop": "1/3, 1/3, 1/3"},
        {"levels": "County,State,National", "geolevel_budget_prop": "0.333333," * 3},
        {"DPqueries": "", "detailedprop": "1"},
        {"epsilon_budget_total": "1e6"},
    ],
)
def test_valid_shares_are_accepted_and_survive_writing(tmp_path, changes):
    config = require_valid(read_config(write_config(tmp_path, **changes)))
    (tmp_path / "again.ini").write_text(to_ini(config))
    assert budgets(read_config(tmp_path / "again.ini")) == budgets(config)
    (tmp_path / "floats.ini").write_text(to_ini(config, decimals=True))
    handed = [share.handed for share in read_config(tmp_path / "floats.ini").allocations()]
    assert handed == [share.handed for share in config.allocations()]


def test_the_original_is_refused_where_it_adds_no_noise(tmp_path):
    config = read_config(write_config(tmp_path, epsilon_budget_total="500"))
    with pytest.raises(InputError, match="adds no noise"):
        require_valid(config, float_noise=True)


def test_variables_and_references_are_expanded(tmp_path, monkeypatch):
    extra = "[DEFAULT]\neps: ${EPS}\n[ENVIRONMENT]\nEPS: 3/2\n[reader]\nipums_file: $CENSUS/a.dat"
    config = read_config(write_config(tmp_path, epsilon_budget_total="%(eps)s", extra=extra))
    assert config.total.exact == Fraction(3, 2)
    monkeypatch.delenv("CENSUS", raising=False)
    assert named_data_file(config) is None
    monkeypatch.setenv("CENSUS", str(tmp_path))
    assert named_data_file(config) == tmp_path / "a.dat"


VALUES = st.one_of(
    st.sampled_from(
        ["0", "-1", "inf", "-inf", "1e999", "1e-999", "1e-320", "$X", "%(a)s", "", "1"]
    ),
    st.sampled_from(["zcdp", "1/3", "1e308", "detailed", "a,a", "1,1,1,1", "inf,1,1,1", "1,0"]),
    st.text("0123456789.,/e-;$%(){}[]=:# \n\t²٣", max_size=12),
)
KEYS = [*STOCK, *ZCDP, "strategy", "approx_dp_delta", "rho_budget_total", "INCLUDE", "levels"]


@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3), VALUES, st.booleans())
def test_any_values_give_a_result_or_a_message(tmp_path_factory, changes, validator, zcdp):
    extra = VALIDATOR.replace("1e-4", validator) * (len(changes) < 2)
    options = (ZCDP if zcdp else {}) | changes
    path = write_config(tmp_path_factory.getbasetemp(), extra=extra, **options)
    try:
        config = read_config(path)
        result = assess(config, OriginalPricer(config.claim), "original")
        assert str(result).startswith(result.to_json()["verdict"])
        require_valid(config)
    except InputError as error:
        assert path.name in str(error)


@settings(max_examples=150)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=8))
def test_damaged_bytes_give_a_result_or_a_message(tmp_path_factory, start, length, patch):
    path, whole = tmp_path_factory.getbasetemp() / "damaged.ini", TEXT.encode()
    path.write_bytes(whole[:start] + patch + whole[start + length :])
    try:
        assert require_valid(read_config(path)).allocations()
    except InputError as error:
        assert path.name in str(error)
