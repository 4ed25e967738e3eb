"""Where a mechanism's floats may betray more than the real numbers that were tested."""

import warnings

from dpcheck.lang import Mechanism, Target, load
from extract.arithmetic import late_arithmetic

OLD_LAPLACE = (
    "it carries the `laplace` of DPCheck 1.0.0, which leaks its centre through the low bits of "
    "its floats, so that no finite epsilon holds; extract the mechanism again"
)
_LATE_ARITHMETIC = (
    "float arithmetic joins private values and continuous noise after the draw, so the low bits of "
    "the result can leak them even if the test passed; do the arithmetic first, and make its "
    "result the centre: laplace(x, scale), not x + laplace(0, scale)"
)


class LeakWarning(UserWarning):
    """The floats that a module returns may be less private than its mechanism over the reals."""


class Carried(Mechanism):
    """A mechanism that runs on the samplers of a module, whose `laplace` may be the leaky one."""

    leaky_sampler = False


def float_leaks(mechanism: Target) -> tuple[str, ...]:
    """Each way in which the mechanism's floats were seen to leak, with its place."""
    found = load(mechanism)
    lines = dict.fromkeys(map(str, late_arithmetic(found.core)))
    leaks = [f"{line}: {_LATE_ARITHMETIC}" for line in lines]
    if has_leaky_sampler(found):
        leaks.insert(0, f"{found.program.main.span.file}: {OLD_LAPLACE}")
    return tuple(leaks)


def has_leaky_sampler(mechanism: Mechanism | None) -> bool:
    """Whether it was read from a module with the `laplace` of release 1.0.0."""
    return isinstance(mechanism, Carried) and mechanism.leaky_sampler


def warn_of_leaks(mechanism: Mechanism) -> None:
    """Warn the caller of the function that calls this one."""
    for leak in float_leaks(mechanism):
        warnings.warn(leak, LeakWarning, stacklevel=3)
