"""The INI file that the 2018 release is given, and the calls that it implies."""

import io
from configparser import RawConfigParser

from das_adapter.census.model import Census, Format
from das_adapter.config import TRUE_SENSITIVITY, DasConfig, to_ini
from das_adapter.releases.e2e.calls import VALIDATOR_QUERY, Expected, ExpectedCalls
from das_adapter.releases.solver.licensed import licence_file
from das_adapter.topdown.plan import make_plan
from dpcheck.errors import InputError

# The release expands these, so that no path has to be spelled as an INI value.
DATA_VARIABLE, PERSONS_VARIABLE, UNITS_VARIABLE = "EXT1940USCB", "MDF_PER", "MDF_UNIT"
NO_VALIDATOR = "programs.stub_validator.validator"

Sections = dict[str, dict[str, str]]

# What the release must be told, for a config that does not say.
DEFAULTS: Sections = {
    "setup": {
        "setup": "programs.das_setup.setup",
        "spark.name": "dpcheck",
        "spark.loglevel": "ERROR",
    },
    "reader": {
        "reader": "programs.reader.e2e_1940_reader.reader",
        "privacy_table": "PersonData",
        "constraint_tables": "UnitData",
        "persondata.histogram": "hhgq age18plus hispanic race",
    },
    "engine": {"engine": "programs.engine.topdown_engine.engine", "delete_raw": "1"},
    "budget": {"queriesfile": "programs.engine.queries1940.QueriesCreator1940", "dpqueries": ""},
    "constraints": {
        "invariants": "programs.reader.invariants1940.InvariantsCreator1940",
        "constraints": "programs.reader.constraints1940.ConstraintsCreator1940",
    },
    "gurobi": {
        "optimalitytol": "1e-9",
        "barconvtol": "1e-8",
        "barqcpconvtol": "0",
        "bariterlimit": "1000",
        "feasibilitytol": "1e-9",
        "threads": "1",
        "presolve": "-1",
        "numericfocus": "3",
    },
    "writer": {"writer": "programs.writer.e2e_1940_writer.writer"},
    "validator": {"validator": "programs.validator.validator"},
    "takedown": {"takedown": "programs.takedown.takedown", "delete_output": "no"},
}

# Every place where the release reads or writes is ours to choose.
OVERRIDES: Sections = {
    "ENVIRONMENT": {"cluster": "GAM"},  # a plain Gurobi licence, not the Bureau's vendor key
    "reader": {"ipums_file": f"${DATA_VARIABLE}"},
    "writer": {"per_path": f"${PERSONS_VARIABLE}", "unit_path": f"${UNITS_VARIABLE}"},
    "gurobi": {"gurobi_logfile_name": "", "outputflag": "0"},
}

# These would write logs and files elsewhere, repeat the run, or set our variables anew.
DROPPED = ("logging", "experiment", "error_metrics", "ENVIRONMENT")


def release_ini(census: Census, config: DasConfig) -> str:
    """`config` as the release needs it. Raises InputError for what the release cannot run."""
    _require_runnable(census, config)
    ini = RawConfigParser()
    ini.read_dict(DEFAULTS)
    leaf = config.levels[-1].das_name
    ini.read_dict({"constraints": {f"theInvariants.{leaf}": "", f"theConstraints.{leaf}": ""}})
    ini.read_string(to_ini(config, decimals=True))
    for section in DROPPED:
        ini.remove_section(section)
    ini.read_dict(OVERRIDES)
    lengths = [len(level.codes[0]) for level in reversed(census.levels[1:])]
    ini.read_dict(
        {
            "geodict": {"geolevel_leng": ",".join(map(str, [*lengths, 1]))},
            # The release's parser interpolates each value twice.
            "gurobi": {"gurobi_lic": licence_file().replace("%", "%%%%")},
        }
    )
    if config.validator_budget is None:
        ini["validator"]["validator"] = NO_VALIDATOR
    text = io.StringIO()
    ini.write(text)
    return text.getvalue()


def expected_calls(census: Census, config: DasConfig) -> Expected:
    """One call for each unit and query, and one of the validator's if it has a budget."""
    expected = {
        (level.das_name, query.name): ExpectedCalls(
            planned.name, planned.units, query.cells, float(query.handed), query.sensitivity
        )
        for level, planned in zip(config.levels, make_plan(census, config).levels, strict=True)
        for query in planned.queries
    }
    if config.validator_budget:
        expected["", VALIDATOR_QUERY] = ExpectedCalls(
            census.levels[0].name, 1, 1, config.validator_budget.as_float, TRUE_SENSITIVITY
        )
    return expected


def _require_runnable(census: Census, config: DasConfig) -> None:
    instead = "or leave out --das-home to use the embedded TopDown"
    if census.format != Format.IPUMS_1940 or census.units is None:
        raise InputError(
            "the 2018 release needs persons and their dwellings in the fixed-width format of the "
            f"IPUMS 1940 file; give such a file as --data, {instead}"
        )
    if config.framework != "pure":
        raise InputError(
            f"{config.source}: the 2018 release has no zCDP budget; give an epsilon, {instead}"
        )
    *margins, detailed = config.levels[0].queries
    total = 0.0
    for query in (*margins, detailed):
        total += query.share.as_float
    if total != 1:
        raise InputError(
            f"{detailed.share.place}: the 2018 release adds the query shares as floats, gets "
            f"{total!r}, and stops unless it gets exactly 1; reorder or change them, {instead}"
        )
