"""A 2020 release as an Engine. It runs in a guarded child, and its calls are counted here."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from das_adapter.census.model import Census
from das_adapter.config import DasConfig
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Measurement, Protected, Spine, SpineLevel
from das_adapter.progress import MEASURING, SOLVING
from das_adapter.releases import solver
from das_adapter.releases.child import call_guarded, fresh_child, guarded
from das_adapter.releases.later.engine import LaterOriginal, seed_of
from das_adapter.releases.later.shared import LaterRelease
from das_adapter.releases.production import stages
from das_adapter.releases.production.seam import Call
from das_adapter.releases.production.settings import (
    lacks_nation,
    leaves_of,
    new_total,
    release_config,
)
from das_adapter.releases.release import ReleaseError, SwapError
from das_adapter.releases.solving import solver_choice
from das_adapter.releases.tally import tallied
from das_adapter.seeding import stream
from das_adapter.spark import private_local_dirs, require_spark
from dpcheck.errors import InputError


@dataclass(frozen=True, eq=False)
class ProductionEngine:
    """The release's spine, engine and optimiser on a census, under a config that fits it."""

    release: LaterRelease
    census: Census
    config: DasConfig
    order: stages.Order
    choice: solver.Choice

    @classmethod
    def of(cls, release: LaterRelease, census: Census, config: DasConfig) -> Self:
        sections, leaves = release_config(config), leaves_of(census)
        geography = call_guarded(release, stages.geography_of, sections, leaves)
        states = {code[: geography.widths[1]] for code in geography.geocodes}
        if lacks_nation(config) and len(states) > 1:
            raise InputError(f"{config.source}: without a nation, no state can have a tribal part")
        order = stages.Order(sections, new_total(config), leaves, geography)
        return cls(release, census, config, order, solver_choice(release))

    @property
    def description(self) -> str:
        return (
            f"the spine, engine and optimiser of the Census Bureau's {self.release.name}, "
            f"solved by {self.choice.name}"
        )

    @cached_property
    def spine(self) -> Spine:
        """The release's own, whose units have its geocodes."""
        geography = self.order.geography
        ranked = np.argsort(geography.geocodes)
        levels: list[SpineLevel] = []
        above = np.full(len(ranked), -1)
        for level, width in zip(self.config.levels, geography.widths, strict=True):
            prefixes = [geography.geocodes[leaf][:width] for leaf in ranked]
            codes, firsts, own = np.unique(prefixes, return_index=True, return_inverse=True)
            names = tuple(codes.tolist())
            moved = geography.shares
            shares = tuple(moved[name] if moved else level.share.exact for name in names)
            levels.append(SpineLevel(level.name, names, above[firsts], shares))
            above = own
            if len(levels) == 2:
                states = self.census.ancestors(1)[self.order.leaves.rows[ranked[firsts]]]
        return Spine(tuple(levels), self.order.leaves.rows[ranked], states)

    @property
    def work(self) -> dict[str, int]:
        """The units to measure, and the steps: the nation's, and no only child's."""
        levels = self.spine.levels
        families = sum(int((np.bincount(level.parents) > 1).sum()) for level in levels[1:])
        return {MEASURING: sum(level.size for level in levels), SOLVING: 1 + families}

    def run(self, noise: Noise, rng: np.random.Generator | None) -> Protected:
        child = guarded(self.release)
        child.call(solver.require_solver, self.choice)
        with tallied(child.folder, self.work) as look:
            outcome = child.call(stages.run_stages, self.order, noise, seed_of(rng), look=look)
        return self.checked(outcome, noise)

    def run_on_spark(self, noise: Noise, master: str, seed: int | None) -> Protected:
        """One run on the release's own RDDs. It is the first of `das run` with the same seed."""
        require_spark(master)
        rng = None if seed is None else stream(seed, "run", 0)
        with private_local_dirs() as local_dirs, fresh_child(self.release) as child:
            child.call(solver.require_solver, self.choice)
            arguments = self.order, noise, seed_of(rng), master, local_dirs or [child.folder]
            with tallied(child.folder, self.work) as look:
                outcome = child.call(stages.run_stages_on_spark, *arguments, look=look)
        return self.checked(outcome, noise)

    def checked(self, outcome: stages.Outcome, noise: Noise) -> Protected:
        """The run's result. Raises SwapError unless its calls are those that the config implies."""
        found, cells = outcome.histograms, self.census.cells
        if (found.cells >= cells).any():
            raise ReleaseError(
                f"{self.config.source}: the DAS put persons in group quarters, which the data "
                "does not have; give the lowest level the constraint hhgq_total_ub"
            )
        places = np.full(self.census.leaves.size, -1)
        places[self.order.leaves.rows] = np.arange(len(found))
        counts = replace(found.take(places), width=cells).on_demand()
        warning = (
            "The original is not fit for a release of data, as its bits are not secure. "
            f"{self.release.stand_ins(self.config.framework)}."
        )
        warnings = (warning,) * isinstance(noise, LaterOriginal)
        measurements = tuple(self._measurements(outcome.calls))
        *upper, lowest = self.spine.levels  # the audit names a leaf, which the user must know
        codes = tuple(self.census.leaves.codes[leaf] for leaf in self.spine.leaves)
        spine = replace(self.spine, levels=(*upper, replace(lowest, codes=codes)))
        return Protected(counts, measurements, warnings=warnings, spine=spine)

    def _measurements(self, calls: Sequence[Call]) -> Iterator[Measurement]:
        """Each unit that has a budget must have had one call for each query, and no other any."""
        places = {
            code: (level, index)
            for level in self.spine.levels
            for index, code in enumerate(level.codes)
        }
        expected = Counter(
            (code, query.name)
            for level, stated in zip(self.spine.levels, self.config.levels, strict=True)
            for code, share in zip(level.codes, level.shares, strict=True)
            for query in stated.queries
            if share * query.share.exact
        )
        made = Counter((call.unit, call.query) for call in calls)
        for unit, query in (made - expected) + (expected - made):
            raise SwapError(
                f"the query {query} of the DAS's unit {unit or 'US'} called the mechanism "
                f"{made[unit, query]} times, where the config implies {expected[unit, query]}"
            )
        members: defaultdict[Call, list[int]] = defaultdict(list)
        for call in sorted(calls, key=lambda call: (len(call.unit), call.unit)):
            level, index = places[call.unit]
            members[call._replace(unit=level.name)].append(index)
        for (name, query, budget, sensitivity, cells, variance), units in members.items():
            yield Measurement(
                name, query, budget, sensitivity, len(units), cells, variance, members=(*units,)
            )
