"""A proof as a straight list of steps, in which an invariant stands for each loop.

At a loop's head the invariant must hold of the first state. All that follows then knows only that
it holds of the state of some round. At the loop's end, it must hold of the next state if there is
another round; and the steps after that know that there is none.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Term,
    applications,
    conjuncts,
    eq,
    every,
    lift,
    lt,
    rewrite,
    subterms,
)


@dataclass(frozen=True, eq=False)
class Assume:
    """`meaning` says why it may be assumed, to the reader of a certificate."""

    term: Term
    of_labels: bool = False  # a hint: it says only when two labels are equal
    line: int = 0
    meaning: str = ""


@dataclass(frozen=True, eq=False)
class Require:
    """If `term` can fail, `why` ends a sentence about the `line`. `meaning` is `term` in words."""

    term: Term
    line: int
    why: str
    meaning: str = ""


@dataclass(frozen=True, eq=False)
class Head:
    """`first` gives each variable of the state its first value, and the count of rounds 0."""

    round: Term
    first: Mapping[Term, Term]
    line: int
    guard: Term  # where both runs are in the loop
    twins: tuple[tuple[Term, Term], ...]  # hints: their variables of one name, and the cost so far
    cost: Term


@dataclass(frozen=True, eq=False)
class Back:
    head: Head
    more: Term
    following: Mapping[Term, Term]


_NO_INVARIANT = "has a loop with no invariant"
_CASE = "This is one of several cases, which together leave nothing out."

Step: TypeAlias = Assume | Require | Head | Back
Invariants: TypeAlias = Mapping[Head, Iterable[Term]]


def is_in_scope(invariant: Term, head: Head) -> bool:
    """Whether an invariant reads no state of a later loop, and divides by none of its own."""
    loop = head.round.data.loop
    divisors = [t for t in subterms([invariant]) if t.op == "product" and min(t.data) < 0]
    return all(each.data.loop <= loop for each in applications(invariant)) and all(
        each.data.loop < loop for each in applications(*divisors)
    )


def straightened(steps: Iterable[Step], invariants: Invariants) -> list[Assume | Require]:
    """The steps without loops."""
    flat: list[Assume | Require] = []
    stated: dict[Head, Term] = {}  # so that what a loop must keep is just what it may assume
    for step in steps:
        if isinstance(step, Assume | Require):
            flat.append(step)
            continue
        head = step if isinstance(step, Head) else step.head
        if head not in stated:
            proposed = invariants.get(head, ())
            stated[head] = every(each for each in proposed if is_in_scope(each, head))
        holds = stated[head]
        if isinstance(step, Head):
            start = rewrite(holds, dict(step.first))
            flat += [
                Require(
                    start, head.line, _NO_INVARIANT, "The loop's invariant holds at its start."
                ),
                Assume(holds, line=head.line, meaning="The invariant holds as a round begins."),
            ]
        else:
            kept = ~step.more | rewrite(holds, dict(step.following))
            flat += [
                Require(kept, head.line, _NO_INVARIANT, "A round of the loop keeps its invariant."),
                Assume(~step.more, line=head.line, meaning="From here on, the loop has ended."),
            ]
    return [step for step in flat if step.term is not TRUE]


def failure(steps: list[Assume | Require]) -> Term:
    """That some requirement fails, after all the steps before it have held."""
    fails = FALSE
    for step in reversed(steps):
        fails = step.term & fails if isinstance(step, Assume) else ~step.term | (step.term & fails)
    return fails


def by_cases(
    steps: list[Assume | Require], unknown: Term, count: int
) -> Iterator[list[Assume | Require]]:
    """The steps for each value of `unknown` below `count`, and then for any other."""
    for value in map(lift, range(count)):
        case: list[Assume | Require] = [Assume(eq(unknown, value), meaning=_CASE)]
        done = {unknown: value}
        known: dict[Term, Term] = {}  # what the steps so far have settled
        for step in steps:
            term = rewrite(step.term, done)
            case.append(replace(step, term=rewrite(term, dict(known))))
            for part in conjuncts(term):
                known |= {part.args[0]: FALSE} if part.op == "not" else {part: TRUE}
        yield case
    yield [Assume(lt(unknown, 0) | lt(count - 1, unknown), meaning=_CASE), *steps]
