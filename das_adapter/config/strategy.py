"""Query shares of the 2020 releases, which a strategy class in the checkout holds."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from das_adapter.config.model import DasConfig, Level, Number, Place, Query, Setting
from das_adapter.config.read import BUDGET, make_level
from das_adapter.config.static import Modules, NotPlainData
from das_adapter.config.values import Options, kept_attributes, number_of
from dpcheck.errors import InputError
from dpcheck.files import StrPath

_MODULE = "programs.strategies.strategies"
# Where a checkout may keep its `programs` package.
_CODE_FOLDERS = (".", "source", "das_decennial")
# The keys of what a strategy returns: names and shares for the main and the unit histogram.
_TABLES = (("DPqueries", "queriesprop"), ("UnitDPqueries", "unitqueriesprop"))
_LEVELS = "geolevel_names"
_EVALUATION_ERRORS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)

Amounts = list[tuple[str, Number]]


def with_strategy(config: DasConfig, home: StrPath) -> DasConfig:
    """`config` with the queries of its strategy, read from the checkout without running it.

    A config that names no levels takes those and the whole budget from the strategy, as the DHC
    release does. One that names no strategy is returned as it is. Raises InputError.
    """
    if config.strategy is None:
        return config
    by_level = _evaluate(config.strategy, Path(home), config.levels)
    if not config.levels:
        return _with_absolute_budgets(config, by_level, config.strategy.place)
    return replace(
        config,
        levels=tuple(
            replace(level, queries=_queries(by_level[level.das_name], Fraction(1)))
            for level in config.levels
        ),
    )


def _evaluate(strategy: Setting, home: Path, levels: tuple[Level, ...]) -> dict[str, Amounts]:
    """Each query's amount, by level from the top."""
    file = Path(*_MODULE.split(".")).with_suffix(".py")
    root = next((home / name for name in _CODE_FOLDERS if (home / name / file).is_file()), None)
    if root is None:
        raise InputError(f"{strategy.place}: {home} has no {file}; give a 2020 release's checkout")
    modules = Modules(root)
    names = tuple(level.das_name for level in reversed(levels))
    try:
        chosen = modules.entry(_MODULE, "StrategySelector", "strategies", strategy.text)
        if chosen is None:
            raise InputError(f"{strategy.place}: {root / file} has no strategy {strategy.text}")
        made = modules.lookup(chosen, "make")(names)
        place = Place(str(chosen.file), chosen.node.lineno, chosen.node.name)
        return {name: _amounts(made, name, place) for name in reversed(names or made[_LEVELS])}
    except InputError:
        raise
    except (NotPlainData, *_EVALUATION_ERRORS) as error:
        cause = str(error) if isinstance(error, NotPlainData) else repr(error)
        raise InputError(f"{strategy.place}: cannot read {strategy.text}: {cause}") from None


def _amounts(made: Mapping[str, Any], level: str, place: Place) -> Amounts:
    amounts: Amounts = []
    for names_key, shares_key in _TABLES:
        names, shares = (made.get(key, {}).get(level) or () for key in (names_key, shares_key))
        if len(names) != len(shares) or not all(isinstance(s, Fraction | int) for s in shares):
            raise NotPlainData(f"{place}: {level} does not have one fraction for each query")
        taken = {name for name, _ in amounts}
        amounts += [
            (f"{name} (units)" if name in taken else str(name), number_of(Fraction(share), place))
            for name, share in zip(names, shares, strict=True)
        ]
    if not amounts:
        raise NotPlainData(f"{place}: it has no queries for the level {level}")
    return amounts


def _with_absolute_budgets(
    config: DasConfig, by_level: dict[str, Amounts], place: Place
) -> DasConfig:
    """The amounts are budgets, each of which an option `LEVEL_QUERY` of the config overrides."""
    options = Options(config.sections)
    budgets = {
        level: [
            (name, options.number(BUDGET, f"{level}_{name}".lower()) or amount)
            for name, amount in amounts
        ]
        for level, amounts in by_level.items()
    }
    sums = {level: sum(amount.exact for _, amount in each) for level, each in budgets.items()}
    if not sums or min(sums.values()) <= 0:
        raise InputError(f"{place}: the strategy must give every level a positive budget")
    total = Fraction(sum(sums.values()))
    levels = tuple(
        make_level(options, name, number_of(sums[name] / total, place), _queries(each, sums[name]))
        for name, each in budgets.items()
    )
    stated = config.total if config.total.known else number_of(total, place)
    return replace(config, total=stated, levels=levels)


def _queries(amounts: Amounts, whole: Fraction | int) -> tuple[Query, ...]:
    queries = (
        Query(name, kept_attributes(name), number_of(amount.exact / whole, amount.place))
        for name, amount in amounts
    )
    return tuple(sorted(queries, key=lambda query: query.keeps is None))
