"""The pieces from which a program's closures are put together.

Every path is a run from the start, so these are the tester's inner loop. Short argument lists are
written out, since a comprehension costs more than the values in it.
"""

from collections.abc import Callable, Sequence
from typing import Any

from dpcheck.traces.symbolic.noisy import UNKNOWN, Noisy, truth
from dpcheck.traces.symbolic.noisy_builtins import check_size
from dpcheck.traces.symbolic.run import Arm, Frame, Run, Site
from dpcheck.traces.terms import BOOL

Store = Callable[[Run, Frame, Any], None]


def in_turn(parts: Sequence[Arm]) -> Arm:
    """The values of `parts`, as a tuple."""
    match parts:
        case [a]:
            return lambda run, frame: (a(run, frame),)
        case [a, b]:
            return lambda run, frame: (a(run, frame), b(run, frame))
        case [a, b, c]:
            return lambda run, frame: (a(run, frame), b(run, frame), c(run, frame))
    return lambda run, frame: tuple([part(run, frame) for part in parts])


def by_name(parts: Sequence[tuple[str, Arm]]) -> Arm:
    """The values of `parts`, as a dict."""
    match parts:
        case [(x, a)]:
            return lambda run, frame: {x: a(run, frame)}
        case [(x, a), (y, b)]:
            return lambda run, frame: {x: a(run, frame), y: b(run, frame)}
        case [(x, a), (y, b), (z, c)]:
            return lambda run, frame: {x: a(run, frame), y: b(run, frame), z: c(run, frame)}
    return lambda run, frame: {name: part(run, frame) for name, part in parts}


def branching(test: Arm, site: Site, if_true: Arm, if_false: Arm) -> Arm:
    """Run one of two closures, as `test` decides."""

    def code(run: Run, frame: Frame) -> Any:
        value = test(run, frame)
        if type(value) is Noisy:
            if value.kind is not BOOL or value.known is not UNKNOWN:
                value = truth(value)
            if type(value) is Noisy:
                return run.branch(value, site, frame, if_true, if_false)
        return if_true(run, frame) if value else if_false(run, frame)

    return code


def sized(op: str, apply: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`apply`, behind a check on the size of its result where that can explode."""

    def checked(left: Any, right: Any) -> Any:
        if type(left) is not float and type(right) is not float:
            check_size(op, left, right)
        return apply(left, right)

    return checked if op in ("*", "**", "<<") else apply


def short_circuit(first: Arm, rest: Arm, stops_on: bool, site: Site) -> Arm:
    def code(run: Run, frame: Frame) -> Any:
        value = first(run, frame)
        test = truth(value) if type(value) is Noisy else value
        if type(test) is not Noisy:
            return value if bool(test) is stops_on else rest(run, frame)
        result = stops_on if value.kind is BOOL else value
        arms: list[Arm] = [lambda run, frame: result, rest]
        return run.branch(test, site, frame, *(arms if stops_on else arms[::-1]))

    return code


def unpacking(stores: list[Store], stars: list[int], names: list[str]) -> Store:
    """Assigns to several targets. `names` are those of them that are plain variables."""
    count, all_names = len(stores), len(names) == len(stores)

    def store(run: Run, frame: Frame, value: Any) -> None:
        items = list(value)
        if stars and len(items) >= count - 1:
            rest = slice(stars[0], len(items) - (count - 1 - stars[0]))
            items[rest] = [items[rest]]
        if len(items) != count:
            raise ValueError(f"{len(items)} values cannot be unpacked into {count}")
        for place, item in enumerate(items):
            if all_names:
                frame[names[place]] = item
            else:
                stores[place](run, frame, item)

    return store
