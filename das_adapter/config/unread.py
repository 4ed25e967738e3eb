"""The budget options that a config sets and that have no effect, each with the reason."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from das_adapter.config.model import DasConfig, Setting
from das_adapter.config.values import Options, is_number
from dpcheck.privacy.claims import Pure

_TOTALS = ("epsilon_budget_total", "rho_budget_total", "global_scale")
_QUERY_SHARES = ("detailedprop", "dpqueries", "queriesprop")
_OWN_SENSITIVITIES = (
    *("detailed_sens", "dp_query_sens"),
    *("detailed_sensitivity", "queries_sensitivity"),
)
_OTHERS = ("geolevel_budget_prop", "global_sensitivity", "approx_dp_delta")
_READ_SOMEWHERE = (*_TOTALS, *_QUERY_SHARES, *_OWN_SENSITIVITIES, *_OTHERS, "smallcellprop")
# An option that no release knows is taken for a budget's if it holds numbers under such a name.
_BUDGET_WORD = re.compile("eps|rho|sens|scale|budget|prop|delta|multiplier")


@dataclass(frozen=True)
class Unread:
    """An option with no effect. `key` is in lower case."""

    key: str
    setting: Setting
    reason: str

    def __str__(self) -> str:
        text = " ".join(self.setting.text.split())
        return f"{self.setting.place.key} = {text} has no effect: {self.reason}"


def unread_options(config: DasConfig) -> Iterator[Unread]:
    """Those of [budget] that nothing reads, and then those that stand in another section."""
    budget = config.sections.get("budget", {})
    texts = " ".join(each.text for each in budget.values()).lower()
    for key, setting in budget.items():
        if setting.text and f"%({key})s" not in texts and (reason := _why(config, key)):
            yield Unread(key, setting, reason)
    seen = {setting.place for setting in budget.values()}
    for section, options in config.sections.items():
        for key in (*_TOTALS, *_QUERY_SHARES, *_OTHERS):
            stray = options.get(key)
            if stray and stray.text and stray.place not in seen and section != "environment":
                seen.add(stray.place)
                yield Unread(key, stray, "only its value in [budget] is read")


def ignored_totals(config: DasConfig) -> list[str]:
    """A warning for each epsilon or rho that a reader of the config would take for its budget."""
    totals = (each for each in unread_options(config) if each.key.endswith("_budget_total"))
    return [f"{each.setting.place}: {each}." for each in totals]


def _why(config: DasConfig, key: str) -> str | None:
    options = Options(config.sections)
    has_levels = bool(options.names("geodict", "geolevel_names"))
    strategy = config.strategy and f"the strategy {config.strategy.text}"
    if strategy and not has_levels and key in (*_TOTALS, "geolevel_budget_prop"):
        return f"geolevel_names is empty, so {strategy} holds the whole budget"
    if key in _TOTALS:
        own = f"{config.claim.symbol}_budget_total"
        used = "global_scale" if options.get("budget", "global_scale") else own
        return None if key == used else f"this config's budget comes from {used}"
    if strategy and key in _QUERY_SHARES:
        return f"the query shares come from {strategy}"
    if key == "queriesprop" and "dpqueries" not in config.sections["budget"]:
        return "DPqueries is missing"  # left empty, it is the DAS's way to switch margins off
    if key == "global_sensitivity" or key in _OWN_SENSITIVITIES:
        return _why_no_sensitivity(config, key)
    if key == "approx_dp_delta" and config.claim is Pure:
        return "pure privacy has no delta"
    return None if key in _READ_SOMEWHERE else _why_unknown(config, key, has_levels)


def _why_no_sensitivity(config: DasConfig, key: str) -> str | None:
    if config.edition in ("2010", "2020"):
        name = "2010 demonstration release" if config.edition == "2010" else "2020 DAS"
        return f"the {name} fixes the sensitivity at 2"
    own = any(query.sensitivity for level in config.levels for query in level.queries)
    if key == "global_sensitivity" or own:
        return None
    return (
        "the 2018 release reads it only with detailed_sens, dp_query_sens and "
        "detailed_sensitivity, and without global_sensitivity"
    )


def _why_unknown(config: DasConfig, key: str, has_levels: bool) -> str | None:
    """An option LEVEL_QUERY overrides a strategy's budget, if the strategy holds the levels."""
    if not all(map(is_number, config.sections["budget"][key].text.split(","))):
        return None
    if config.strategy and not config.levels:  # the strategy was not read
        return None
    levels = [level for level in config.levels if key.startswith(f"{level.das_name.lower()}_")]
    if config.strategy and levels:
        if has_levels:
            return "a query's budget can be set only where geolevel_names is empty"
        known = {
            f"{level.das_name}_{query.name}".lower() for level in levels for query in level.queries
        }
        return None if key in known else "the strategy has no such query at that level"
    return "no release reads an option of this name" if _BUDGET_WORD.search(key) else None
