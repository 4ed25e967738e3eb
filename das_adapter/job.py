"""The inputs that the `das` commands share, and everything that is read from them."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Unpack

from das_adapter.census.histograms import with_fields
from das_adapter.census.limits import Outline
from das_adapter.census.model import Census, Format, Reading
from das_adapter.census.read import fixed_width_file, read_census
from das_adapter.census.synthetic import synthetic_census, write_synthetic
from das_adapter.census.synthetic_2020 import synthetic_2020
from das_adapter.config import (
    DasConfig,
    builtin_config,
    fit_to_census,
    named_data_file,
    read_config,
    require_valid,
    with_epsilon,
    with_strategy,
)
from das_adapter.config.production import for_embedded, orderings, production_config
from das_adapter.config.spine import spine_rules
from das_adapter.config.strategy import checkout_of
from das_adapter.config.unread import ignored_totals
from das_adapter.core_mechanism import Budget, Noise, OriginalGaussian, OriginalGeometric
from das_adapter.engine import Engine, Protected, Spine
from das_adapter.inputs import Inputs
from das_adapter.memory import processes_that_fit, require_room
from das_adapter.releases import recognise
from das_adapter.releases.known import with_topdown
from das_adapter.releases.later import LaterRelease, NoiseAlone
from das_adapter.releases.production import WholeRedistricting
from das_adapter.releases.production.engine import ProductionEngine
from das_adapter.releases.release import NoTopDownError, Release
from das_adapter.replacement import Replacement, find_replacement
from das_adapter.workers import MAX_JOBS
from dpcheck.errors import InputError
from dpcheck.files import StrPath, scratch_folder
from dpcheck.privacy.claims import ZCDP, Claim, Pure

ALGORITHMS = ("2018", "2020")
_ALGORITHM_OF = {"e2e": "2018", "ddp": "2010"}  # by a checkout's kind; the others are of 2020
_LAYOUTS_OF_2020 = (Format.PPMF, Format.PL94, Format.PL94_PART)

RAN_2018 = (
    "The data is in a layout of the 2020 census, but the TopDown that ran is that of 2018, the "
    "default. For the one that the Bureau used in 2020, pass --algorithm 2020."
)


class Job:
    """One census, one config, two mechanisms and an engine. Each is read when first needed."""

    def __init__(self, **inputs: Unpack[Inputs]) -> None:
        if unknown := inputs.keys() - Inputs.__optional_keys__:
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        self.inputs = inputs

    @cached_property
    def release(self) -> Release | None:
        """The checkout of the Bureau's code to run, or None for the embedded TopDown."""
        home = self.inputs.get("das_home")
        return None if home is None else recognise(Path(home))

    @cached_property
    def algorithm(self) -> str:
        """The year of the TopDown: the checkout's, the one asked for, or the config's."""
        asked = self.inputs.get("algorithm")
        if asked is not None and str(asked) not in ALGORITHMS:
            raise InputError(f"--algorithm must be {' or '.join(ALGORITHMS)}, not {asked!r}")
        if self.release:
            own = _ALGORITHM_OF.get(self.release.kind, "2020")
            if asked is not None and str(asked) != own:
                raise InputError(
                    f"--algorithm {asked} chooses an embedded TopDown, but the {self.release.name} "
                    "runs its own; leave out --algorithm or --das-home"
                )
            return own
        strategy = self._written_config and self._written_config.strategy
        if strategy and str(asked) == "2018":
            raise InputError(
                f"{strategy.place}: a config with a strategy is for the 2020 algorithm; "
                "leave out --algorithm 2018 or --config"
            )
        return str(asked or ("2020" if strategy else "2018"))

    @property
    def has_spine(self) -> bool:
        """Whether runs go through a 2020 TopDown."""
        return self.algorithm == "2020" and not self.noise_alone

    @cached_property
    def census(self) -> Census:
        """The user's data, or else the synthetic sample."""
        data, down_to = self.inputs.get("data"), self.inputs.get("down_to")
        geography, attributes = self.inputs.get("geography"), self.inputs.get("attributes")
        count = self.inputs.get("count")
        if data is None:
            if geography or attributes or count is not None:
                flags = (
                    "--count names a column"
                    if count
                    else "--geography and --attributes name columns"
                )
                raise InputError(f"{flags} of --data; give it too")
            return (synthetic_2020 if self.has_spine else synthetic_census)(down_to=down_to)
        census = read_census(
            Path(data),
            down_to=down_to,
            geography=geography,
            attributes=attributes,
            count=count,
            encoding=self.inputs.get("encoding"),
            frame=self.has_spine,
            check=self._require_room,
        )
        is_chosen = self.release or self.inputs.get("algorithm") is not None
        if is_chosen or self.algorithm != "2018" or census.format not in _LAYOUTS_OF_2020:
            return census
        reading = Reading(notes=(RAN_2018,)).after(census.reading)
        return with_fields(census, caveats=(*census.caveats, RAN_2018), reading=reading)

    def _require_room(self, outline: Outline) -> None:
        if outline.mistake or not self.noise_alone:
            require_room(outline)

    def processes(
        self, jobs: int | None, spark: str | None, trial_runs: int = 0, *, is_spread: bool = False
    ) -> int | None:
        """`jobs`; or by default one for each core, as far as memory allows. Raises InputError.

        `trial_runs` is the number of runs in each arm of a trial, if there are trials. The workers
        of one run that `is_spread` over them do not hold the census.
        """
        from joblib import cpu_count

        if jobs is not None and not 1 <= jobs <= MAX_JOBS:
            return jobs  # refused with the other arguments of the workers
        outline = Outline.of(self.measured, self.inputs.get("data") or "the synthetic sample")
        fitting = processes_that_fit(outline, cpu_count(), trial_runs, is_spread=is_spread)
        local = 1 if spark else jobs or fitting or 1
        require_room(outline, processes=local, trial_runs=trial_runs, is_spread=is_spread)
        return jobs if spark else local

    @property
    def noise_alone(self) -> bool:
        """Whether the checkout is a release of which only the mechanism is run. See `whole`."""
        return self.release is not None and not self.release.runs_whole

    @property
    def config_file(self) -> StrPath | None:
        """The user's config, or else a later release's own. None stands for the built-in one."""
        path = self.inputs.get("config")
        if path is None and isinstance(self.release, LaterRelease):
            return self.release.production_config
        return path

    @cached_property
    def _written_config(self) -> DasConfig | None:
        path, kind = self.config_file, self.release.kind if self.release else None
        return None if path is None else read_config(Path(path), kind)

    @cached_property
    def stated_config(self) -> DasConfig:
        """The config as given, with any `epsilon` in place. It may be one that no run accepts."""
        builtin = production_config if self.algorithm == "2020" else builtin_config
        config, epsilon = self._written_config or builtin(self.census), self.inputs.get("epsilon")
        if config.strategy and (home := self.release.home if self.release else checkout_of(config)):
            config = with_strategy(config, home)
        return config if epsilon is None else with_epsilon(config, epsilon)

    @cached_property
    def config(self) -> DasConfig:
        """The config that runs use: valid, and fitted to the census's levels and attributes."""
        config = require_valid(self.stated_config)
        if self.has_spine:
            config = for_embedded(config, self.census)
        return config if self.noise_alone else fit_to_census(config, self.census)

    @cached_property
    def original(self) -> Noise:
        """The mechanism that is being replaced."""
        if self.release:
            return self.release.original(self.config)
        originals: dict[type[Claim], Noise] = {Pure: OriginalGeometric(), ZCDP: OriginalGaussian()}
        return originals[self.config.claim]

    @cached_property
    def candidate(self) -> Replacement | None:
        """What `mechanism` names, or None if that is the original."""
        return find_replacement(self.inputs.get("mechanism"), self.stated_config.framework)

    @property
    def replacement(self) -> Noise:
        """The mechanism that is swapped in."""
        return self.candidate.noise if self.candidate else self.original

    @cached_property
    def engine(self) -> Engine:
        """The TopDown that runs, without Spark."""
        if self.release:
            return self.release.engine(self.census, self.config)
        if self.has_spine:
            from das_adapter.topdown.v2020 import embedded, plan

            return embedded.Embedded(self.census, plan.make_plan(self.census, self.config))
        from das_adapter.topdown.plan import make_plan
        from das_adapter.topdown.v2018.embedded import Embedded  # numba is slow to import

        return Embedded(self.census, make_plan(self.census, self.config))

    @cached_property
    def spine(self) -> Spine | None:
        """The units that a 2020 TopDown measures, and their shares of the budget."""
        from das_adapter.topdown.v2020.spine import make_spine

        if self.release:
            return self.engine.spine if isinstance(self.engine, ProductionEngine) else None
        return make_spine(self.census, self.config) if self.has_spine else None

    @property
    def budgets(self) -> set[Budget]:
        """Every budget that the mechanism is handed in a run."""
        config, levels = self.config, self.config.levels
        if self.spine:
            both = zip(levels, self.spine.levels, strict=True)
            levels = tuple(own.with_share(s) for own, held in both for s in {*held.shares} if s)
        return {config.allocation(level, q).handed for level in levels for q in level.queries}

    @property
    def measured(self) -> Census:
        """What a run's counts are of: the census, or for noise alone some of its answers."""
        return self.engine.panel.census if isinstance(self.engine, NoiseAlone) else self.census

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that decides the distribution of a run, however the files were saved."""
        levels = [(level.name, level.invariants, level.constraints) for level in self.config.levels]
        budgets = [
            (share.level.name, share.query.keeps, share.exact, share.handed)
            for share in self.config.allocations()
        ]
        parts: tuple[object, ...] = (
            self.census.sha256,
            (self.config.framework, self.config.sensitivity.exact, self.config.minimal_schema),
            levels,
            budgets,
            self.candidate and self.candidate.identity,
            self.release and self.release.sha256,
        )
        if self.census.frame:
            passes = None if self.release else orderings(self.config, self.census)
            parts += (self.census.frame.sha256, spine_rules(self.config), passes)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user may not expect of these inputs."""
        named = named_data_file(self.config) if self.inputs.get("data") is None else None
        found = [*self.census.reading.warnings, *(self.release.warnings if self.release else ())]
        found += ignored_totals(self.stated_config)
        found += self.candidate.warnings if self.candidate else ()
        if named and named.exists():
            found += [f"The config names {named}, but without --data the synthetic sample is used."]
        return tuple(found)

    def whole(self) -> "Job":
        """This job through TopDown, if it is of noise alone. Raises NoTopDownError."""
        if not (self.release and self.noise_alone):
            return self
        job = Job(**self.inputs)
        job.release = release = with_topdown(self.release)
        if not isinstance(release, WholeRedistricting):
            raise NoTopDownError(
                f"only the noise of the {release.name} is run, and not its TopDown: `das trials`, "
                "`das audit` and `das patch` work on its mechanism, and without --das-home the "
                "embedded TopDown runs"
            )
        release.require_product(job.stated_config)
        release.require_format(job.census)
        return job

    @property
    def is_slow(self) -> bool:
        """Whether runs go through a 2020 release's own TopDown, at about a second for each step."""
        return isinstance(self.release, WholeRedistricting)

    @cached_property
    def for_trials(self) -> "Job":
        """This job; or if it is slow and names no level, as far as the first with several units."""
        if not self.is_slow or self.inputs.get("down_to"):
            return self
        level = next((level for level in self.census.levels if level.size > 1), self.census.leaves)
        if level is self.census.leaves:
            return self
        job = Job(**self.inputs | {"down_to": level.name})
        job.release, job.candidate = self.release, self.candidate
        return job

    def run_release_on_spark(self, master: str, folder: Path, seed: int | None) -> Protected:
        """One run of the checkout on Spark. That of 2018 leaves its MDF files in `folder`."""
        assert self.release is not None
        if isinstance(self.engine, ProductionEngine):
            return self.engine.run_on_spark(self.replacement, master, seed)
        with scratch_folder() as scratch:
            data = self.inputs.get("data")
            if data is None:
                data = scratch / "synthetic.dat"
                write_synthetic(data)
            return self.release.run_on_spark(
                self.census,
                self.config,
                self.replacement,
                data=fixed_width_file(data, self.inputs.get("encoding")),
                master=master,
                folder=folder,
                seed=seed,
            )


def prepare(**inputs: Unpack[Inputs]) -> Job:
    """A job whose inputs have all been read and checked, the cheapest first."""
    return _prepared(Job(**inputs))


def prepare_whole(**inputs: Unpack[Inputs]) -> Job:
    """`prepare` for a command that needs a TopDown."""
    return _prepared(Job(**inputs).whole())


def _prepared(job: Job) -> Job:
    if job.inputs.get("config") is not None:
        require_valid(job.stated_config)
    _ = job.release, job.candidate, job.engine
    return job
