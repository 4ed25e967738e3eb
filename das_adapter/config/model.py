"""A DAS config as frozen data: the budget, how it is shared out, and where each value stands."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Literal

from dpcheck.errors import InputError
from dpcheck.privacy.claims import ZCDP, Claim, Pure

Framework = Literal["pure", "zcdp"]  # as configs and reports name them
CLAIM_OF: dict[Framework, type[Claim]] = {"pure": Pure, "zcdp": ZCDP}
# The End-to-End release, the demonstration release, and the two production releases.
Edition = Literal["2018", "2010", "2020"]

DETAILED, TOTAL = "detailed", "total"
# Changing one person's record takes one from a count and adds one to another, in every query.
TRUE_SENSITIVITY = 2


@dataclass(frozen=True)
class Place:
    """Where a value comes from: a file and line, or words such as "--epsilon" with no line."""

    file: str
    line: int | None = None
    key: str | None = None

    def __str__(self) -> str:
        where = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{where} ({self.key})" if self.key else where


@dataclass(frozen=True)
class Setting:
    """One option's text as written, with any `$VARIABLES` unexpanded."""

    text: str
    place: Place


@dataclass(frozen=True)
class Number:
    """A number of the config. `value` is a float only if infinite, or NaN for one not known."""

    value: Fraction | float
    text: str
    place: Place

    @property
    def finite(self) -> bool:
        return isinstance(self.value, Fraction)

    @property
    def known(self) -> bool:
        return self.finite or not math.isnan(self.value)

    @property
    def exact(self) -> Fraction:
        """The value as written. Every number of a config that `require_valid` accepts has one."""
        if not isinstance(self.value, Fraction):
            raise InputError(f"{self.place}: {self.text} is not a finite number")
        return self.value

    @property
    def as_float(self) -> float:
        """The nearest float, which is what the DAS parses the text to."""
        try:
            return float(self.value)
        except OverflowError:
            return math.inf if self.value > 0 else -math.inf


@dataclass(frozen=True)
class Query:
    """A noisy table. It `keeps` these attributes and sums over the rest; None keeps them all.

    `sensitivity` overrides the config's, which only a config that no run accepts does.
    """

    name: str
    keeps: tuple[str, ...] | None
    share: Number
    sensitivity: Number | None = None


@dataclass(frozen=True)
class Ordering:
    """The queries, by name, of each pass of the 2020 algorithm at one level.

    A pass of least squares has its `fitted` queries, and the passes after it keep its `held` ones.
    """

    fitted: tuple[tuple[str, ...], ...]
    held: tuple[tuple[str, ...], ...]
    rounded: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Level:
    """A geographic level: `name` as a census has it ("nation"), `das_name` as the file has it.

    `queries` are in the order in which the DAS measures them, the detailed one last.
    `invariants` ("tot", "gqhh_vect") and `constraints` ("total", "hhgq_total_lb") are the DAS's
    names for what is declared at this level; the DAS sums both up to every level above.
    """

    name: str
    das_name: str
    share: Number
    queries: tuple[Query, ...]
    invariants: tuple[str, ...] = ()
    constraints: tuple[str, ...] = ()

    def with_share(self, share: Fraction) -> "Level":
        """The level as it is for a unit to which a spine gives `share`."""
        return replace(self, share=replace(self.share, value=share, text=str(share)))


@dataclass(frozen=True)
class Allocation:
    """The budget of one query at one level.

    `exact` is the product of the numbers as written. `handed` is what the DAS gives its
    mechanism: `exact` too in the 2020 releases and under zCDP, else the float that it computes.
    """

    level: Level
    query: Query
    exact: Fraction
    handed: float | Fraction


@dataclass(frozen=True)
class DasConfig:
    """A config as it was read, which may be one that no run should use: see `require_valid`.

    `total` is an epsilon, or under zCDP a rho. `levels` run top down. `surplus_shares` are level
    and query shares that the file lists and nothing uses. `strategy` names the class of a later
    release that holds the query shares; until it is evaluated, levels have no queries.
    `stray` are invariants and constraints declared for a level that the config does not have.
    `sections` holds every option, by section and lower-case key, after INCLUDE and DEFAULT.
    `edition` says whose reading of them this is, where a checkout or the options tell.
    """

    source: str
    framework: Framework
    total: Number
    levels: tuple[Level, ...]
    sensitivity: Number
    validator_budget: Number | None = None
    minimal_schema: tuple[str, ...] = ()
    delta: Fraction = Fraction(1, 10**10)
    surplus_shares: tuple[Number, ...] = ()
    strategy: Setting | None = None
    stray: tuple[Setting, ...] = ()
    data_file: Setting | None = None
    path: Path | None = None
    sections: Mapping[str, Mapping[str, Setting]] = field(default_factory=dict, compare=False)
    edition: Edition | None = field(default=None, compare=False)

    @property
    def claim(self) -> type[Claim]:
        """The kind of claim that its budget is."""
        return CLAIM_OF[self.framework]

    @property
    def rational(self) -> bool:
        """Whether budgets are worked out in exact fractions, as the 2020 releases do."""
        return self.claim is ZCDP or self.strategy is not None

    @property
    def unsettled(self) -> str | None:
        """Why the config does not fix the budget, or None if it does."""
        if self.strategy and not self.levels:
            return (
                f"{self.strategy.place}: geolevel_names is empty, so the budget comes from the "
                f"strategy {self.strategy.text} in the DAS's code and global_scale is ignored; "
                "keep the config in its checkout, or give that as --das-home"
            )
        for number in self._numbers():
            if not number.known:
                return f"{number.place}: {number.text} needs a variable that is not set"
        return None

    def option(self, section: str, key: str) -> Setting | None:
        """The option as written, or None if it is absent or empty."""
        setting = self.sections.get(section, {}).get(key)
        return setting if setting and setting.text else None

    def allocation(self, level: Level, query: Query) -> Allocation:
        """The budget of `query` at `level`."""
        exact = self.total.exact * level.share.exact * query.share.exact
        handed = exact if self.rational else float_budget(self.total.as_float, level, query)
        return Allocation(level, query, exact, handed)

    def allocations(self) -> tuple[Allocation, ...]:
        """The budget of every query, top level first."""
        return tuple(
            self.allocation(level, query) for level in self.levels for query in level.queries
        )

    def _numbers(self) -> Iterator[Number]:
        yield from filter(None, (self.total, self.sensitivity, self.validator_budget))
        for level in self.levels:
            yield level.share
            for query in level.queries:
                yield from filter(None, (query.share, query.sensitivity))


def float_budget(total: float, level: Level, query: Query) -> float:
    """A query's epsilon, multiplied in floats in the order that the 2018 DAS uses."""
    return query.share.as_float * (total * level.share.as_float)
