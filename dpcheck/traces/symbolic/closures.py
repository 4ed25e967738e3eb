"""The pieces from which a program's closures are put together.

Every path is a run from the start, so these are the tester's inner loop. Short argument lists are
written out, since a comprehension costs more than the values in it.
"""

from collections.abc import Sequence

from dpcheck.core.operations import Operation, Value
from dpcheck.traces.symbolic.noisy import UNKNOWN, Noisy, truth
from dpcheck.traces.symbolic.run import Arm, Frame, Run, Site
from dpcheck.traces.terms import BOOL


def applying(function: Operation, operands: Sequence[Arm]) -> Arm:
    """`function` on the values of `operands`."""
    match operands:
        case [a]:
            return lambda run, frame: function(a(run, frame))
        case [a, b]:
            return lambda run, frame: function(a(run, frame), b(run, frame))
        case [a, b, c]:
            return lambda run, frame: function(a(run, frame), b(run, frame), c(run, frame))
    return lambda run, frame: function(*[operand(run, frame) for operand in operands])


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


def changing(function: Operation, operands: Sequence[Arm], changed: int) -> Arm:
    """As `applying`, for a function that may change the operand at this place."""
    values_of = in_turn(operands)

    def code(run: Run, frame: Frame) -> Value:
        values = values_of(run, frame)
        if run.merging:
            run.touch(values[changed])
        return function(*values)

    return code


def until_a_jump(steps: Sequence[tuple[int, Arm]], then: Arm | None) -> Arm:
    """The steps, each on its line, until one has a value. Only a jump, or the last, has one."""

    def code(run: Run, frame: Frame) -> Value:
        for line, step in steps:
            if line:
                run.line = line
            ending = step(run, frame)
            if ending is not None:
                return ending
        return then(run, frame) if then else None

    return code


def landing(body: Arm, signal: object) -> Arm:
    """The value of `body`'s jump, if it has this signal. Any other jump goes on."""

    def code(run: Run, frame: Frame) -> Value:
        ending = body(run, frame)
        return ending[1] if ending[0] is signal else ending

    return code


def branching(test: Arm, site: Site, if_true: Arm, if_false: Arm, at_hand: bool) -> Arm:
    """Run one of two closures, as `test` decides. Arms that are `at_hand` only give a value."""

    def code(run: Run, frame: Frame) -> Value:
        value = test(run, frame)
        if type(value) is Noisy:
            if value.kind is not BOOL or value.known is not UNKNOWN:
                value = truth(value)
            if type(value) is Noisy:
                return run.branch(value, site, frame, if_true, if_false, at_hand)
        return if_true(run, frame) if value else if_false(run, frame)

    return code
