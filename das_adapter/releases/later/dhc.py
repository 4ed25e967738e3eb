"""The release behind the 2020 Demographic and Housing Characteristics (DHC) file."""

from pathlib import Path
from typing import Any, ClassVar, NoReturn

from das_adapter.config.model import Framework
from das_adapter.releases.imports import do_nothing, stand_in
from das_adapter.releases.later.redistricting import Redistricting, has_plb
from das_adapter.releases.later.routes import DHC_GAUSSIAN, RATIONAL_GEOMETRIC, Route


class Dhc(Redistricting):
    """github.com/uscensusbureau/DAS_2020_DHC_Production_Code"""

    kind = "dhc"
    name = "2020 DHC release"
    routes: ClassVar[dict[Framework, Route]] = {"zcdp": DHC_GAUSSIAN, "pure": RATIONAL_GEOMETRIC}
    production = "configs/production/dhc/person_US.ini"

    @classmethod
    def matches(cls, root: Path, primitives: str) -> bool:
        return f"class {DHC_GAUSSIAN.class_name}(" in primitives and has_plb(primitives)

    def adapt_noise(self) -> None:
        stand_in(
            "dprng",
            discrete_gaussian=_decline,
            OverflowBoundError=_DeclinedError,
            PerDrawOverflowStrategy=do_nothing,
            TotalOverflowStrategy=do_nothing,
        )
        super().adapt_noise()

    def stand_ins(self, framework: Framework) -> str:
        bits = "A stand-in for randomgen's RDRAND gives it seeded bits"
        if framework == "pure":
            return bits
        return (
            "Production drew with dprng, which is not public and is not compared; its stand-in "
            f"draws nothing, so the class falls back on the release's own exact sampler. {bits}"
        )


class _DeclinedError(Exception):
    """Takes the place of the error on which the Gaussian class turns to its own sampler."""


def _decline(*_arguments: Any, **_options: Any) -> NoReturn:
    raise _DeclinedError("dprng is not public")
