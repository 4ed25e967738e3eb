"""The spine: the tree of units that is measured, and each unit's share of the budget.

It depends on the geography and the frame alone, which are public, and on no count of persons.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from das_adapter.census.model import NO_TRIBAL_AREA, Census, Frame
from das_adapter.config import DasConfig
from das_adapter.config.spine import OPTIMISED, SpineRules, spine_rules
from das_adapter.engine import Spine, SpineLevel
from das_adapter.topdown.step import Flags, Ints

STATE = "state"
_REGROUPED = ["tract", "block_group", "block"]


def make_spine(census: Census, config: DasConfig) -> Spine:
    """The spine of a census with a frame, under a config that has been fitted to it."""
    assert census.frame is not None
    frame, rules = census.frame, spine_rules(config)
    names = [level.name for level in census.levels]
    top = names.index(STATE) if STATE in names else len(names)
    tribal = _is_tribal(frame, rules)
    # What tells a leaf's unit from its siblings, at each level.
    keys = [census.ancestors(depth) for depth in range(len(names))]
    tabulated = keys.copy()
    if top < len(names):
        keys[top] = 2 * keys[top] + tribal
    regroups = rules.kind == OPTIMISED and names[-3:] == _REGROUPED and top < len(names)
    if regroups:
        codes = np.isin(census.levels[top].codes, rules.subdivided_states)
        keys[-2] = _entities(frame, rules, tribal, codes[tabulated[top]])
    leaves = np.lexsort(keys[::-1])
    leaves = leaves[frame.inhabitable[leaves]]
    opens = [np.diff(key[leaves], prepend=-1) != 0 for key in keys]
    opens = list(np.logical_or.accumulate(opens))
    if regroups:
        opens[-2] = _cut_into_runs(opens[-3], opens[-2], rules.fanout)
    firsts = [np.flatnonzero(flags) for flags in opens]
    above = [np.full(len(leaves), -1), *(np.cumsum(flags) - 1 for flags in opens[:-1])]
    parents = [units[own] for units, own in zip(above, firsts, strict=True)]
    shares = [
        [level.share.exact] * len(own) for level, own in zip(config.levels, firsts, strict=True)
    ]
    if rules.kind == OPTIMISED:
        _move_budgets(shares, parents)
    levels: list[SpineLevel] = []
    for depth, level in enumerate(census.levels):
        first = leaves[firsts[depth]]
        if regroups and depth == len(names) - 2:
            own = _numbered(levels[-1].codes, parents[depth])
        else:
            is_part = tribal[first] & (top <= depth < len(names) - 1)
            units = zip(tabulated[depth][first].tolist(), is_part.tolist(), strict=True)
            own = tuple(level.codes[unit] + " (tribal)" * part for unit, part in units)
        levels.append(SpineLevel(level.name, own, parents[depth], tuple(shares[depth])))
    states = tabulated[top][leaves[firsts[top]]] if top < len(names) else np.zeros(0, np.int64)
    return Spine(tuple(levels), leaves, states, regroups)


def _is_tribal(frame: Frame, rules: SpineRules) -> Flags:
    tribal = np.zeros(len(frame.tribal_area), dtype=np.bool_)
    for first, last in rules.tribal_codes:
        tribal |= (first <= frame.tribal_area) & (frame.tribal_area <= last)
    return tribal


def _entities(frame: Frame, rules: SpineRules, tribal: Flags, subdivided: Flags) -> Ints:
    """For each block, a number that it shares with those that may be in its block group."""
    entities = np.where(subdivided & ~tribal, frame.subdivision, frame.place)
    area = np.where(tribal & rules.by_tribal_area, frame.tribal_area, NO_TRIBAL_AREA)
    entities = entities * (NO_TRIBAL_AREA + 1) + area
    for facilities in frame.units[:, 1:].T if rules.by_group_quarters else ():
        entities = 2 * entities + (facilities > 0)
    return entities


def _cut_into_runs(opens_tract: Flags, opens_entity: Flags, fanout: int) -> Flags:
    """Which blocks open a block group. The release closes one only once it is over its limit."""
    tracts, places = np.cumsum(opens_tract) - 1, np.arange(len(opens_tract))
    longest = np.array([math.isqrt(blocks) + fanout + 1 for blocks in np.bincount(tracts).tolist()])
    in_entity = places - np.maximum.accumulate(places * opens_entity)
    return np.asarray(in_entity % longest[tracts] == 0)


def _move_budgets(shares: Sequence[list[Fraction]], parents: Sequence[Ints]) -> None:
    """An only child has its parent's persons, so one measurement may spend both their shares."""
    for depth in range(len(shares) - 1, 0, -1):
        above = parents[depth]
        for child in np.flatnonzero(np.bincount(above)[above] == 1).tolist():
            shares[depth - 1][above[child]] += shares[depth][child]
            shares[depth][child] = Fraction(0)


def _numbered(above: Sequence[str], parents: Ints) -> tuple[str, ...]:
    numbers = np.arange(len(parents)) - np.searchsorted(parents, parents) + 1
    return tuple(f"{above[parent]}-{n}" for parent, n in zip(parents, numbers, strict=True))
