"""Invariants by elimination: guess many, and drop those that fail until the rest hold together."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, product

from dpcheck.proof.logic.script import facts_about
from dpcheck.proof.logic.solver import Query, Solver
from dpcheck.proof.logic.terms import (
    TRUE,
    Symbol,
    Term,
    applications,
    combine,
    eq,
    every,
    ite,
    le,
    lift,
    lt,
    parts,
    rewrite,
    some,
    subterms,
)
from dpcheck.proof.rules.obligations import (
    Assume,
    Back,
    Head,
    Require,
    Step,
    failure,
    is_in_scope,
    straightened,
)
from dpcheck.proof.running.values import count_of
from dpcheck.proof.two_runs import first_failing

Found = dict[Head, list[Term]]


@dataclass(frozen=True)
class Race:
    """A contest within a loop: its `choice`, the left run's `leader`, and the `labels` of a round.

    `rivals` are what each run compares. The winner's sample moves by `sign` times `step`.
    """

    choice: Term
    leader: Term
    labels: list[Term]
    rivals: list[tuple[Term, Term]]
    step: Fraction
    sign: int


@dataclass(frozen=True)
class Hints:
    """`marks` are the places at which the inputs differ. A round may pay one of the `prices`, and
    a unit of distance one of the `rates`. A mark may move a number by one of the `reaches`."""

    marks: tuple[Term, ...]
    prices: set[Fraction]
    rates: set[Fraction]
    reaches: set[Fraction]
    races: dict[Head, list[Race]]


def guesses(steps: list[Step], hints: Hints) -> Found:
    """Likely invariants of each loop."""
    found: Found = {}
    for back in steps:
        if isinstance(back, Back):
            head, distances = back.head, _distance_used(back, steps)
            likely = chain(
                _bounds(back),
                _differences(back, hints, distances),
                _costs(back, hints, distances),
                _races(head, hints),
            )
            guarded = dict.fromkeys(g for each in likely for g in (each, ~head.guard | each))
            found[head] = [g for g in guarded if g is not TRUE and is_in_scope(g, head)]
    return found


def _counters(back: Back) -> list[Term]:
    """The whole numbers of the state, without the right run's."""
    others = {right for _, right in back.head.twins}
    return [each for each in back.head.first if each.sort == "Int" and each not in others]


def _bounds(back: Back) -> Iterator[Term]:
    """A variable stays put or moves one way; a counter keeps near the bound that ends the loop."""
    first, round = back.head.first, back.head.round
    yield from (eq(variable, start) for variable, start in first.items() if variable is not round)
    yield back.head.guard | eq(round, 0)
    yield lt(0, round) | every(eq(variable, start) for variable, start in first.items())
    for variable, start in first.items():
        if variable.sort == "Bool":
            yield eq(round, 0) | ~eq(variable, start)
        elif variable.sort == "Int":
            yield from (le(start, variable), le(variable, start + round))
    tests = [test.args[0] for test in subterms([back.more]) if test.op == "le"]
    for counter in _counters(back):
        for gap in tests:
            monomials, constant = parts(gap)
            if counter in monomials:
                kept = (x for x in monomials if x is counter or _is_older(x, back.head))
                gap = combine([(constant, 1), *((monomials[x], x) for x in kept)])
                for slack in (-1, 0, 1):
                    yield from (eq(round, 0) | le(x * gap, slack) for x in (1, -1))


def _is_older(term: Term, head: Head) -> bool:
    return all(each.data.loop < head.round.data.loop for each in applications(term))


def _distance_used(back: Back, steps: list[Step]) -> list[Term]:
    """How much of the distance between the inputs the earlier rounds have met."""
    round, inside = back.head.round, steps[steps.index(back.head) : steps.index(back) + 1]
    loops = [step for step in inside if isinstance(step, Back)]
    read = facts_about([term for loop in loops for term in loop.following.values()])
    cuts = [x for x in applications(*read) if x.data.rising and round in applications(x)]
    starts = {inner.head.round: lift(0) for inner in loops[:-1]}
    own = [cut for cut in cuts if rewrite(cut, {round: round + 1}) in cuts]
    chunks = [start for cut in cuts if (start := rewrite(cut, dict(starts))) is not cut]
    return [cut - rewrite(cut, {round: lift(0)}) for cut in dict.fromkeys(own + chunks)]


def _differences(back: Back, hints: Hints, distances: list[Term]) -> Iterator[Term]:
    """Twins are equal, at least away from the marks, or differ as far as the inputs have so far."""
    head, first, marks = back.head, back.head.first, hints.marks
    met = count_of(lt(mark, head.round) for mark in marks)
    around = [x for x in applications(back.more) if x.data.loop >= 0 and _is_older(x, head)]
    marked = some(eq(mark, outer) for mark in marks for outer in around if outer.sort == "Int")
    for left, right in head.twins:
        if (left.sort == "Bool") == (right.sort == "Bool"):
            yield from (eq(left, right), marked | eq(left, right))
        if "Bool" in (left.sort, right.sort):
            continue
        gap, start = left - right, first[left] - first[right]
        yield eq(gap, start)
        yield from (le(abs(gap - start), used) for used in distances)
        if marks:
            yield eq(gap, _after_marks(back, gap, marks))
            yield from (le(abs(gap - start), met * reach) for reach in sorted(hints.reaches))


def _costs(back: Back, hints: Hints, distances: list[Term]) -> Iterator[Term]:
    """The cost keeps pace with the distance that is used, with the marks, or with a counter."""
    head = back.head
    if back.following[head.cost] is head.cost:
        return
    spent = head.cost - head.first[head.cost]
    counts = [(each - head.first[each]) * sign for each in _counters(back) for sign in (1, -1)]
    counts += [count_of(lt(mark, head.round) for mark in hints.marks)] if hints.marks else []
    yield from (le(spent, count * price) for count in counts for price in sorted(hints.prices))
    owed = [
        abs(left - right) for left, right in head.twins if "Bool" not in (left.sort, right.sort)
    ]
    for used, rate in product(distances, sorted(hints.rates)):
        yield le(spent, used * rate)
        yield from (le(spent + gap * rate, used * rate * 2) for gap in owed)


def _races(head: Head, hints: Hints) -> Iterator[Term]:
    """Once the chosen draw leads, it leads in both runs, and it is paid for once."""
    fresh, spent = eq(head.round, 0), head.cost - head.first[head.cost]
    for race in hints.races.get(head, ()):
        behind = fresh | ~eq(race.leader, race.choice)
        yield from (behind | eq(a, b) for a, b in head.twins if a.sort == b.sort)
        for left, right in race.rivals:
            lead = (right - left) * race.sign
            yield from (fresh | le(lead, race.step), behind | eq(lead, race.step))
        for label in race.labels:
            yield fresh | lt(race.leader, label)
            met = le(rewrite(label, {head.round: lift(0)}), race.choice) & lt(race.choice, label)
            yield from (le(spent, ite(met, price, 0)) for price in sorted(hints.prices))


def _after_marks(back: Back, term: Term, marks: tuple[Term, ...]) -> Term:
    """The value of `term`, if it changes only at the marks, and there as it would at the start."""
    first = dict(back.head.first)
    total, change = rewrite(term, dict(first)), rewrite(term, dict(back.following)) - term
    for k, mark in enumerate(marks):
        once = every(~eq(mark, other) for other in marks[:k])
        there = rewrite(change, first | {back.head.round: mark})
        total += ite(once & lt(mark, back.head.round), there, 0)
    return total


def surviving(solver: Solver, steps: list[Step], guessed: Found) -> Found:
    """The guesses that are invariants, if each requirement held where it was met."""
    flags = {(h, g): Symbol("kept", "Bool")() for h, each in guessed.items() for g in each}
    flat: list[Assume | Require] = []
    checks: dict[Require, dict[tuple[Head, Term], Term]] = {}
    for step in steps:
        if isinstance(step, Assume | Require):
            flat.append(Assume(step.term))
            continue
        head = step if isinstance(step, Head) else step.head
        values = dict(step.first if isinstance(step, Head) else step.following)
        reached = TRUE if isinstance(step, Head) else step.more
        goals = {(head, g): ~(flags[head, g] & reached) | rewrite(g, values) for g in guessed[head]}
        checks[check := Require(every(goals.values()), head.line, "")] = goals
        known = every(~flags[head, g] | g for g in guessed[head])
        flat += [check, Assume(known if isinstance(step, Head) else ~step.more)]
    query, kept = Query(solver, [failure(flat)]), dict(flags)
    while kept and query.satisfiable(kept.values()):
        goals = checks[first_failing(query, flat)]
        failed = [
            key for key, holds in zip(goals, query.values(goals.values()), strict=True) if not holds
        ]
        query.add([~kept.pop(key) for key in failed])
    return {head: [g for g in each if (head, g) in kept] for head, each in guessed.items()}


def unmet(solver: Solver, steps: list[Step], invariants: Found, first: Require) -> list[Require]:
    """The requirements that do not follow from the invariants, of which one is known."""
    flat, found = straightened(steps, invariants), [first]
    while True:
        flat = [Assume(step.term) if step is found[-1] else step for step in flat]
        if not (query := Query(solver, [failure(flat)])).satisfiable():
            return found
        found.append(first_failing(query, flat))
