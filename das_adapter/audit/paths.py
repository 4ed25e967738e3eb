"""On a spine, units of one level spend different budgets. A person pays for one path through it.

Moving a person changes one count of each query on two paths, and each call is priced for two
counts. So the loss is the mean of two paths' prices, and at most that of the dearest.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from das_adapter.audit.charges import Charge, Run, implied_charges, observed_charges
from das_adapter.audit.entries import Finding
from das_adapter.audit.pricing import Pricer
from das_adapter.census.model import Ints, geoid
from das_adapter.config import DasConfig
from das_adapter.engine import Measurement, Spine
from stats.accounting import Bounds
from stats.accounting.bounds import ZERO


@dataclass(frozen=True)
class Spending:
    """The `charges` of the person who pays most, among `every` charge that anyone pays.

    `shares` are each level's part of the total for that person, and `notes` say who they are.
    `paths` has the charges of each kind of person, this one among them.
    """

    charges: Sequence[Charge]
    every: Sequence[Charge]
    shares: Sequence[Fraction | float]
    paths: Sequence[Sequence[Charge]]
    disagreements: Sequence[Finding] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class _Kind:
    """The units of one level that have one share, and were measured alike."""

    share: Fraction
    charges: list[Charge]
    findings: list[Finding]


def spending(config: DasConfig, pricer: Pricer, run: Run | None) -> Spending:
    """What the config implies; or what a run spent, along the dearest path if it had a spine."""
    if run and run.spine:
        return _on_spine(config, pricer, run, run.spine)
    charges, findings = implied_charges(config, pricer), list[Finding]()
    if run:
        charges, findings = observed_charges(run, charges, pricer)
    shares = [level.share.value for level in config.levels]
    return Spending(charges, charges, shares, [charges], findings)


def _on_spine(config: DasConfig, pricer: Pricer, run: Run, spine: Spine) -> Spending:
    sizes = {level.name: level.size for level in spine.levels}
    placed, others = defaultdict[str, list[Measurement]](list), list[Measurement]()
    for each in run.measurements:
        if _names_its_units(each, sizes.get(each.level, 0)):
            placed[each.level].append(each)
        else:
            others.append(each)
    # A call that is not known to be of some units is charged to every person.
    beside = implied_charges(replace(config, levels=()), pricer)
    common, findings = observed_charges(replace(run, measurements=others), beside, pricer)
    levels = [
        _kinds(config, pricer, spine, depth, placed[level.name])
        for depth, level in enumerate(spine.levels)
    ]
    kind_of = [index[spine.ancestors(depth)] for depth, (_, index) in enumerate(levels)]
    _, leaves = np.unique(np.column_stack(kind_of), axis=0, return_index=True)
    paths = {
        leaf: [kinds[index[leaf]] for (kinds, _), index in zip(levels, kind_of, strict=True)]
        for leaf in sorted(leaves.tolist())
    }
    dearest = max(paths, key=lambda leaf: _loss(paths[leaf]).upper)
    every = [kind for kinds, _ in levels for kind in kinds]
    findings += [finding for kind in every for finding in kind.findings]
    findings += _spine_faults(config, spine, paths)
    note = (
        "The 2020 algorithm gives units of one level different budgets. The rows are for a person "
        f"who loses the most: one in {_leaf_name(spine, dearest)}."
    )
    paid = {
        leaf: [*(charge for kind in path for charge in kind.charges), *common]
        for leaf, path in paths.items()
    }
    return Spending(
        charges=paid[dearest],
        every=[*(charge for kind in every for charge in kind.charges), *common],
        shares=[kind.share for kind in paths[dearest]],
        paths=list(paid.values()),
        disagreements=list(dict.fromkeys(findings)),
        notes=[note] if any(kind.share == 0 for kind in every) else [],
    )


def _names_its_units(call: Measurement, level_size: int) -> bool:
    """Whether a call lists every unit that it measured, and all are units of its level."""
    if not call.members or len(call.members) != call.units:
        return False
    return min(call.members) >= 0 and max(call.members) < level_size


def _kinds(
    config: DasConfig, pricer: Pricer, spine: Spine, depth: int, calls: Sequence[Measurement]
) -> tuple[list[_Kind], Ints]:
    """The kinds of unit at a level, and the kind of each unit."""
    level, members = spine.levels[depth], defaultdict[Measurement, list[int]](list)
    for call in calls:
        members[replace(call, units=1, members=(), drawn=None)] += call.members
    shares = {share: index for index, share in enumerate(dict.fromkeys(level.shares))}
    times = (np.bincount(units, minlength=level.size) for units in members.values())
    table = np.column_stack([[shares[share] for share in level.shares], *times])
    rows, index, sizes = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    kinds = []
    for (scale, *repeats), size in zip(rows.tolist(), sizes.tolist(), strict=True):
        share = list(shares)[scale]
        alone = replace(config, levels=(config.levels[depth].with_share(share),))
        implied = implied_charges(replace(alone, validator_budget=None), pricer)
        made = [replace(m, units=size * n) for m, n in zip(members, repeats, strict=True) if n]
        run = Run({level.name: size}, made, stacked=False)
        kinds.append(_Kind(share, *observed_charges(run, implied, pricer)))
    return kinds, index.ravel()


def _loss(path: Sequence[_Kind]) -> Bounds:
    return sum((charge.loss for kind in path for charge in kind.charges), ZERO)


def _leaf_name(spine: Spine, leaf: int) -> str:
    level = spine.levels[-1]
    return f"{level.name} {geoid(level.name, level.codes[leaf])}"


def _spine_faults(
    config: DasConfig, spine: Spine, paths: dict[int, list[_Kind]]
) -> Iterator[Finding]:
    remedy = "make the spine move budget, and add none"
    shares = {leaf: sum(kind.share for kind in path) for leaf, path in paths.items()}
    leaf = max(shares, key=lambda leaf: shares[leaf])
    whole = sum(level.share.exact for level in config.levels)
    if shares[leaf] > whole:
        message = f"the spine's shares on the path to {_leaf_name(spine, leaf)} sum to"
        size = Bounds.exactly(config.total.exact * (shares[leaf] - whole))
        yield Finding("run-disagrees", f"{message} {shares[leaf]}", remedy, size=size)
    if len(np.unique(spine.leaves)) < len(spine.leaves):
        yield Finding("run-disagrees", "a leaf is on the spine twice, and pays twice", remedy)
