"""The marks that say how a constant of the tester bears on a verdict. Each must carry one."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Generic, SupportsInt, TypeAlias, TypeVar

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

Margin: TypeAlias = Annotated[T, "a pass or a disproof is right only if this margin is enough"]
Coverage: TypeAlias = Annotated[T, "says which pairs and traces are planned, so a leak may escape"]
Patience: TypeAlias = Annotated[T, "says how hard to try, so a pass or a disproof may be missed"]
Neutral: TypeAlias = Annotated[T, "bears on speed or wording, or is a fact of arithmetic"]


@dataclass(frozen=True)
class Cutoff(Generic[T_co]):
    """A constant `at` which a check skips or drops something. The result says `what`, and how many.

    Wherever one takes effect, it is counted in a `Skips`.
    """

    at: T_co
    what: str


class Skips(Counter[Cutoff[object]]):
    """How many things each cutoff has left out."""

    def add(self, cutoff: Cutoff[object], count: SupportsInt = 1) -> None:
        if int(count) > 0:
            self[cutoff] += int(count)
