"""The benchmark mechanisms, correct and faulty, each reachable as `dpcheck.mechanisms:name`."""

from dpcheck.lazy import lazy_exports
from dpcheck.mechanisms.catalogue import ROWS

_HOMES = {name: f"{__name__}.{row.module}" for row in ROWS for name in row.correct + row.faulty}
__all__ = sorted(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
