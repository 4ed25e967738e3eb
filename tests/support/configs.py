"""Small DAS configs for tests, in the shape of the 2018 release's."""

STOCK = {
    "epsilon_budget_total": "0.2499",
    "global_sensitivity": "2.0",
    "geolevel_budget_prop": "0.25,0.25,0.25,0.25",
    "detailedprop": "0.1",
    "DPqueries": "hhgq, va_hisp_race",
    "queriesprop": "0.225, 0.675",
    "queriesfile": "programs.engine.queries1940.QueriesCreator1940",
}
# One level and one query, with a budget of 1.
ONE_QUERY = {
    "levels": "National",
    "geolevel_budget_prop": "1",
    "DPqueries": "",
    "detailedprop": "1",
    "epsilon_budget_total": "1",
}
ZCDP = {"epsilon_budget_total": None, "privacy_framework": "zcdp", "global_scale": "3/4"}
VALIDATOR = "[validator]\nvalidator: programs.validator.validator\nerror_privacy_budget: 1e-4\n"


def config_text(levels="Enumdist,County,State,National", extra="", **changes):
    """The stock config with some [budget] options changed, or with None left out."""
    budget = [f"{key}: {text}" for key, text in (STOCK | changes).items() if text is not None]
    constraints = ["[constraints]", "theInvariants.State: tot", "theConstraints.State: total"]
    lines = ["[geodict]", f"geolevel_names: {levels}", "[budget]", *budget]
    return "\n".join([*lines, *(constraints if "State" in levels else []), extra])


def write_config(folder, **changes):
    """Write `config_text(**changes)` into `folder`, and return the file."""
    path = folder / "das.ini"
    path.write_text(config_text(**changes))
    return path


def line_of(path, key):
    """The number of the line that sets `key`."""
    lines = path.read_text().splitlines()
    return next(number for number, line in enumerate(lines, 1) if line.startswith(key))
