"""Query shares of the 2020 releases, which a strategy class in the checkout holds."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from das_adapter.config.model import DasConfig, Level, Number, Ordering, Place, Query, Setting
from das_adapter.config.read import BUDGET, make_level
from das_adapter.config.static import Modules, NotPlainData, Scope
from das_adapter.config.values import Options, kept_attributes, number_of
from dpcheck.errors import InputError
from dpcheck.files import StrPath

_MODULE = "programs.strategies.strategies"
_FILE = Path(*_MODULE.split(".")).with_suffix(".py")
# Where a checkout may keep its `programs` package.
_CODE_FOLDERS = (".", "source", "das_decennial")
# The keys of what a strategy returns: names and shares for the main and the unit histogram.
_TABLES = (("DPqueries", "queriesprop"), ("UnitDPqueries", "unitqueriesprop"))
_LEVELS = "geolevel_names"
_PASSES = ("L2QO", "L2CQO", "RQO")  # of a query ordering: what is fitted, held and rounded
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
    names = tuple(level.das_name for level in reversed(levels))
    with _chosen(strategy, home, "strategy", "StrategySelector.strategies") as (modules, chosen):
        made = modules.lookup(chosen, "make")(names)
        place = Place(str(chosen.file), chosen.node.lineno, chosen.node.name)
        return {name: _amounts(made, name, place) for name in reversed(names or made[_LEVELS])}


def checkout_of(config: DasConfig) -> Path | None:
    """The checkout that the config lies in, or else a file that it includes, if there is one."""
    settings = (setting for options in config.sections.values() for setting in options.values())
    files = dict.fromkeys([config.source, *(setting.place.file for setting in settings)])
    folders = (folder for file in files for folder in Path(file).resolve().parents)
    return next((folder for folder in folders if os.path.isfile(folder / _FILE)), None)


def read_orderings(config: DasConfig, home: StrPath) -> dict[str, Ordering]:
    """By the DAS's name of each level, the passes that the config names; none if it names none."""
    named = Options(config.sections).get(BUDGET, "query_ordering")
    if named is None:
        return {}
    names = tuple(dict.fromkeys(level.das_name for level in reversed(config.levels)))
    table = "QueryOrderingSelector.query_orderings"
    with _chosen(named, Path(home), "query ordering", table) as (modules, chosen):
        made = modules.lookup(chosen, "make")(names)
        return {name: _ordering(made[name]) for name in names}


def _ordering(made: Mapping[str, Any]) -> Ordering:
    fitted, held, rounded = (_passes(made.get(key) or {}) for key in _PASSES)
    if not fitted or not rounded or len(held) not in (0, len(fitted)):
        raise NotPlainData("the embedded TopDown needs each pass of least squares and of rounding")
    return Ordering(fitted, held or fitted, rounded)


def _passes(numbered: Mapping[int, Any]) -> tuple[tuple[str, ...], ...]:
    passes = [numbered[number] for number in sorted(numbered)]
    if not any(isinstance(each, dict) for each in passes):
        return tuple(tuple(map(str, names)) for names in passes)
    if len(passes) > 1:
        raise NotPlainData("it fits again after rounding, which the embedded TopDown does not")
    return _passes(passes[0])


@contextmanager
def _chosen(named: Setting, home: Path, kind: str, table: str) -> Iterator[tuple[Modules, Scope]]:
    """The class that a table of the checkout has under this name, to be read within the block."""
    root = next((home / name for name in _CODE_FOLDERS if (home / name / _FILE).is_file()), None)
    if root is None:
        raise InputError(f"{named.place}: {home} has no {_FILE}; give a 2020 release's checkout")
    modules, (owner, _, name) = Modules(root), table.partition(".")
    try:
        chosen = modules.entry(_MODULE, owner, name, named.text)
        if chosen is None:
            raise InputError(f"{named.place}: {root / _FILE} has no {kind} {named.text}")
        yield modules, chosen
    except InputError:
        raise
    except (NotPlainData, *_EVALUATION_ERRORS) as error:
        cause = str(error) if isinstance(error, NotPlainData) else repr(error)
        raise InputError(f"{named.place}: cannot read {named.text}: {cause}") from None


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
