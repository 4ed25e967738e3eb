"""The nearest budget at which the original mechanism's float p does not overspend."""

import math
from fractions import Fraction

from das_adapter.config import TRUE_SENSITIVITY, DasConfig
from das_adapter.config.model import float_budget
from das_adapter.core_mechanism import original_p
from stats.accounting import Geometric, account

# Each try fits about every other time, so the search is over after a handful.
MAX_TRIES = 1000


def suggest_budget(config: DasConfig) -> str | None:
    """The stated total if it will do, or else the largest float below it that will, as a decimal.

    As the total falls, the loss stays level until some query's p changes. So after a total that
    overspends, the next one worth trying is the largest that has other values of p.
    """
    text, total = config.total.text, config.total.as_float
    for _ in range(MAX_TRIES):
        parameters = _parameters(config, total)
        if not all(parameters):
            break
        samplers = [Geometric(p=p, sensitivity=TRUE_SENSITIVITY) for p in parameters]
        if account(*samplers, claim=Fraction(text)).verdict == "within-budget":
            return text
        total = _next_change_below(config, total)
        text = repr(total)
    return None


def _parameters(config: DasConfig, total: float) -> list[float]:
    return [
        original_p(float_budget(total, level, query), config.sensitivity.as_float)
        for level in config.levels
        for query in level.queries
    ]


def _next_change_below(config: DasConfig, total: float) -> float:
    def losses(at: float) -> list[float] | None:
        parameters = _parameters(config, at)
        return None if 1 in parameters else parameters  # one p of 1 makes the rest irrelevant

    start, changed, same = losses(total), 0.0, total
    while math.nextafter(changed, same) < same:
        middle = changed + (same - changed) / 2
        if losses(middle) == start:
            same = middle
        else:
            changed = middle
    return changed
