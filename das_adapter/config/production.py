"""The built-in config of the 2020 algorithm: the Redistricting production budget for persons."""

from dataclasses import replace
from fractions import Fraction

from das_adapter.census.model import Census, Format
from das_adapter.config.fit import fit_to_census
from das_adapter.config.model import (
    DETAILED,
    TOTAL,
    TRUE_SENSITIVITY,
    DasConfig,
    Level,
    Ordering,
    Place,
    Query,
    Setting,
)
from das_adapter.config.spine import GEODICT, OPTIMISED, TRIBAL_CODES, spine_rules
from das_adapter.config.strategy import checkout_of, read_orderings
from das_adapter.config.values import Options, kept_attributes, number_of
from dpcheck.errors import InputError

_BUILTIN = Place("the built-in 2020 config")
_RHO = Fraction(542, 339) ** 2
_QUERIES = (
    *(TOTAL, "cenrace", "hispanic", "votingage", "hhinstlevels", "hhgq", "hispanic * cenrace"),
    *("votingage * cenrace", "votingage * hispanic", "votingage * hispanic * cenrace", DETAILED),
)
# Each level's name in the DAS, its weight among the levels, and the weights of its queries.
_WEIGHTS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "nation": ("US", 104, (0, 52, 26, 26, 26, 26, 130, 130, 26, 442, 3213)),
    "state": ("State", 1440, (3773, 6, 6, 6, 6, 6, 12, 12, 6, 34, 230)),
    "county": ("County", 447, (3126, 10, 10, 10, 10, 10, 28, 28, 10, 101, 754)),
    "tract": ("Tract", 687, (1567, 8, 5, 5, 5, 5, 1933, 20, 5, 67, 482)),
    "block_group": ("Block_Group", 1256, (1705, 3, 3, 3, 3, 3, 1055, 9, 3, 24, 1288)),
    "block": ("Block", 165, (5, 9, 5, 5, 5, 5, 21, 21, 5, 71, 3945)),
}
_ROUNDED = ("hhgq", "hhgq * hispanic", "hhgq * hispanic * cenrace", DETAILED, DETAILED)
_HHGQ_BOUNDS = ("hhgq_total_lb", "hhgq_total_ub")
_SPINE = {
    "spine": OPTIMISED,
    "aian_areas": ",".join(kind for kind in TRIBAL_CODES if "Designated" not in kind),
    "target_das_aian_areas": "True",
}


def production_config(census: Census) -> DasConfig:
    """A valid config for the levels and cells of `census`.

    Other levels than the Bureau's take the weights of those in their place. With other attributes,
    a unit is asked its total and its detailed table, which gets the share of the other queries.
    """
    names = [level.name for level in census.levels]
    is_bureaus = census.format in (Format.PPMF, Format.PL94)
    *upper, lowest = _WEIGHTS
    between = [upper[min(depth, len(upper) - 1)] for depth in range(len(names) - 1)]
    models = names if is_bureaus else [*between, lowest]
    whole = sum(_WEIGHTS[model][1] for model in models)
    levels = []
    for depth, (name, model) in enumerate(zip(names, models, strict=True)):
        das_name, weight, weights = _WEIGHTS[model]
        if not is_bureaus:
            das_name, weights = name, (weights[0], *[0] * (len(weights) - 2), sum(weights[1:]))
        queries = tuple(
            Query(query, kept_attributes(query), number_of(Fraction(own, sum(weights)), _BUILTIN))
            for query, own in zip(_QUERIES, weights, strict=True)
            if own
        )
        share = number_of(Fraction(weight, whole), _BUILTIN)
        levels.append(Level(name, das_name, share, queries, *_declared(census, depth)))
    config = DasConfig(
        source=str(_BUILTIN),
        framework="zcdp",
        total=number_of(_RHO, _BUILTIN),
        levels=tuple(levels),
        sensitivity=number_of(Fraction(TRUE_SENSITIVITY), _BUILTIN),
        sections={GEODICT: {key: Setting(text, _BUILTIN) for key, text in _SPINE.items()}},
        edition="2020",
    )
    return fit_to_census(config, census)


def for_embedded(config: DasConfig, census: Census) -> DasConfig:
    """A valid config as the embedded 2020 algorithm takes it, before it is fitted.

    One whose top is a state, as Puerto Rico's is, gets a nation that is that state again. The two
    halve its share, and the optimised spine joins the halves. Raises InputError.
    """
    schema = Options(config.sections).get("schema", "schema")
    if config.strategy and schema and not schema.text.upper().startswith("PL94"):
        raise InputError(
            f"{schema.place}: the embedded TopDown protects the persons of P.L. 94-171, and not "
            f"{schema.text[:60]}; `das audit` with --config alone prices this config"
        )
    top, *lower = config.levels
    names = [level.name for level in census.levels[:2]]
    if names != ["nation", top.name] or spine_rules(config).kind != OPTIMISED:
        return config
    if (states := census.levels[1].size) > 1:
        raise InputError(f"{config.source}: the config is for one state, and the data has {states}")
    half = top.with_share(top.share.exact / 2)
    return replace(config, levels=(replace(half, name="nation"), half, *lower))


def orderings(config: DasConfig, census: Census) -> list[Ordering]:
    """Each level's passes: those that a config names in its checkout, or else the production's."""
    home = checkout_of(config) if config.path else None
    named = read_orderings(config, home) if home else {}
    return [
        named.get(level.das_name) or _production_ordering(config, level, census)
        for level in config.levels
    ]


def _production_ordering(config: DasConfig, level: Level, census: Census) -> Ordering:
    """The production's passes, for the queries of `level`: totals first, but at the two ends."""
    asked = tuple(query.name for query in level.queries)
    rounded = _ROUNDED if census.format in (Format.PPMF, Format.PL94) else (DETAILED,)
    totals = tuple(name for name in asked if kept_attributes(name) == ())
    is_lowest = level is config.levels[-1] and level.name not in list(_WEIGHTS)[:-1]
    if level is config.levels[0] or is_lowest or not totals:
        return Ordering((asked,), (asked,), ((TOTAL, *rounded),))
    passes = totals, tuple(name for name in asked if name not in totals)
    return Ordering(passes, passes, ((TOTAL,), rounded))


def _declared(census: Census, depth: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A level's invariants and constraints. Without states, the whole population is invariant."""
    names = [level.name for level in census.levels]
    is_state = depth == int(names[1] == "state")
    is_leaf = depth == len(names) - 1
    invariants = ("tot",) * is_state + ("gqhh_vect", "gqhh_tot") * is_leaf
    constraints = (TOTAL,) * (depth == 0) + _HHGQ_BOUNDS * (is_leaf or is_state)
    return invariants, constraints + ("nurse_nva_0",) * (is_leaf and census.format is Format.PPMF)
