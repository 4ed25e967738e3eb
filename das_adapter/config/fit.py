"""Configs for a given census or budget: the built-in one, and a user's own made to fit."""

from dataclasses import replace
from fractions import Fraction

from das_adapter.census.model import HHGQ, Census, Format
from das_adapter.config.faults import MAX_QUERY_BUDGET, MIN_QUERY_BUDGET
from das_adapter.config.model import (
    DETAILED,
    TRUE_SENSITIVITY,
    DasConfig,
    Level,
    Number,
    Place,
    Query,
)
from das_adapter.config.values import (
    GROUPINGS,
    attribute_name,
    kept_attributes,
    level_name,
    number_of,
    parse_number,
)
from dpcheck.errors import InputError
from dpcheck.privacy.claims import ZCDP
from stats.accounting.zcdp import rho_for_epsilon

_BUILTIN = Place("the built-in config")
_EPSILON_FLAG = Place("--epsilon")
# The 2018 release's own budget, and its shares for the two margins and the detailed query.
_STOCK_EPSILON = "0.25"
_STOCK_SHARES = ("0.225", "0.675", "0.1")
# Later formats have ten times the cells, and more levels to share the budget.
_DEFAULT_EPSILON = "1"
_HHGQ_BOUNDS = ("hhgq_total_lb", "hhgq_total_ub")


def builtin_config(census: Census) -> DasConfig:
    """A valid config in the shape of the 2018 release's, for the levels and cells of `census`.

    Levels have equal shares. The queries are the first attribute, all the others together, and
    the detailed table. Each state's total is invariant, or the whole population without states.
    """
    names = [level.name for level in census.levels]
    share = number_of(Fraction(1, len(names)), _BUILTIN)
    queries = _builtin_queries(tuple(attribute.name for attribute in census.attributes))
    bounded = census.units is not None
    levels = []
    for name in names:
        has_total = name == ("state" if "state" in names else names[0])
        has_units = bounded and name == names[-1]
        invariants = ("tot",) * has_total + ("gqhh_vect", "gqhh_tot") * has_units
        constraints = ("total",) * has_total + _HHGQ_BOUNDS * (bounded and (has_total or has_units))
        das_name = "National" if name == "nation" else name.title()
        levels.append(Level(name, das_name, share, queries, invariants, constraints))
    epsilon = _STOCK_EPSILON if census.format == Format.IPUMS_1940 else _DEFAULT_EPSILON
    return DasConfig(
        source=str(_BUILTIN),
        framework="pure",
        total=parse_number(epsilon, _BUILTIN),
        levels=tuple(levels),
        sensitivity=number_of(Fraction(TRUE_SENSITIVITY), _BUILTIN),
        minimal_schema=(HHGQ,) * bounded,
    )


def _builtin_queries(attributes: tuple[str, ...]) -> tuple[Query, ...]:
    if len(attributes) < 2:
        return (Query(DETAILED, None, parse_number("1", _BUILTIN)),)
    first, rest = attributes[:1], attributes[1:]
    rest_name = "va_hisp_race" if rest == kept_attributes("va_hisp_race") else " * ".join(rest)
    margins = [(first[0], first), (rest_name, rest)]
    # A column may be called "detailed", and queries are told apart by name.
    named = [(f"{name} margin" if name == DETAILED else name, keeps) for name, keeps in margins]
    return tuple(
        Query(name, keeps, parse_number(share, _BUILTIN))
        for (name, keeps), share in zip([*named, (DETAILED, None)], _STOCK_SHARES, strict=True)
    )


def with_epsilon(config: DasConfig, epsilon: str | float | Fraction) -> DasConfig:
    """`config` with another total. A float counts as written, so 0.1 is one tenth.

    Under zCDP the total becomes a rho that gives this epsilon at the config's delta.
    """
    total = parse_number(str(epsilon).strip(), _EPSILON_FLAG)
    if not total.value > 0:
        raise InputError(f"{_EPSILON_FLAG}: the budget must be a number above 0, not {total.text}")
    if config.claim is ZCDP and total.finite:
        if not MIN_QUERY_BUDGET <= total.exact <= MAX_QUERY_BUDGET:
            raise InputError(f"{_EPSILON_FLAG}: {total.text} is beyond any budget that a run takes")
        total = number_of(rho_for_epsilon(total.exact, config.delta), _EPSILON_FLAG)
    return replace(config, total=total)


def fit_to_census(config: DasConfig, census: Census) -> DasConfig:
    """A valid `config` with the census's own names for its levels and attributes.

    Where the census stops above the config's lowest level, the levels left share the whole budget
    in their old proportions. Any other mismatch raises InputError.
    """
    levels = _cut(config.levels, _matched_depth(config, census))
    return replace(
        config,
        levels=tuple(
            replace(level, name=own.name, queries=_fitted_queries(config, level, census))
            for level, own in zip(levels, census.levels, strict=True)
        ),
        minimal_schema=tuple(
            filter(None, (_own_attribute(name, census) for name in config.minimal_schema))
        ),
    )


def _matched_depth(config: DasConfig, census: Census) -> int:
    wanted = [level_name(level.name) for level in config.levels]
    found = [level_name(level.name) for level in census.levels]
    if wanted[0] not in found:  # the one unit at the top goes by many names
        wanted[0] = found[0]
    if wanted[: len(found)] == found:
        return len(found)
    listed = config.option("geodict", "geolevel_names")
    stops_higher = found[: len(wanted)] == wanted
    raise InputError(
        f"{listed.place if listed else config.source}: the config has the levels "
        f"{', '.join(level.das_name for level in config.levels)}, but the data has "
        f"{', '.join(level.name for level in census.levels)}; "
        + (f"pass --down-to {wanted[-1]}" if stops_higher else "list the data's, lowest first")
    )


def _cut(levels: tuple[Level, ...], depth: int) -> tuple[Level, ...]:
    """The top `depth` levels. What held below them holds, summed, at the new lowest level."""
    if depth == len(levels):
        return levels
    kept_share = sum(level.share.exact for level in levels[:depth])
    merged = levels[depth - 1 :]
    lowest = replace(
        merged[0],
        invariants=tuple(dict.fromkeys(name for level in merged for name in level.invariants)),
        constraints=tuple(dict.fromkeys(name for level in merged for name in level.constraints)),
    )
    return tuple(
        replace(level, share=_rescaled(level.share, kept_share))
        for level in (*levels[: depth - 1], lowest)
    )


def _rescaled(share: Number, whole: Fraction | int) -> Number:
    return number_of(share.exact / whole, share.place)


def _fitted_queries(config: DasConfig, level: Level, census: Census) -> tuple[Query, ...]:
    listed = config.option("budget", "dpqueries") or config.strategy
    place = listed.place if listed else config.source
    if all(query.keeps is not None for query in level.queries):
        raise InputError(f"{place}: TopDown needs the detailed query; give it a detailedprop")
    fitted = []
    for query in level.queries:
        keeps = fitted_keeps(query.keeps, census, f"{place}: the query {query.name}")
        fitted.append(replace(query, keeps=keeps))
    return tuple(fitted)


def fitted_keeps(
    keeps: tuple[str, ...] | None, census: Census, what: str
) -> tuple[str, ...] | None:
    """What a query keeps, by the census's names and in its order. Raises InputError.

    For the 2020 algorithm a grouping stands in its attribute's place, and a missing hhgq has one
    value, so that keeping it changes nothing.
    """
    kept = {}
    for name in keeps or ():
        own = _own_attribute(name, census)
        base, groups = GROUPINGS.get(name, (name, ())) if own is None else (own, ())
        axis = census.axis(_own_attribute(base, census) or "")
        if axis is not None and not groups:
            kept[axis] = base
        elif axis is not None and census.frame and census.shape[axis] == len(groups):
            kept.setdefault(axis, name)
        elif not (axis is None and base == HHGQ and census.frame):
            held = ", ".join(each.name for each in census.attributes)
            hint = f". {name} groups the Bureau's {base}, under --algorithm 2020" * bool(groups)
            raise InputError(f"{what} needs an attribute that the data lacks; it has {held}{hint}")
    return None if keeps is None else tuple(kept[axis] for axis in sorted(kept))


def grouped_axis(name: str, census: Census) -> tuple[int, tuple[int, ...]]:
    """For a name that `fitted_keeps` gave: its attribute's axis, and the group of each value."""
    if (axis := census.axis(name)) is not None:
        return axis, tuple(range(census.shape[axis]))
    base, groups = GROUPINGS[name]
    return grouped_axis(_own_attribute(base, census) or base, census)[0], groups


def _own_attribute(name: str, census: Census) -> str | None:
    if census.axis(name) is not None:
        return name
    for attribute in census.attributes:
        if attribute_name(name) in (
            attribute_name(attribute.name),
            attribute_name(attribute.column),
        ):
            return attribute.name
    return None
