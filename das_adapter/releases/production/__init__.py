"""The two 2020 releases with their TopDown, for the persons of the Redistricting file.

Their readers want the Bureau's confidential files, so a run goes from our histograms through
their spine, engine and optimiser. It has a process of its own: noise alone imports far less.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from das_adapter.releases.later import Dhc, Redistricting
from das_adapter.releases.production import adapt
from das_adapter.releases.production.engine import ProductionEngine
from das_adapter.releases.production.settings import require_own_format, require_own_product
from das_adapter.releases.solver import MATRIX, install_solver, solver_variables
from das_adapter.releases.solving import solver_warnings

if TYPE_CHECKING:
    from das_adapter.census.model import Census
    from das_adapter.config import DasConfig


class WholeRedistricting(Redistricting):
    """The Redistricting release, as far as its optimiser."""

    runs_whole = True
    requires = ("pandas",)

    def adapt(self) -> None:
        install_solver(MATRIX)
        adapt.install()
        self.adapt_noise()

    @property
    def variables(self) -> dict[str, str]:
        return solver_variables()

    @property
    def warnings(self) -> tuple[str, ...]:
        return solver_warnings(self)

    def require_product(self, config: DasConfig) -> None:
        """Raise NoTopDownError unless `config` is for the product that TopDown is run for."""
        require_own_product(config, self.name, self.root / Redistricting.production)

    def require_format(self, census: Census) -> None:
        """Raise NoTopDownError unless the release's schema fits the census."""
        require_own_format(census, self.name)

    def engine(self, census: Census, config: DasConfig) -> ProductionEngine:
        self.require_original()
        self._route(config)
        return ProductionEngine.of(self, census, config)


class WholeDhc(WholeRedistricting, Dhc):
    """The DHC release, which still has the Redistricting file's config."""
