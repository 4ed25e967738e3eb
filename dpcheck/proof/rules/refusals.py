"""Preconditions: refusals of an input by its size alone. Such inputs are not the mechanism's.

Any other exception is an output, and so is a refusal whose message tells more than the refusal.
"""

from itertools import product
from typing import TypeGuard

from dpcheck.proof.logic.terms import FALSE, Symbol, Term, applications, some
from dpcheck.proof.running import events
from dpcheck.proof.running.values import any_place, same, terms_in


def is_precondition(event: events.Event | None, size: Symbol | None) -> TypeGuard[events.Raise]:
    """Whether this is an `assert` or a `raise` whose test and message read only the size."""
    if not isinstance(event, events.Raise) or not event.deliberate:
        return False
    return all(each.data is size for each in applications(event.guard, *terms_in(event.detail)))


def messages_differ(left: events.Raise, right: events.Raise) -> Term:
    """That one line refuses both inputs, in words that tell them apart."""
    if left.line != right.line:
        return FALSE
    return left.guard & right.guard & ~same(left.detail, right.detail, lambda _: any_place())


def admitted(left: list[events.Event], right: list[events.Event], size: Symbol | None) -> Term:
    """A condition that holds wherever a proof must speak of these two runs."""
    ours, theirs = ([x for x in run if is_precondition(x, size)] for run in (left, right))
    telling = some(messages_differ(*both) for both in product(ours, theirs))
    return telling | ~(_surely_refused(left, size) | _surely_refused(right, size))


def _surely_refused(run: list[events.Event], size: Symbol | None) -> Term:
    """That the run ends at a precondition, and cannot have ended in another way before it."""
    refused = ended = FALSE
    for event in run:
        if is_precondition(event, size):
            refused |= event.guard & ~ended
        elif isinstance(event, events.Raise | events.Beyond):
            ended |= event.guard
        elif isinstance(event, events.Repeat) and event.endless:
            break
    return refused
