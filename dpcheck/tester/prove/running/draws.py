"""Noise calls."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from dpcheck.privacy.families.family import Family
from dpcheck.tester.prove.logic.terms import Term, le, lift, lt
from dpcheck.tester.prove.running import events, library
from dpcheck.tester.prove.running.arithmetic import number
from dpcheck.tester.prove.running.fusion import unused_noise
from dpcheck.tester.prove.running.loops import for_each
from dpcheck.tester.prove.running.machine import Machine
from dpcheck.tester.prove.running.values import (
    Kind,
    Scalar,
    Seq,
    Value,
    blended,
    family,
    options,
)


def drawn(m: Machine, site: Hashable, noise: Family, given: dict[str, Value]) -> Value:
    """The value of a noise call with these arguments."""
    ways = options(given[noise.keyword])
    size = blended((guard, number(option)) for guard, option in ways)
    parameter = number(size).term
    if noise.support.movable:
        wrong = le(parameter, 0) | (
            le(noise.below, parameter) if noise.below < math.inf else lift(False)
        )
    else:
        wrong = lt(parameter, 0) | lt(1, parameter)
    m.fail(wrong, "ValueError", size)
    return _around(m, site, noise, given.get("center", 0), parameter)


def _around(m: Machine, site: Hashable, noise: Family, centre: Value, parameter: Term) -> Value:
    centre = m.peek(centre)
    if all(family(option) is Kind.REAL for _, option in options(centre)):
        centre = blended(options(centre))

    def one(value: Value) -> Value:
        if type(value) is Seq and value.kind in ("list", "tuple"):

            def feed(take: Callable[[Value], Any]) -> None:
                for_each(m, lambda: value, lambda x: take(_around(m, site, noise, x, parameter)))

            return library.collect(m, feed)
        x, support = number(value), noise.support
        sort: Any = "Bool" if not support.movable else "Int" if support.whole else "Real"
        sample = m.symbol(f"noise{m.number('draw')}", sort, "noise")(*m.rounds)
        event = events.Draw(m.line, m.state.guard, site, noise, sample, x.term, parameter)
        sample = unused_noise(m.events, event) or sample
        m.events.append(replace(event, noise=sample))
        if sort == "Bool":
            return Scalar(sample, Kind.BOOL)
        return Scalar(x.term + sample, x.kind if support.whole else Kind.REAL)

    return m.each(centre, one)
