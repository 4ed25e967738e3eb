"""A config as the text of one INI file, with no includes."""

from das_adapter.config.model import DasConfig, Number
from dpcheck.privacy.claims import ZCDP

# Options that are written afresh from the parsed config, or dropped if it has no value for them.
_REWRITTEN = {
    "budget": (
        "approx_dp_delta",
        "detailedprop",
        "dpqueries",
        "epsilon_budget_total",
        "geolevel_budget_prop",
        "global_scale",
        "global_sensitivity",
        "queriesprop",
        "rho_budget_total",
    ),
    "constraints": ("minimalschema", "theconstraints.", "theinvariants."),
    "geodict": ("geolevel_names",),
    "validator": ("error_privacy_budget",),
}


def to_ini(config: DasConfig, *, decimals: bool = False) -> str:
    """The text of a valid config, with any override applied and its other options as they were.

    With `decimals`, fractions are written as their nearest floats, which the 2018 release needs.
    """
    sections = {
        name: {
            setting.place.key or key: setting.text
            for key, setting in options.items()
            if not key.startswith(_REWRITTEN.get(name, ()))
        }
        for name, options in config.sections.items()
    }
    for name, options in _parsed_options(config, decimals).items():
        sections.setdefault(name, {}).update(options)
    return "\n".join(_section_text(name, options) for name, options in sections.items() if options)


def _parsed_options(config: DasConfig, decimals: bool) -> dict[str, dict[str, str]]:
    def spelled(*numbers: Number) -> str:
        return ", ".join(
            repr(number.as_float) if decimals and "/" in number.text else number.text
            for number in numbers
        )

    budget = {"epsilon_budget_total": spelled(config.total)}
    if config.claim is ZCDP:
        budget = {
            "privacy_framework": "zcdp",
            "rho_budget_total": spelled(config.total),
            "approx_dp_delta": str(config.delta),
        }
    budget["global_sensitivity"] = spelled(config.sensitivity)
    budget["geolevel_budget_prop"] = spelled(*(level.share for level in config.levels))
    if config.strategy is None:
        queries = config.levels[0].queries
        margins = [query for query in queries if query.keeps is not None]
        budget["DPqueries"] = ", ".join(query.name for query in margins)
        budget["queriesprop"] = spelled(*(query.share for query in margins))
        budget["detailedprop"] = spelled(*(query.share for query in queries if query.keeps is None))
    validator = config.validator_budget
    return {
        "geodict": {"geolevel_names": ",".join(level.das_name for level in config.levels[::-1])},
        "budget": budget,
        "constraints": _constraint_options(config),
        "validator": {"error_privacy_budget": spelled(validator)} if validator else {},
    }


def _constraint_options(config: DasConfig) -> dict[str, str]:
    options = {"minimalSchema": " ".join(config.minimal_schema)}
    for level in config.levels:
        options[f"theInvariants.{level.das_name}"] = ",".join(level.invariants)
        options[f"theConstraints.{level.das_name}"] = ",".join(level.constraints)
    return {key: text for key, text in options.items() if text}


def _section_text(name: str, options: dict[str, str]) -> str:
    header = name.upper() if name == "environment" else name  # the 2018 driver looks for capitals
    lines = [f"{key} = {text}".rstrip().replace("\n", "\n    ") for key, text in options.items()]
    return "\n".join([f"[{header}]", *lines, ""])
