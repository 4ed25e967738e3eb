"""Chooses the coin that a mixture fixes: the one that says whether the odd record is sampled."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any, TypeAlias

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Claim, Pure
from dpcheck.privacy.families import COIN
from dpcheck.search.coupling.refinement import unless_stuck
from dpcheck.search.coupling.trees import FIRST_BY_OUTPUT, Trees
from dpcheck.traces.kernel.rulings import Coupled
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.compiler import Marked
from dpcheck.traces.symbolic.draws import families_in
from dpcheck.traces.symbolic.noisy import NUMBERS
from dpcheck.traces.symbolic.run import Pin, Site

Calls: TypeAlias = Sequence[tuple[Site, Any, Any]]  # of `bernoulli`: the site, bias and loop item
Pins: TypeAlias = tuple[Pin | None, Pin | None]

_MOST_SITES: Patience[int] = 2


def likely_pins(trees: Trees, inputs: tuple[Any, Any], deadline: float | None) -> Iterator[Pins]:
    """A pin for the input that tosses one more coin at some site, or else for both."""
    has_records = all(isinstance(side, list | tuple | dict) for side in inputs)
    if not has_records or COIN not in families_in(trees.program):
        return
    found = trees.run_on(_calls, inputs, FIRST_BY_OUTPUT, Pure(None), 0, deadline)
    ours, theirs = found if isinstance(found, tuple) else ((), ())
    sites = dict.fromkeys(call[0] for call in (*ours, *theirs))
    records = [[*each.items()] if isinstance(each, dict) else each for each in inputs]
    for site in list(sites)[:_MOST_SITES]:
        sides = [[call[1:] for call in calls if call[0] == site] for calls in (ours, theirs)]
        longest = max(sides, key=len)
        # A loop may run through indices, and may toss for some records only.
        for place in dict.fromkeys((_parting(*records), _parting(*sides))):
            bias = longest[place][0] if place < len(longest) else None
            if type(bias) in NUMBERS and 0 < bias < 1:  # type: ignore[operator]
                pin = Pin(site, place, bias, True)
                left, right = (pin if len(side) == len(longest) else None for side in sides)
                yield left, right


def _calls(pair: TreePair) -> tuple[Calls, Calls]:
    return pair.left.coins, pair.right.coins


def parts_of(inputs: tuple[Any, Any], pins: Pins) -> Iterator[tuple[Any, Any]]:
    """The inputs with their coins fixed each way, tails first."""
    lefts, rights = (
        [Marked(private, replace(pin, side=side)) for side in (False, True)] if pin else [private]
        for private, pin in zip(inputs, pins, strict=True)
    )
    return product(lefts, rights)


def _parting(first: Sequence[Any], second: Sequence[Any]) -> int:
    """The first place at which two lists differ."""
    differing = (
        i for i, (a, b) in enumerate(zip(first, second, strict=False)) if repr(a) != repr(b)
    )
    return next(differing, min(len(first), len(second)))


def coupled_parts(
    claim: Pure, inputs: tuple[Any, Any], pins: Pins, couple: Callable[[Claim, Any, Any], object]
) -> list[Coupled]:
    """Those pairs of parts that `couple` passes, at a cost that a mixture could still pay for."""
    bias = next(pin.bias for pin in pins if pin)
    room = Fraction(math.ceil(-math.log(min(bias, 1 - bias))))
    wider = Pure(None if claim.ceiling is None else claim.ceiling + room)
    parts = []
    for left, right in parts_of(inputs, pins):
        with unless_stuck():
            parts.append(couple(wider, left, right))
    return [part for part in parts if isinstance(part, Coupled)]
