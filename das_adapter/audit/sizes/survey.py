"""The attempt at a proof for every size, and the sizes that are worth a run where it fails."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import z3

from das_adapter.audit.forms import Form, Hidden, Opaque, Parameter
from das_adapter.audit.sizes.budgets import Amount, Tape, Taped
from das_adapter.audit.sizes.containers import List
from das_adapter.audit.sizes.library import Library
from das_adapter.audit.sizes.machine import Frame
from das_adapter.audit.sizes.numbers import Whole, is_number
from das_adapter.audit.sizes.paths import Facts, Paths, State, T, Unproved
from das_adapter.audit.sizes.sequences import Sequence, Sequences
from das_adapter.core_mechanism import Budget
from dpcheck.core.forms import Program
from dpcheck.core.operations import Value
from dpcheck.core.spans import Span

# Of the tests that went both ways, so many are asked for the sizes that they tell apart.
MAX_TURNS = 60
_NOT_ONE_EACH = "it does not return one value for each count"


@dataclass(frozen=True)
class Survey:
    """If there is no `gap`, each output is its count plus a draw of its own from one of `samplers`.

    It is `even` if neither the noise nor the reported variance changes with the size or the place.
    Otherwise `sizes` has the least size at which each test goes each way, with the test's line,
    and `suspect` is the least size that may meet the gap.
    """

    samplers: tuple[Parameter, ...] = ()
    even: bool = False
    gap: Unproved | None = None
    sizes: Mapping[int, Span] = field(default_factory=dict)
    suspect: int | None = None
    sites: Mapping[Parameter, Span] = field(default_factory=dict)


class Surveyor:
    """Surveys one replacement at many budgets, and uses a proof again wherever it holds."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._proofs: dict[float, tuple[Tape, Survey]] = {}
        self._failure: Survey | None = None

    def __call__(self, budget: Budget, sensitivity: float) -> Survey:
        """After a gap at one budget, nothing is claimed at the others."""
        if self._failure:
            return self._failure
        if sensitivity not in self._proofs:
            tape = Tape(budget)
            self._proofs[sensitivity] = tape, _survey(self._program, tape.budget, sensitivity)
        tape, found = self._proofs[sensitivity]
        values = tape.replay(budget) if found.even or found.suspect else None
        found = _at(found, values) if values else _survey(self._program, budget, sensitivity)
        self._failure = found if found.gap else None
        return found


def _at(found: Survey, values: list[Value]) -> Survey:
    def filled(sampler: Parameter) -> Parameter:
        distribution, name, value = sampler
        return distribution, name, values[value.place] if isinstance(value, Taped) else value

    sites = {filled(sampler): span for sampler, span in found.sites.items()}
    return replace(found, samplers=tuple(map(filled, found.samplers)), sites=sites)


def _survey(program: Program, budget: Value, sensitivity: float) -> Survey:
    paths = Paths(program.main.span)
    sequences = Sequences(paths)
    library, size = Library(sequences), Whole(paths, paths.size)
    counts = List(sequences, Sequence(size, sequences.encode(sequences.count(sequences.position))))
    main = program.main
    given = dict(zip(main.parameters, (counts, budget, sensitivity), strict=False))
    arguments = [{**main.defaults, **given}[name] for name in main.parameters]

    returned = False

    def run() -> tuple[Parameter, Hashable]:
        nonlocal returned
        returned = False
        noisy, variance = Frame(program, library, paths).call(main, arguments)
        returned = True
        if isinstance(variance, Amount):
            variance = Taped(variance.place)
        elif not is_number(variance):
            raise Opaque("the variance that it returns depends on the counts or the noise")
        if not isinstance(noisy, List | tuple):
            raise Opaque(_NOT_ONE_EACH)
        cell = _any_output(library.listed(noisy), size)
        (draw,) = cell.draws
        return draw.sampler, None if isinstance(variance, Hidden) else (cell.constant, variance)

    try:
        ends = _explored(paths, run)
    except Unproved as gap:
        if isinstance(budget, Amount) and not returned:  # the budget itself may fare better
            return Survey(gap=gap)
        suspect = _sizes(paths, [(gap.facts, gap.span)])
        sizes = _sizes(paths, _sides(paths))
        return Survey(gap=gap, sizes=sizes, suspect=min(suspect, default=None), sites=library.sites)
    if not ends:
        return Survey(gap=Unproved("it does not come to an end", program.main.span, ()))
    outcomes = dict.fromkeys(outcome for outcome, _ in ends)
    samplers = tuple(dict.fromkeys(sampler for sampler, _ in outcomes))
    if len(outcomes) == 1 and all(fixed for _, fixed in outcomes):
        return Survey(samplers, even=True, sites=library.sites)
    reached = [(state.facts, library.sites[sampler]) for (sampler, _), state in ends]
    return Survey(samplers, sizes=_sizes(paths, _sides(paths) + reached), sites=library.sites)


def _explored(paths: Paths, run: Callable[[], T]) -> list[tuple[T, State]]:
    """Tries again for as long as an attempt shows a further variable that a loop must keep."""
    while True:
        wanted = len(paths.wanted)
        try:
            return paths.explore(paths.state, run)
        except Unproved:
            if len(paths.wanted) == wanted:
                raise


def _any_output(noisy: List, size: Whole) -> Form:
    """The output at any place. Raises Opaque unless it is that count plus a draw of its own."""
    paths, sequences = noisy.paths, noisy.sequences
    if noisy.size() != size:
        raise Opaque(_NOT_ONE_EACH)
    place, other = paths.symbol(), paths.symbol()
    paths.assume(place >= 0, place < size.term)
    here, there = (sequences.at(noisy.flat().item, at) for at in (place, other))
    cell = sequences.decode(here)
    if not isinstance(cell, Form) or not cell.counts:
        raise Opaque("an output is not one count plus one draw")
    if not cell.draws:
        raise Opaque("it may return a count without noise")
    (weight,), (factor,), (_, source, draw) = cell.counts.values(), cell.draws.values(), here
    if not (cell.exact and weight == 1 == abs(factor)) or paths.decide(source != place):
        raise Opaque("an output is not plainly its count plus noise")
    if paths.possible(other >= 0, other < place, there[2] == draw):
        raise Opaque("two counts may share a draw")
    return cell


def _sides(paths: Paths) -> list[tuple[Facts, Span]]:
    return [
        ((*facts, side), span)
        for (span, _), (facts, test) in list(paths.turns.items())[:MAX_TURNS]
        for side in (test, z3.Not(test))
    ]


def _sizes(paths: Paths, cases: list[tuple[Facts, Span]]) -> dict[int, Span]:
    """The least size of each case, with the line of the first case that has it."""
    sizes: dict[int, Span] = {}
    for facts, span in cases:
        with suppress(Opaque):
            if size := paths.least_size(facts):
                sizes.setdefault(size, span)
    return sizes
