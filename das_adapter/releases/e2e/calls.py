"""The calls seen at the seam, held against those that the config implies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from das_adapter.engine import Measurement
from das_adapter.releases.release import SwapError

VALIDATOR_QUERY = "total_l1_error"
UNNAMED = "(not one of the config's)"
FRACTION_WARNING = (
    "{count:,} of the DAS's calls had true answers that are not whole numbers; integer noise "
    "leaves their fractions unprotected"
)


class Call(NamedTuple):
    """One call of the mechanism. The validator's has no level or unit."""

    budget: float
    sensitivity: float
    cells: int
    variance: float
    fractional: bool
    level: str = ""
    unit: str = ""
    query: str = ""


class ExpectedCalls(NamedTuple):
    """One call for each of `units` units. `level` is the census's name for their level."""

    level: str
    units: int
    cells: int
    budget: float
    sensitivity: float


Expected = Mapping[tuple[str, str], ExpectedCalls]
"""By the DAS's name for the level, and the query's name."""


def measurements_of(calls: Sequence[Call], expected: Expected) -> tuple[Measurement, ...]:
    """Sum the calls up by level and query. Raises SwapError unless they are the expected ones."""
    groups: dict[tuple[str, str], list[Call]] = {key: [] for key in expected}
    for call in calls:
        groups.setdefault((call.level, call.query), []).append(call)
    for key in reversed(groups):
        _require_implied(key, groups[key], expected.get(key))
    return tuple(
        measurement
        for key, implied in expected.items()
        for measurement in _by_parameters(groups[key], implied.level)
    )


def warnings_of(calls: Sequence[Call], expected: Expected) -> tuple[str, ...]:
    """What was wrong with calls that came in the right number."""
    fractional = sum(call.fractional for call in calls)
    warnings = [FRACTION_WARNING.format(count=fractional)] if fractional else []
    for call in calls:
        implied = expected[call.level, call.query]
        if (call.budget, call.sensitivity) != (implied.budget, implied.sensitivity):
            warnings.append(
                f"{_place(call.level, call.query)} was given epsilon {call.budget!r} at "
                f"sensitivity {call.sensitivity:g}, where the config implies {implied.budget!r} "
                f"at {implied.sensitivity:g}"
            )
    return tuple(dict.fromkeys(warnings))


def _place(level: str, query: str) -> str:
    return f"the query {query} at level {level}" if level else "the validator's query"


def _require_implied(
    key: tuple[str, str], calls: list[Call], implied: ExpectedCalls | None
) -> None:
    units, cells = (implied.units, implied.cells) if implied else (0, 0)
    distinct = len({call.unit for call in calls})
    if len(calls) != units or distinct != units:
        again = "; a unit that is measured again, as when Spark repeats a task, spends twice"
        raise SwapError(
            f"{_place(*key)} called the mechanism {len(calls):,} times, where the config implies "
            f"{units:,}{again if implied and distinct < len(calls) else ''}"
        )
    for call in calls:
        if call.cells != cells:
            raise SwapError(
                f"{_place(*key)} drew noise for {call.cells:,} counts, "
                f"where the config implies {cells:,}"
            )


def _by_parameters(calls: list[Call], level: str) -> list[Measurement]:
    units = Counter((call.budget, call.sensitivity) for call in calls)
    examples = {(call.budget, call.sensitivity): call for call in calls}
    return [
        Measurement(
            level=level,
            query=call.query,
            budget=call.budget,
            sensitivity=call.sensitivity,
            units=units[parameters],
            cells=call.cells,
            variance=call.variance,
            spender="engine" if call.level else "validator",
        )
        for parameters, call in examples.items()
    ]
