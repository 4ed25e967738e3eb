"""The 2018 End-to-End release, whose whole pipeline runs from the public code."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from das_adapter.progress import SOLVING
from das_adapter.releases.e2e import seam
from das_adapter.releases.e2e.engine import EndToEndEngine, EndToEndOriginal
from das_adapter.releases.e2e.routing import ROUTING
from das_adapter.releases.e2e.spark_run import run_driver
from das_adapter.releases.guard import LOOPBACK
from das_adapter.releases.imports import after_import, do_nothing, replace_on_import, stand_in
from das_adapter.releases.patching import routing_diff
from das_adapter.releases.release import Release, ReleaseError
from das_adapter.releases.solver import install_solver, solver_variables
from das_adapter.releases.solving import solver_warnings
from das_adapter.releases.tally import tick

if TYPE_CHECKING:
    from das_adapter.census.model import Census
    from das_adapter.config import DasConfig
    from das_adapter.config.model import Framework
    from das_adapter.core_mechanism import Extracted, Noise
    from das_adapter.engine import Engine, Protected


class EndToEnd(Release):
    """github.com/uscensusbureau/census2020-das-e2e"""

    kind = "e2e"
    name = "2018 End-to-End release"
    runs_whole = True
    requires = ("pandas", "psutil")

    @classmethod
    def matches(cls, root: Path, primitives: str) -> bool:
        return (
            "def geometric_mechanism(" in primitives
            and (root / "programs/engine/topdown_engine.py").is_file()
            and (root / "programs/reader/e2e_1940_reader.py").is_file()
        )

    def adapt(self) -> None:
        sys.path.append(str(self.root / "das_framework"))
        install_solver()
        seam.install()
        _replace_reporting()
        _replace_certificate()
        # The engine has `re` only because gurobipy 7 let it out through `import *`.
        replace_on_import(seam.ENGINE, re=re)
        after_import("programs.engine.geoimpgbopt", _watch_solves)

    @property
    def variables(self) -> dict[str, str]:
        return solver_variables()

    @property
    def warnings(self) -> tuple[str, ...]:
        return solver_warnings(self)

    def original(self, config: DasConfig) -> Noise:
        return EndToEndOriginal(self)

    def engine(self, census: Census, config: DasConfig) -> Engine:
        return EndToEndEngine.of(self, census, config)

    def patch(self, extracted: Extracted, framework: Framework) -> str:
        return routing_diff(self, extracted, ROUTING)

    def run_on_spark(
        self,
        census: Census,
        config: DasConfig,
        noise: Noise,
        *,
        data: Path,
        master: str,
        folder: Path,
        seed: int | None = None,
    ) -> Protected:
        engine = EndToEndEngine.of(self, census, config)
        return run_driver(engine, noise, data=data, master=master, folder=folder, seed=seed)


def _replace_reporting() -> None:
    """Replace what only feeds the logs: calls to outside hosts, and scans of every process."""
    replace_on_import("programs.engine.helper", getIP=lambda: LOOPBACK, deepPMem=lambda _pid: 0)
    replace_on_import("programs.engine.geoimpgbopt", psutil=SimpleNamespace(process_iter=tuple))
    stand_in("dfxml")
    stand_in("dfxml.writer", DFXMLWriter=do_nothing)  # it runs git and queries the Spark UI
    stand_in("matplotlib", use=do_nothing)  # for experiments' graphs; it runs fc-list
    stand_in("matplotlib.pyplot")


def _replace_certificate() -> None:
    """The validator typesets one whatever the config says, and copies it with `aws`."""
    package = "das_framework.certificate_printer"
    stand_in(f"{package}.certificate")
    stand_in(f"{package}.latex_tools", latex_escape=do_nothing)
    after_import(
        "programs.validator",
        lambda module: setattr(module.validator, "make_certificate", do_nothing),
    )


def _watch_solves(optimiser: Any) -> None:
    """Count the steps. The release's fallback needs a parent, and crashes obscurely without one."""
    solve = optimiser.l2geoimp

    def checked(**arguments: Any) -> Any:
        if arguments["backup_feas"] and arguments["parent"] is None:
            raise ReleaseError(
                "the DAS's national solve failed: no histogram meets the invariants and the "
                "bounds on persons per household or group quarters"
            )
        solved = solve(**arguments)
        if not arguments["backup_feas"]:
            tick(SOLVING)
        return solved

    optimiser.l2geoimp = checked
