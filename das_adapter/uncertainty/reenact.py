"""Chooses the TopDown to run on protected counts: as far as is known, the one that made them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from das_adapter.census.errors import as_input_error
from das_adapter.census.layouts import COUNT, IPUMS_1940, PPMF, RACE_IF_NOT_HISPANIC
from das_adapter.census.model import Format
from das_adapter.census.public_facts import COUNTS_FILE
from das_adapter.census.sheets import header_key
from das_adapter.census.sheets.text import TextSheet
from das_adapter.census.synthetic_2020 import synthetic_2020
from das_adapter.config import require_valid
from das_adapter.config.production import production_config
from das_adapter.config.values import number_of
from das_adapter.inputs import Inputs
from das_adapter.job import ALGORITHMS, Job
from das_adapter.protect_data.record import StatedBudget, config_sha256
from das_adapter.uncertainty.run_record import RunRecord, record_of
from dpcheck.errors import InputError

_KNOWN_COLUMNS = {
    *(header_key(name) for tier in (*PPMF.tiers, *IPUMS_1940.tiers) for name in tier.spellings),
    *(header_key(each.column) for each in (*PPMF.attributes, *IPUMS_1940.attributes)),
    header_key(RACE_IF_NOT_HISPANIC.attribute.column),
}
_RIGHT_MECHANISMS = {"original", "das_core", "das_core_gaussian"}  # which draw the same noise
_ASSUMED = (
    "No result.json says how the data was protected, so the 2020 production budget for persons is "
    "assumed. For any other, give --algorithm, --config or --epsilon."
)
_BLOCK_GROUPS_ALONE = (
    "The data stops at block groups. The Bureau did not measure the published ones, and these runs "
    "do, so their intervals are far too narrow. Give the blocks instead."
)
_FEWER_ATTRIBUTES = (
    "The data lacks attributes that the Bureau measured, and most of a small unit's error comes "
    "through those. Unless it was protected in this form, the intervals can be much too narrow."
)


@dataclass(frozen=True)
class Reenactment:
    """A `job` whose inputs have been checked, and what to tell the user of how it was chosen."""

    job: Job
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def description(self) -> str:
        """Completes the words "from 25 runs"."""
        return f"of the {self.job.algorithm} TopDown at {StatedBudget.of(self.job.config)}"


def reenact(data: Path, given: Inputs) -> Reenactment:
    """What is `given` wins over a run's record, with a warning. Raises InputError."""
    counts = data / COUNTS_FILE if (data / COUNTS_FILE).is_file() else data
    record, inputs = record_of(counts), given | {"data": counts}
    names_engine = any(given.get(name) is not None for name in ("algorithm", "config", "das_home"))
    if record:
        inputs = _as_recorded(counts, record, inputs)
    elif not names_engine:
        inputs["algorithm"] = "2020"
    job = Job(**inputs).whole()
    notes = [_ASSUMED] * (not record and not names_engine and given.get("epsilon") is None)
    if record and given.get("epsilon") is None and record.framework == job.stated_config.framework:
        _set_total(job, record.total)
    elif not record and job.has_spine and (share := _share_of_the_datas_levels(job)) < 1:
        _set_total(job, job.stated_config.total.exact * share)
        notes += [
            f"The data stops at the level {job.census.leaves.name}, so the runs leave out the "
            f"{float(1 - share):.0%} of the budget that the levels below it had."
        ]
    require_valid(job.config, float_noise=job.candidate is None)
    _ = job.engine
    warnings = _differences(job, record) if record else _doubts(job)
    return Reenactment(job, tuple(notes), tuple(warnings))


def _as_recorded(counts: Path, record: RunRecord, given: Inputs) -> Inputs:
    inputs = given.copy()
    if given.get("das_home") is None:
        if record.config and given.get("config") is None:
            raise InputError(
                f"{record.path}: the run had the config {record.config}, and intervals need the "
                "same; give it as --config"
            )
        if given.get("algorithm") is None and record.algorithm in ALGORITHMS:
            inputs["algorithm"] = record.algorithm
    if counts.name == COUNTS_FILE and not given.get("geography"):
        with as_input_error():
            *columns, _ = TextSheet(counts, [COUNT], given.get("encoding")).header
        depth = len(record.levels) - 1
        if not _KNOWN_COLUMNS.issuperset(map(header_key, columns)) or record.levels[1] != "state":
            inputs |= {"geography": columns[:depth], "attributes": columns[depth:], "count": COUNT}
    if not inputs.get("geography"):
        inputs["down_to"] = given.get("down_to") or record.levels[-1]
    return inputs


def _set_total(job: Job, total: Fraction) -> None:
    config = job.stated_config
    job.stated_config = replace(config, total=number_of(total, config.total.place))


def _share_of_the_datas_levels(job: Job) -> Fraction:
    """Published tables of tracts are sums of blocks, which had a share of the budget too."""
    if job.census.format is Format.TABLE:
        return Fraction(1)
    levels = (job.stated_config if job.config_file else production_config(synthetic_2020())).levels
    names = [level.name for level in levels]
    if job.census.leaves.name not in names:
        return Fraction(1)
    shares = [level.share.exact for level in levels]
    return sum(shares[: names.index(job.census.leaves.name) + 1], Fraction(0)) / sum(shares)


def _differences(job: Job, record: RunRecord) -> Iterator[str]:
    alike = {
        "algorithm": job.algorithm == record.algorithm,
        "config": config_sha256(job) == record.config_sha256,
        "budget": job.config.framework == record.framework
        and abs(job.config.total.exact / record.total - 1) < Fraction(1, 1000),
        "set of levels": tuple(level.name for level in job.census.levels) == record.levels,
        "set of attributes": len(job.census.attributes) == len(record.attributes),
        "mechanism": job.replacement.name == record.mechanism
        or {job.replacement.name, record.mechanism} <= _RIGHT_MECHANISMS,
    }
    for what in (what for what, is_alike in alike.items() if not is_alike):
        yield (
            f"These runs have another {what} than the run in {record.path}, so the intervals may "
            "not describe its errors."
        )


def _doubts(job: Job) -> Iterator[str]:
    if job.has_spine and job.census.format is not Format.TABLE:
        if job.census.leaves.name == "block_group":
            yield _BLOCK_GROUPS_ALONE
        if job.census.format is Format.PL94_PART:
            yield _FEWER_ATTRIBUTES
