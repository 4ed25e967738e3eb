"""Reads a config of any public DAS release. It refuses only what it cannot make sense of."""

import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from das_adapter.config.ini import load_sections
from das_adapter.config.model import (
    DETAILED,
    TRUE_SENSITIVITY,
    DasConfig,
    Edition,
    Framework,
    Level,
    Number,
    Place,
    Query,
    Setting,
)
from das_adapter.config.values import (
    Options,
    attribute_name,
    kept_attributes,
    level_name,
    number_of,
    unset_variable,
)
from dpcheck.errors import InputError
from dpcheck.files import StrPath

BUDGET = "budget"
_FRAMEWORKS: dict[str, Framework] = {"pure_dp": "pure", "zcdp": "zcdp"}
_EDITIONS: dict[str, Edition] = {"e2e": "2018", "ddp": "2010"}
_KEYS_SINCE_2020 = ("global_scale", "strategy", "privacy_framework")


def read_config(path: StrPath, release: str | None = None) -> DasConfig:
    """Read an INI config as the DAS would, faults and all. Raises InputError.

    `release` is the kind of the checkout that is to run it; without one, its options tell.
    """
    file = Path(path)
    options = Options(load_sections(file, defaults_beat_includes=False))
    if not any(options.get(BUDGET, key) for key in _KEYS_SINCE_2020):
        options = Options(load_sections(file, defaults_beat_includes=True))
    if BUDGET not in options.sections:
        raise InputError(f"{file}: there is no [budget] section")
    return _Reader(file, options, _edition(options, release)).config()


def _edition(options: Options, release: str | None) -> Edition | None:
    """Since the demonstration release an engine is a class, and a config names a schema."""
    if options.get(BUDGET, "strategy"):
        return "2020"
    if release:
        return _EDITIONS.get(release, "2020")
    engine = options.get("engine", "engine")
    if engine and engine.text.endswith("Engine"):
        return "2010"
    if options.get(BUDGET, "queriesfile") or (engine and engine.text.endswith(".engine")):
        return "2018"
    later = options.get("schema", "schema") or options.get(BUDGET, "bounded_dp_multiplier")
    return "2010" if later else None


def named_data_file(config: DasConfig) -> Path | None:
    """The input file that the config names, or None if it names none or needs an unset variable.

    A relative path starts at the working folder, as in the DAS, or else at the config's.
    """
    setting = Options(config.sections).get("reader", "ipums_file")
    if setting is None or unset_variable(setting.text):
        return None
    path = Path(setting.text)
    if config.path and not path.exists() and (config.path.parent / path).exists():
        return config.path.parent / path
    return path


class _Reader:
    def __init__(self, file: Path, options: Options, edition: Edition | None) -> None:
        self._file = file
        self._options = options
        self._edition = edition
        self._reads_sensitivity = edition in (None, "2018")
        self._strategy = options.get(BUDGET, "strategy")

    def config(self) -> DasConfig:
        options, framework = self._options, self._framework()
        queries, surplus_queries = self._queries()
        levels, surplus_levels = self._levels(queries)
        sensitivity = None
        if self._reads_sensitivity:
            sensitivity = options.number(BUDGET, "global_sensitivity")
        schema = " ".join(options.names("constraints", "minimalschema")).split()
        config = DasConfig(
            source=str(self._file),
            framework=framework,
            total=self._total(framework) if levels else Number(math.nan, "", self._whole_file),
            levels=levels,
            sensitivity=sensitivity or number_of(Fraction(TRUE_SENSITIVITY), self._whole_file),
            validator_budget=self._validator_budget(),
            minimal_schema=tuple(map(attribute_name, schema)),
            surplus_shares=surplus_levels + surplus_queries,
            strategy=self._strategy,
            stray=self._stray(levels),
            data_file=options.sections.get("reader", {}).get("ipums_file"),
            path=self._file,
            sections=options.sections,
            edition=self._edition,
        )
        return self._with_delta(config)

    @property
    def _whole_file(self) -> Place:
        return Place(str(self._file))

    def _missing(self, section: str, key: str) -> InputError:
        empty = self._options.sections.get(section, {}).get(key.lower())
        if empty:
            return InputError(f"{empty.place}: this option needs a value")
        return InputError(f"{self._file}: the option {key} is missing from [{section}]")

    def _framework(self) -> Framework:
        mechanism = self._options.get(BUDGET, "dp_mechanism")
        implied: Framework = "zcdp" if mechanism and "gauss" in mechanism.text.lower() else "pure"
        named = self._options.get(BUDGET, "privacy_framework")
        if named is None:
            return implied
        framework = _FRAMEWORKS.get(named.text.lower())
        if framework is None:
            raise InputError(f"{named.place}: expected pure_dp or zcdp, not {named.text[:60]!r}")
        if mechanism and framework != implied:
            raise InputError(f"{mechanism.place}: this mechanism does not go with {named.text}")
        return framework

    def _total(self, framework: Framework) -> Number:
        """The 2020 releases state a scale: one over epsilon, or over the square root of rho."""
        key = "rho_budget_total" if framework == "zcdp" else "epsilon_budget_total"
        has_scale = self._options.get(BUDGET, "global_scale") is not None
        if not (has_scale and self._strategy) and (total := self._options.number(BUDGET, key)):
            if has_scale:
                raise InputError(f"{total.place}: global_scale states the budget too; keep one")
            return total
        scale = self._options.number(BUDGET, "global_scale")
        if scale is None:
            raise self._missing(BUDGET, "global_scale" if framework == "zcdp" else key)
        if not scale.known:
            return scale
        if scale.value == 0:
            return Number(math.inf, "inf", scale.place)
        if scale.value < 0 or not scale.finite:
            raise InputError(f"{scale.place}: the scale must be positive and finite")
        return number_of(1 / scale.exact ** (2 if framework == "zcdp" else 1), scale.place)

    def _shares(self, key: str, names: tuple[str, ...], what: str) -> tuple[Number, ...]:
        """A share for each name, and any surplus after them."""
        shares = self._options.numbers(BUDGET, key)
        if not shares:
            raise self._missing(BUDGET, key)
        if unknown := [share for share in shares if not share.known]:
            return (unknown[0],) * len(names)
        if len(shares) < len(names):
            raise InputError(
                f"{shares[0].place}: {len(shares)} shares for the {len(names)} {what} "
                + ", ".join(names)
            )
        return shares

    def _levels(self, queries: tuple[Query, ...]) -> tuple[tuple[Level, ...], tuple[Number, ...]]:
        names = self._options.names("geodict", "geolevel_names")[::-1]
        if not names:
            if self._strategy:
                return (), ()
            raise self._missing("geodict", "geolevel_names")
        shares = self._shares("geolevel_budget_prop", names, "levels")
        levels = tuple(
            make_level(self._options, name, share, queries)
            for name, share in zip(names, shares, strict=False)
        )
        return levels, shares[len(names) :]

    def _queries(self) -> tuple[tuple[Query, ...], tuple[Number, ...]]:
        if self._strategy:
            return (), ()
        names = self._options.names(BUDGET, "dpqueries")
        shares = self._shares("queriesprop", names, "queries") if names else ()
        queries = [
            Query(name, kept_attributes(name), share)
            for name, share in zip(names, shares, strict=False)
        ]
        if detailed := self._options.number(BUDGET, "detailedprop"):
            queries.append(Query(DETAILED, None, detailed))
        elif not names:
            queries.append(Query(DETAILED, None, number_of(Fraction(1), self._whole_file)))
        if self._reads_sensitivity:
            queries = self._with_own_sensitivities(queries)
        return tuple(sorted(queries, key=lambda query: query.keeps is None)), shares[len(names) :]

    def _with_own_sensitivities(self, queries: list[Query]) -> list[Query]:
        """The 2018 engine looks for one pair of keys, and then reads another pair."""
        present = self._options.sections[BUDGET].keys()
        if "global_sensitivity" in present or not present >= {"detailed_sens", "dp_query_sens"}:
            return queries
        detailed = self._options.number(BUDGET, "detailed_sensitivity")
        if detailed is None:
            return queries
        margins = tuple(query.name for query in queries[:-1])
        listed = self._shares("queries_sensitivity", margins, "queries") if margins else ()
        return [
            replace(query, sensitivity=sensitivity)
            for query, sensitivity in zip(queries, (*listed[: len(margins)], detailed), strict=True)
        ]

    def _validator_budget(self) -> Number | None:
        validator = self._options.get("validator", "validator")
        if validator and "stub_validator" in validator.text:
            return None
        return self._options.number("validator", "error_privacy_budget")

    def _stray(self, levels: tuple[Level, ...]) -> tuple[Setting, ...]:
        if self._strategy:  # these configs inherit the keys of levels that they leave out
            return ()
        known = {level.name for level in levels}
        return tuple(
            setting
            for key, setting in self._options.sections.get("constraints", {}).items()
            if key.startswith(("theinvariants.", "theconstraints."))
            and setting.text
            and level_name(key.partition(".")[2]) not in known
        )

    def _with_delta(self, config: DasConfig) -> DasConfig:
        delta = self._options.number(BUDGET, "approx_dp_delta")
        if delta is None or config.framework == "pure":
            return config
        if not 0 < delta.value < 1:
            raise InputError(f"{delta.place}: delta must be above 0 and below 1, not {delta.text}")
        return replace(config, delta=delta.exact)


def make_level(options: Options, name: str, share: Number, queries: tuple[Query, ...]) -> Level:
    """The level that the config calls `name`, with the invariants and constraints set for it."""

    def declared(kind: str) -> tuple[str, ...]:
        return tuple(
            item
            for key in options.sections.get("constraints", {})
            if key.startswith(kind) and level_name(key.removeprefix(kind)) == level_name(name)
            for item in options.names("constraints", key)
        )

    invariants, constraints = declared("theinvariants."), declared("theconstraints.")
    return Level(level_name(name), name, share, queries, invariants, constraints)
