"""The result of a black-box check, which says what the search could have seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from dpcheck.blackbox.power import Power
from dpcheck.commands import Exit
from dpcheck.report import wording
from dpcheck.report.result import CheckResult


@dataclass(frozen=True)
class BlackBoxResult(CheckResult):
    """`violated`, `no-violation-found` or `inconclusive`; never `passed`.

    A trace is one call. `detectable_loss` is the least loss of `power`: what a common event would
    have shown on the pairs that were run most.
    """

    input_type: str = ""
    detectable_loss: float | None = None
    power: tuple[Power, ...] = ()

    @property
    def exit_code(self) -> Exit:
        return Exit.OK if self.verdict == "no-violation-found" else super().exit_code

    def __str__(self) -> str:
        return wording.describe_result(self, list(self._effort()))

    def _effort(self) -> Iterator[tuple[str, str]]:
        refused = f"; it refused {self.refused_pairs} more" if self.refused_pairs else ""
        size = f"up to size {self.largest_size}, {self.total_traces:,} runs in all"
        yield "tested", f"{_pairs(self.pairs)} both ways, {size}{refused}"
        unit = "epsilon" if self.rho is None else "rho"
        seen = [each for each in self.power if each.loss is not None]
        groups = groupby(seen, lambda each: (each.pairs, each.runs))
        for place, ((pairs, runs), powers) in enumerate(groups):
            losses = " or ".join(
                f"{unit} {each.loss:.3g} in an event of chance {each.chance:.0%}" for each in powers
            )
            which = _pairs(pairs) + ("" if pairs == self.pairs else " that came closest")
            yield "" if place else "could see", f"{losses}, on {which} ({runs:,} runs an input)"
        if seen:
            yield "could miss", "a smaller loss, a rarer or more intricate event, or other inputs"


def _pairs(count: int) -> str:
    return f"{count:,} pair{'' if count == 1 else 's'}"
