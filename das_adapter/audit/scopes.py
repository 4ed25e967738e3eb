"""The losses by attribute and by geography, which the Bureau prints on its certificates.

A record that changes in one attribute moves no count of a query that sums that attribute out. One
that moves to another block of the same tract moves no count of the tract or of anything above it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Literal

from das_adapter.audit.charges import Charge, Run
from das_adapter.audit.entries import in_full
from das_adapter.audit.text import short, table
from das_adapter.census.model import HHGQ, HISPANIC, RACE, VOTING_AGE
from das_adapter.config import DasConfig, Query
from das_adapter.config.values import GROUPINGS, attribute_name
from dpcheck.display import wrapped
from stats.accounting import Bounds, epsilon_at_delta
from stats.accounting.bounds import ZERO

_BUREAUS = (HHGQ, VOTING_AGE, HISPANIC, RACE)
_LARGEST = 1e300  # beyond this, an epsilon may not fit in a float
Kind = Literal["attribute", "geography"]
Asked = set[tuple[str, str | None]]  # levels and queries, by name


@dataclass(frozen=True)
class Scope:
    """What is lost if only the attribute `name` changes, or only the place within a `name`.

    `stated` follows the config's shares, as the certificate does. `spent` is for the person who
    loses the most. If it is `on_spine`, its units are the spine's. Both are in the budget's unit.
    """

    kind: Kind
    name: str
    change: str
    stated: Fraction
    spent: Bounds
    on_spine: bool = False

    def epsilons(self, delta: Fraction | None) -> tuple[float, float]:
        """The stated and the spent amount: converted at `delta`, or without one as they are."""
        if delta is None:
            return float(self.stated), float(self.spent)
        stated = epsilon_at_delta(self.stated, delta=delta)
        if self.spent.upper == self.stated:
            return stated, stated
        return stated, epsilon_at_delta(self.spent.upper, delta=delta)

    def to_json(self, delta: Fraction | None) -> dict[str, str | float | bool | None]:
        stated_epsilon, spent_epsilon = self.epsilons(delta)
        return {
            "kind": self.kind,
            "name": self.name,
            "change": self.change,
            "stated": in_full(Bounds.exactly(self.stated)),
            "spent": in_full(self.spent),
            "stated_epsilon": stated_epsilon,
            "spent_epsilon": spent_epsilon,
            "on_spine": self.on_spine,
        }


def scopes_of(
    config: DasConfig, paths: Sequence[Sequence[Charge]], run: Run | None
) -> tuple[Scope, ...]:
    """For a config whose charges along `paths` are all known and finite."""
    stated = defaultdict[tuple[str, str | None], Fraction](Fraction)
    for level in config.levels:
        for query in level.queries:
            stated[level.name, query.name] += config.allocation(level, query).exact
        if not level.queries:
            stated[level.name, None] += config.total.exact * level.share.exact
    scopes = []
    for kind, name, change, asked in (*_by_attribute(config, run), *_by_geography(config)):
        losses = (
            sum((each.loss for each in path if (each.level, each.query) in asked), ZERO)
            for path in paths
        )
        spent = max(losses, key=lambda loss: loss.upper)
        whole = sum((stated[key] for key in asked), Fraction(0))
        scopes.append(Scope(kind, name, change, whole, spent, bool(run and run.spine)))
    largest = max((max(each.stated, each.spent.upper) for each in scopes), default=0)
    return tuple(scopes) if largest < _LARGEST else ()


def _by_attribute(config: DasConfig, run: Run | None) -> Iterator[tuple[Kind, str, str, Asked]]:
    """Nothing if a query names what may be a grouping of some other attribute."""
    queries = [(level.name, query) for level in config.levels for query in level.queries]
    named = {_ungrouped(name) for _, query in queries for name in query.keeps or ()}
    attributes = run.attributes if run else [name for name in _BUREAUS if name in named]
    if named - set(map(attribute_name, attributes)):
        return
    for name in attributes:
        asked: Asked = {
            (level, query.name)
            for level, query in queries
            if query.keeps is None or attribute_name(name) in _kept(query)
        }
        yield "attribute", name, name, asked


def _kept(query: Query) -> set[str]:
    """A user's own attribute may have a grouping's name, so that name is kept too."""
    names = query.keeps or ()
    return {attribute_name(name) for name in names} | {_ungrouped(name) for name in names}


def _ungrouped(name: str) -> str:
    return GROUPINGS[name][0] if name in GROUPINGS else attribute_name(name)


def _by_geography(config: DasConfig) -> Iterator[tuple[Kind, str, str, Asked]]:
    asked: Asked = set()
    for level, above in pairwise(reversed(config.levels)):
        own: Asked = {(level.name, query.name) for query in level.queries}
        asked = asked | (own or {(level.name, None)})
        yield "geography", above.name, f"{config.levels[-1].name} within {above.name}", asked


def scope_lines(scopes: Sequence[Scope], unit: str, delta: Fraction | None) -> list[str]:
    """The scopes as a table for a terminal. What is spent gets a column only if it differs."""
    if not scopes:
        return []
    head = ["if only this changes", f"stated {unit}", "stated epsilon", "spent epsilon"]
    rows = []
    for scope in scopes:
        epsilons = (f"{each:.2f}" if each >= 1 else f"{each:.3g}" for each in scope.epsilons(delta))
        rows.append([scope.change, short(Bounds.exactly(scope.stated), 4), *epsilons])
    columns = [0, 2] if delta is None else [0, 1, 2]
    if any(stated != spent for *_, stated, spent in rows):
        columns.append(3)
    lines = table([[row[column] for column in columns] for row in (head, *rows)])
    if scopes[0].on_spine:
        text = (
            "The stated figures follow the config's shares, as the Bureau's certificate does. "
            "This run's spine can move budget upwards, and its units need not be the published "
            "ones. What is spent is for a person who loses the most, within a unit of the spine."
        )
        lines.append(wrapped(text, rest=""))
    return lines
