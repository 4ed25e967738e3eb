"""What lets trusted code, and no other, make the objects that a verdict is worded from.

Import-linter keeps the searches and the tester from importing this module. Without `SEAL` they can
neither make such an object nor change one with `dataclasses.replace`. That guards against faults,
and not against code that sets out to cheat, which Python cannot stop.
"""

from dataclasses import KW_ONLY, InitVar, dataclass

from dpcheck.errors import InternalError

SEAL = object()


@dataclass(frozen=True, eq=False)
class Sealed:
    """A frozen dataclass that can be made only with `seal=SEAL`. The seal is not kept."""

    _: KW_ONLY
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not SEAL:
            raise InternalError(f"only trusted code can make a {type(self).__name__}")
