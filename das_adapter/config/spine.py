"""The options that shape the 2020 algorithm's spine, with the release's defaults."""

from dataclasses import dataclass

from das_adapter.config.model import DasConfig, Setting
from das_adapter.config.values import Options
from dpcheck.errors import InputError

GEODICT = "geodict"
OPTIMISED, TRIBAL, PLAIN = "opt_spine", "aian_spine", "non_aian_spine"
# The Bureau's kinds of tribal area, each with its first and last code.
TRIBAL_CODES = {
    "Legal_Federally_Recognized_American_Indian_Area": (1, 4799),
    "American_Indian_Joint_Use_Area": (4800, 4989),
    "Hawaiian_Home_Land": (5000, 5499),
    "Oklahoma_Tribal_Statistical_Area": (5500, 5899),
    "Joint_Use_Oklahoma_Tribal_Statistical_Area": (5900, 5999),
    "Alaska_Native_Village_Statistical_Area": (6000, 7999),
    "Tribal_Designated_Statistical_Area": (8000, 8999),
    "State_Recognized_Legal_American_Indian_Area": (9000, 9499),
    "State_Designated_Tribal_Statistical_Area": (9500, 9998),
}
# Where county subdivisions govern, and so take the part of places.
_SUBDIVIDED_STATES = ("09", "23", "25", "26", "27", "33", "34", "36", "42", "44", "50", "55")
_FANOUT_CUTOFF = 12
_SWITCHES = dict.fromkeys(("1", "yes", "true", "on"), True)
_SWITCHES |= dict.fromkeys(("0", "no", "false", "off"), False)


@dataclass(frozen=True)
class SpineRules:
    """`tribal_codes` are the ranges of the areas that a state is split into, beside its rest.

    An optimised block group has at most `fanout` + 1 blocks more than the root of its tract's.
    Its blocks have one place, and if so chosen one tribal area and one set of group quarters.
    With `holds_states`, the parts of each state add up to its true population.
    """

    kind: str
    tribal_codes: tuple[tuple[int, int], ...]
    subdivided_states: tuple[str, ...]
    fanout: int
    by_tribal_area: bool
    by_group_quarters: bool
    holds_states: bool


def spine_rules(config: DasConfig) -> SpineRules:
    """Raises InputError for an option that the release would refuse, or that is not followed."""
    options = Options(config.sections)
    kind = _choice(options.get(GEODICT, "spine"), (PLAIN, TRIBAL, OPTIMISED))
    areas = options.names(GEODICT, "aian_areas") if kind != PLAIN else ()
    for area in areas:
        _choice(Setting(area, config.sections[GEODICT]["aian_areas"].place), tuple(TRIBAL_CODES))
    if areas:
        _choice(options.get(GEODICT, "redefine_counties"), ("nowhere",))
    fanout = options.number(GEODICT, "fanout_cutoff")
    if fanout and (fanout.exact < 0 or fanout.exact.denominator > 1):
        raise InputError(f"{fanout.place}: expected a whole number, 0 or more, not {fanout.text}")
    held = switch(options.get("engine", "aian_sum_constraints"), default=True)
    return SpineRules(
        kind=kind,
        tribal_codes=tuple(TRIBAL_CODES[area] for area in areas),
        subdivided_states=options.names(GEODICT, "strong_mcd_states") or _SUBDIVIDED_STATES,
        fanout=int(fanout.exact) if fanout else _FANOUT_CUTOFF,
        by_tribal_area=switch(options.get(GEODICT, "target_das_aian_areas")),
        by_group_quarters=not switch(options.get(GEODICT, "ignore_gqs_in_block_groups")),
        holds_states=held and kind != PLAIN,
    )


def switch(setting: Setting | None, *, default: bool = False) -> bool:
    """Whether an option is on."""
    if setting is None:
        return default
    return _SWITCHES[_choice(Setting(setting.text.lower(), setting.place), tuple(_SWITCHES))]


def _choice(setting: Setting | None, choices: tuple[str, ...]) -> str:
    if setting and setting.text not in choices:
        listed = " or ".join(choices)
        raise InputError(f"{setting.place}: expected {listed}, not {setting.text[:60]!r}")
    return setting.text if setting else choices[0]
