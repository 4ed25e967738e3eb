"""The pieces of work that go to workers. Each gives the bytes of one file of the store."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

from das_adapter.core_mechanism import Budget
from das_adapter.seeding import stream
from das_adapter.trials import batches, raw
from das_adapter.trials.controls import Arm
from das_adapter.trials.design import Subject
from das_adapter.trials.store import batch_name, encode_record, record_name

PLAN = "plan"


class Task(Protocol):
    """Work whose result depends on nothing but the task and the subject."""

    @property
    def file_name(self) -> str: ...

    @property
    def runs(self) -> int:
        """How many runs of the engine it makes."""
        ...

    def perform(self, subject: Subject) -> bytes: ...


def probe(subject: Subject, seed: int) -> dict[str, Any]:
    """Make one run, and record which budgets the engine really hands the mechanism."""
    protected = subject.engine.run(subject.original, stream(seed, PLAN))
    queries: dict[tuple[Budget, float], list[str]] = {}
    for asked in protected.measurements:
        if asked.spender == "engine":
            key = asked.budget, float(asked.sensitivity)
            queries.setdefault(key, []).append(f"{asked.level}/{asked.query}")
    spends = [
        [str(budget) if isinstance(budget, Fraction) else float(budget), sensitivity, names]
        for (budget, sensitivity), names in sorted(queries.items())
    ]
    return {"spends": spends, "warnings": list(protected.warnings)}


def spends_of(plan: dict[str, Any]) -> list[raw.QueryBudget]:
    """The budgets in the record of `probe`, smallest first."""
    return [
        raw.QueryBudget(
            Fraction(budget) if isinstance(budget, str) else budget, sensitivity, (*names,)
        )
        for budget, sensitivity, names in plan["spends"]
    ]


@dataclass(frozen=True)
class Batch:
    """Consecutive runs of one arm of one trial."""

    seed: int
    trial: int
    arm: Arm
    numbers: range

    @property
    def file_name(self) -> str:
        return batch_name(self.trial, self.arm.name, self.numbers)

    @property
    def runs(self) -> int:
        return len(self.numbers)

    def perform(self, subject: Subject) -> bytes:
        rngs = (stream(self.seed, "run", self.trial, self.arm.name, run) for run in self.numbers)
        outputs = (subject.engine.run(self.arm.noise(subject), rng).counts for rng in rngs)
        return batches.pack(subject.census, outputs)


@dataclass(frozen=True)
class RawCheck:
    """The raw-noise tests of one arm at one budget, kept as the record `key`."""

    seed: int
    key: str
    arm: Arm
    spend: raw.QueryBudget
    draws: int
    runs = 0

    @property
    def file_name(self) -> str:
        return record_name(self.key)

    def perform(self, subject: Subject) -> bytes:
        return encode_record(
            raw.check_raw_noise(subject, self.arm, self.spend, self.draws, self.seed)
        )
