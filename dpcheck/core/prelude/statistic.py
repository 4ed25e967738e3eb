"""The module `statistics`."""

from statistics import StatisticsError

from dpcheck.core.operations import Value
from dpcheck.core.prelude.definitions import Items, defines


@defines("statistics.median")
def median(data: Items) -> Value:
    ordered = sorted(data)
    if not ordered:
        raise StatisticsError("no median for empty data")
    middle = len(ordered) // 2
    if len(ordered) % 2:
        return ordered[middle]
    return (ordered[middle - 1] + ordered[middle]) / 2
