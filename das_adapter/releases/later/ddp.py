"""The release behind the 2010 demonstration data products."""

from pathlib import Path
from typing import Any, ClassVar

from das_adapter.config.model import Framework
from das_adapter.releases.imports import after_import, stand_in
from das_adapter.releases.later.routes import FLOAT_GEOMETRIC, Route
from das_adapter.releases.later.seam import BITS
from das_adapter.releases.later.shared import LaterRelease
from das_adapter.releases.release import PRIMITIVES


class Demonstration(LaterRelease):
    """github.com/uscensusbureau/census2020-das-2010ddp"""

    kind = "ddp"
    name = "2010 demonstration release"
    routes: ClassVar[dict[Framework, Route]] = {"pure": FLOAT_GEOMETRIC}
    production = "configs/full_person/dhcpDemoProductConfig_fixedTotals.ini"

    @classmethod
    def matches(cls, root: Path, primitives: str) -> bool:
        return "def basic_dp_answer(" in primitives and "class GeometricMechanism(" in primitives

    def adapt(self) -> None:
        stand_in("mkl_random")
        stand_in("rdrand", RdSeedom=lambda: BITS)
        after_import(PRIMITIVES, _use_own_sampler)
        super().adapt()

    def stand_ins(self, framework: Framework) -> str:
        return (
            "Production drew with mkl_random, which is not compared; the class uses the release's "
            "other sampler, StillsonRDRandRNGPython, on seeded bits from a stand-in for rdrand"
        )


def _use_own_sampler(primitives: Any) -> None:
    """A stand-in for mkl_random would have to be the sampler too, and not just its bits."""
    primitives.GeometricMechanism.rng = primitives.StillsonRDRandRNGPython
