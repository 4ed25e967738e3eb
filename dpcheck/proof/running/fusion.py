"""Rearranges a run's draws, which are independent, so that more of them can be coupled.

Two draws that are never both made become one. A draw moves from the loop that makes a list of
them into the one loop that reads it, where its shift may depend on all that this loop has learnt.
"""

from collections.abc import Iterator
from dataclasses import replace

from dpcheck.proof.logic.terms import FALSE, Term, applications, ite, rewrite
from dpcheck.proof.running import events
from dpcheck.proof.running.events import Event
from dpcheck.proof.running.values import terms_in


def unused_noise(run: list[Event], draw: events.Draw) -> Term | None:
    """The noise of an earlier draw like this one, if the input alone decides between them."""
    for at, other in enumerate(run):
        if not isinstance(other, events.Draw) or other.guard & draw.guard is not FALSE:
            continue
        alike = (other.family, other.parameter, other.noise.args) == (
            draw.family,
            draw.parameter,
            draw.noise.args,
        )
        if alike and draw.parameter.op == "const" and not _reads_noise(other.guard, draw.guard):
            later = [x for event in run[at + 1 :] for x in applications(*_terms(event))]
            shared = any(
                isinstance(e, events.Draw) and e.noise is other.noise for e in run if e is not other
            )
            if not shared and all(each.data is not other.noise.data for each in later):
                return other.noise
    return None


def _reads_noise(*terms: Term) -> bool:
    return any(each.data.role == "noise" for each in applications(*terms))


def fused(run: list[Event]) -> list[Event]:
    """`run`, with one draw for two of the same noise, and each draw moved that can be."""
    draws: dict[Term, events.Draw] = {}
    merged: dict[Event, Event | None] = {}
    for draw in run:
        if (
            isinstance(draw, events.Draw)
            and (first := draws.setdefault(draw.noise, draw)) is not draw
        ):
            centre = ite(first.guard, first.centre, draw.centre)
            merged |= {
                first: None,
                draw: replace(
                    draw,
                    guard=first.guard | draw.guard,
                    centre=centre,
                    spare=first.spare or draw.spare,
                    moved=True,
                ),
            }
    run = [event for each in run if (event := merged.get(each, each))]
    for draw in [event for event in run if isinstance(event, events.Draw) and event.noise.args]:
        reads = {
            each
            for event in run
            if event is not draw
            for each in applications(*_terms(event))
            if each.data is draw.noise.data
        }
        if len(reads) == 1 and not draw.outcomes and (moved := _moved(run, draw, reads.pop())):
            run = moved
    return run


def _moved(run: list[Event], draw: events.Draw, read: Term) -> list[Event] | None:
    *outer, made = draw.noise.args
    *around, used = read.args
    nest: list[Term] = []
    for at, event in enumerate(run):
        if isinstance(event, events.Repeat):
            nest.pop()
        elif isinstance(event, events.Enter):
            if event.round is used and nest == outer == around and used.data.loop > made.data.loop:
                inputs = applications(draw.guard, draw.centre, draw.parameter)
                if any(x is not made and _may_vary(x, made) for x in inputs):
                    return None
                done = {made: used}
                moved = replace(
                    draw,
                    guard=rewrite(draw.guard, done),
                    noise=rewrite(draw.noise, done),
                    centre=rewrite(draw.centre, done),
                    parameter=rewrite(draw.parameter, done),
                    moved=True,
                )
                earlier = [each for each in run[: at + 1] if each is not draw]
                return [*earlier, moved, *run[at + 1 :]]
            nest.append(event.round)
    return None


def _may_vary(unknown: Term, round: Term) -> bool:
    """Whether it is part of a loop's state, or is drawn or labelled in its rounds."""
    inside = unknown.data.role != "fixed" and round in applications(*unknown.args)
    return inside or unknown.data.loop >= round.data.loop


def _terms(event: Event) -> Iterator[Term]:
    """All that a proof reads of an event. It reads no `Addition`."""
    values = {
        events.Draw: ("centre", "parameter"),
        events.Comparison: ("above",),
    }.get(type(event), ())
    if not isinstance(event, events.Addition):
        yield event.guard
    yield from (getattr(event, name) for name in values)
    if isinstance(event, events.Draw) and event.outcomes:
        yield event.outcomes
    if isinstance(event, events.Enter):
        yield from (first for _, first in event.start.values())
    elif isinstance(event, events.Repeat):
        yield from event.following.values()
    elif isinstance(event, events.Raise | events.Label | events.Output):
        value = event.detail if isinstance(event, events.Raise) else event.value
        yield from terms_in(value)
