"""The release behind the 2020 Redistricting (P.L. 94-171) data."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

from das_adapter.config.model import Framework
from das_adapter.releases.imports import replace_on_import, stand_in
from das_adapter.releases.later.routes import RATIONAL_GAUSSIAN, RATIONAL_GEOMETRIC, Route
from das_adapter.releases.later.seam import BITS
from das_adapter.releases.later.shared import LaterRelease
from das_adapter.releases.release import Kind

_DRIVER_NAMES = ("LOGGING_SECTION", "LOGFILENAME_OPTION", "LOGLEVEL_OPTION", "LOGFOLDER_OPTION")


class Redistricting(LaterRelease):
    """github.com/uscensusbureau/DAS_2020_Redistricting_Production_Code"""

    kind: ClassVar[Kind] = "redistricting"
    name = "2020 Redistricting release"
    frameworks = ("zcdp", "pure")
    routes: ClassVar[dict[Framework, Route]] = {
        "zcdp": RATIONAL_GAUSSIAN,
        "pure": RATIONAL_GEOMETRIC,
    }
    production = "configs/production/pl94/person_US.ini"

    @classmethod
    def matches(cls, root: Path, primitives: str) -> bool:
        return f"class {RATIONAL_GAUSSIAN.class_name}(" in primitives and not has_plb(primitives)

    def adapt(self) -> None:
        # The constants take four option names from the driver, which imports the AWS clients.
        stand_in("das_framework.driver", **{name: name.lower() for name in _DRIVER_NAMES})
        self.adapt_noise()

    def adapt_noise(self) -> None:
        """Give the release's samplers seeded bits, and arrange the swap."""
        hardware = SimpleNamespace(random_raw=partial(BITS.getrandbits, 64))
        stand_in("randomgen", RDRAND=lambda: hardware)
        replace_on_import("programs.engine.rngs", os=SimpleNamespace(urandom=BITS.randbytes))
        super().adapt()

    def stand_ins(self, framework: Framework) -> str:
        return "Stand-ins for randomgen's RDRAND and for os.urandom give it seeded bits"


def has_plb(primitives: str) -> bool:
    """Whether mechanisms call their budget `plb`, as they do from the DHC release on."""
    return "def plb(" in primitives
