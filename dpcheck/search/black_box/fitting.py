"""Finds how to call a black box, by trying the types that its annotation leaves open."""

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

from dpcheck.blackbox import inputs
from dpcheck.blackbox.calls import Batch, Caller, Task
from dpcheck.blackbox.inputs import InputType
from dpcheck.blackbox.outputs import Runs
from dpcheck.blackbox.randomness import Generators
from dpcheck.blackbox.subject import Subject, is_plain
from dpcheck.blackbox.workers import Clock, Lost, Workers
from dpcheck.constants import Coverage
from dpcheck.errors import InputError
from dpcheck.privacy.neighbors import Pair, Pairs
from dpcheck.report.evidence import Crash
from dpcheck.search.black_box.pairs import SIZES, PairMaker, constants_of, values_in
from dpcheck.setup.callbacks import own_pairs
from dpcheck.setup.layouts import ListOf, is_sized
from dpcheck.setup.options import Settings
from dpcheck.setup.relations import describe_relation, require_fit
from dpcheck.setup.setups import Setup

# The first is one that few outputs have by chance, so an output of that length mirrors the input.
TRIAL_SIZES: Coverage[tuple[int, ...]] = (7, 2, 3, 4, 10, 32, 100)
TRIAL_RUNS: Coverage[int] = 6
MOST_COLUMNS: Coverage[int] = 12
OWN_PAIRS: Coverage[int] = 32  # from the user's generator, if the options give no number
MOST_OWN_PAIRS: Coverage[int] = 10_000  # from a list of them
_COLLECTIVE = re.compile(r"s$|data|arr|vec|list|hist|table|column|db|batch|sample")


@dataclass
class Fit:
    """A way to call the subject, and how it went on a few inputs."""

    kind: InputType
    chance: dict[str, Any]
    setup: Setup
    plan: PairMaker | None
    pairs: list[Pair] = field(default_factory=list)  # plain values, unless they are the user's own
    size: int | None = None  # at which it first ran
    runs: Runs | None = None
    crash: Crash | None = None
    lost: bool = False

    @property
    def is_clean(self) -> bool:
        return self.runs is not None and not self.runs.failures

    def wrapped(self, value: Any) -> Any:
        return self.kind.wrap(value) if self.kind.wrap else value


class Fitter:
    """Chooses the type of input and of generator, and makes the pairs."""

    def __init__(self, subject: Subject, settings: Settings, clock: Clock) -> None:
        self._subject, self._settings, self._clock = subject, settings, clock
        values = list(values_in(subject))
        self._constants = constants_of(values)
        self._chances = list(subject.chances())
        self.generators = Generators(self._chances, subject.given, subject.function)
        self.notes: list[str] = []
        self._own = self._own_pairs()
        annotation = settings.input_type or subject.annotation(subject.private)
        if settings.input_type and not inputs.is_known(annotation):
            raise InputError(f"--input-type {annotation!r:.100}: write one like {inputs.EXAMPLES}")
        uses_numpy = any(isinstance(v, ModuleType) and v.__name__ == "numpy" for v in values)
        tables = "pandas" in sys.modules or subject.private.name in ("df", "frame", "series")
        self._kinds = inputs.candidates(annotation, uses_numpy, tables)
        if self._own is not None and not is_plain(self._own):
            self._kinds = [InputType("")]
        elif self._own is not None and not inputs.is_known(annotation):
            wrapping = [kind for kind in self._kinds if kind.wrap]
            self._kinds = [*wrapping[:3], InputType(""), *wrapping[3:]]
            self._kinds.sort(key=lambda kind: bool(kind.wrap) and not uses_numpy)

    def _own_pairs(self) -> list[Pair] | None:
        """The pairs that the user gave, or that their generator makes."""
        settings, setup = self._settings, self._subject.setup(ListOf(float))
        if settings.pair is not None:
            left, right = map(inputs.as_plain, settings.pair)
            limits = (settings.neighbors, settings.distance, settings.low, settings.high)
            # A claim given beside the pair replaces the decorator's, and with it its neighbours.
            own_claim = settings.epsilon is not None or settings.rho is not None
            flagged = any(each is not None for each in limits)
            stated = flagged or (setup.relation_stated and not own_claim)
            if stated and is_plain((left, right)) and not setup.admits(left, right):
                relation = describe_relation(setup.relation)
                raise InputError(f"--pair: the two inputs are not neighbours under {relation}")
            return [tuple(settings.pair)]
        if not isinstance(setup.relation, Pairs):
            return None
        count = settings.pairs or OWN_PAIRS
        sizes = sorted(SIZES[turn % len(SIZES)] for turn in range(count))
        sizes = [max(settings.min_size, min(size, settings.max_size or size)) for size in sizes]
        most = settings.pairs or MOST_OWN_PAIRS
        return own_pairs(setup.relation.source, setup.arguments, sizes, settings.seed, most)

    def fit(self) -> Fit:
        if self._own is not None and len(self._kinds) == len(self._chances) == 1:
            fit = self._prepared(self._kinds[0], self._chances[0])
        else:
            fit = self._best()
        self._add_pairs(fit)
        self._note(fit)
        return fit

    def _best(self) -> Fit:
        """The first way that runs without raising; or else one that ever runs; or the first."""
        tried: list[Fit] = []
        for fit in self._trials():
            tried.append(fit)
            if fit.is_clean or fit.lost:
                return self._scalar_instead(fit) or fit
        return next((each for each in tried if each.runs), tried[0])

    def _add_pairs(self, fit: Fit) -> None:
        if fit.plan:
            # A function that refused the first size may take only the one that it accepted.
            first = next(fit.plan.examples(TRIAL_SIZES))[0]
            sizes = [None] if fit.size in (None, first) else [fit.size, None]
            plain = {repr(pair): pair for size in sizes for pair in fit.plan.pairs(size)}
            fit.pairs = list(plain.values())[: self._settings.pairs]

    def _trials(self) -> Iterator[Fit]:
        refusals: list[InputError] = []
        for chance in self._chances:
            for kind in self._kinds:
                try:
                    fit = self._prepared(kind, chance)
                except InputError as refusal:
                    refusals.append(refusal)
                    continue
                yield self._with_columns(self._tried(fit))
        if len(refusals) == len(self._chances) * len(self._kinds):
            raise refusals[0]

    def _prepared(self, kind: InputType, chance: dict[str, Any]) -> Fit:
        layout = kind.layout or ListOf(float)
        setup = self._subject.setup(layout)
        if self._own is not None:
            own = [(kind.given(a), kind.given(b)) for a, b in self._own] if kind.name else self._own
            return Fit(kind, chance, setup, None, own)
        require_fit(setup.relation, layout)
        plan = PairMaker(setup, layout, self._constants, self._settings, kind.guessed)
        next(plan.examples(TRIAL_SIZES))  # raises if the limits do not suit the layout
        return Fit(kind, chance, setup, plan)

    def _tried(self, fit: Fit) -> Fit:
        if fit.plan:
            examples = [(size, fit.wrapped(each)) for size, each in fit.plan.examples(TRIAL_SIZES)]
        else:
            examples = [(0, side) for pair in fit.pairs[-len(TRIAL_SIZES) :] for side in pair]
        calls = [self._subject.call_on(value, fit.chance) for _, value in examples]
        caller = Caller(calls, self.generators, self._subject.folders)
        with Workers(caller, 1, self._clock) as workers:
            for places in ((0,), tuple(range(1, len(examples)))) if examples else ():
                task = Task(places, TRIAL_RUNS, self._settings.seed)
                batch: Batch | Lost = workers.answer(workers.submit(task))
                if isinstance(batch, Lost):
                    return replace(fit, lost=True)
                for place, runs, crash in zip(places, batch.runs, batch.crashes, strict=True):
                    size, value = examples[place]
                    if crash and not fit.crash:
                        fit.crash = replace(crash, input=inputs.as_plain(value))
                    if not runs.always_raised:
                        return replace(fit, size=size, runs=runs)
        return fit

    def _with_columns(self, fit: Fit) -> Fit:
        """A guessed DataFrame gets the columns that the function turns out to ask for."""
        columns: list[str] = []
        while fit.plan and fit.kind.guessed and fit.kind.columns and not fit.runs and fit.crash:
            new = [name for name in _asked_for(fit.crash) if name not in columns]
            if not new or len(columns) >= MOST_COLUMNS:
                break
            columns += new
            fit = self._tried(self._prepared(inputs.table_of(columns), fit.chance))
        return fit

    def _scalar_instead(self, fit: Fit) -> Fit | None:
        """NumPy lets code for one number run on an array, on which it may well not be private."""
        settings, name = self._settings, self._subject.private.name
        if not (fit.plan and fit.runs and fit.kind.layout and is_sized(fit.kind.layout)):
            return None
        mirrors = any(table.shape[1] == fit.size for table in fit.runs.tables.values())
        if not mirrors or settings.min_size or settings.max_size or _COLLECTIVE.search(name):
            return None
        for kind in (each for each in self._kinds if each.name in inputs.SCALARS):
            try:
                scalar = self._tried(self._prepared(kind, fit.chance))
            except InputError:
                return None
            if scalar.is_clean:
                return scalar
        return None

    def _note(self, fit: Fit) -> None:
        if fit.kind.guessed:
            whole = ", with whole values" if fit.plan and fit.plan.whole else ""
            self.notes.append(
                f"{self._subject.private.name} has no full annotation; it was taken as "
                f"{fit.kind.name}{whole}. --input-type gives another."
            )
        if fit.plan and not fit.setup.relation_stated:
            assumed = describe_relation(fit.setup.relation)
            self.notes.append(f"No neighbours were stated, so they were taken as {assumed}.")


def _asked_for(crash: Crash) -> Sequence[str]:
    """The columns that one of pandas' errors names."""
    if crash.kind == "AttributeError":
        return re.findall(r"^'DataFrame\w*' object has no attribute '(\w+)'", crash.message)
    if crash.kind != "KeyError":
        return []
    message = re.sub(r"dtype='\w+'|Columns? not found: ", "", crash.message)
    return re.findall(r"'([^']+)'", message)
