"""Skips noise-free work that an earlier run has done, such as counting the points in a cell.

Each path of a mechanism is a run from the start, so such work would be redone for every path.
"""

import marshal
from collections.abc import Sequence

from dpcheck.constants import Neutral
from dpcheck.core.operations import Value
from dpcheck.traces.symbolic.run import Arm, Frame, Run

_WORTH_STEPS: Neutral[int] = 4  # less work than this is as quick to redo as to look up
_MOST_BYTES: Neutral[int] = 20_000_000  # of keys, at one place in the program
# The version of `marshal` whose bytes do not depend on reference counts.
_BY_VALUE: Neutral[int] = 2


def remembered(code: Arm, names: Sequence[str]) -> Arm:
    """`code`, which reads only `names`. It keeps a number that took no fork and no change."""
    results: dict[bytes, Value] = {}
    room, worth, absent = _MOST_BYTES, False, [...] * len(names)

    def recall(run: Run, frame: Frame) -> Value:
        nonlocal room, worth
        inputs = list(map(frame.get, names, absent))
        key = _key(inputs) if worth else None
        if key in results:
            return results[key]
        steps, forks = run.steps, run.forks
        result = code(run, frame)
        worth = run.steps - steps >= _WORTH_STEPS and type(result) in (bool, int, float)
        if key is not None and worth and run.forks == forks and _key(inputs) == key:
            room -= len(key)
            if room < 0:
                results.clear()
                room = _MOST_BYTES
            results[key] = result
        return result

    return recall


def _key(values: list[Value]) -> bytes | None:
    """The values as bytes, types included; None if one is noisy or otherwise unusual."""
    try:
        return marshal.dumps(values, _BY_VALUE)
    except ValueError:
        return None
