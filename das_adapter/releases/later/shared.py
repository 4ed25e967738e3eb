"""What the later releases have in common: a seam of mechanism classes."""

from __future__ import annotations

from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from das_adapter.releases.later import seam
from das_adapter.releases.later.engine import LaterOriginal, NoiseAlone
from das_adapter.releases.later.panel import make_panel
from das_adapter.releases.patching import routing_diff
from das_adapter.releases.release import Release
from dpcheck.errors import InputError

if TYPE_CHECKING:
    from das_adapter.census.model import Census
    from das_adapter.config import DasConfig
    from das_adapter.config.model import Framework
    from das_adapter.core_mechanism import Extracted
    from das_adapter.engine import Engine
    from das_adapter.releases.later.routes import Route


class LaterRelease(Release):
    """A release of which only the mechanism classes, and their nearest callers, are run."""

    routes: ClassVar[dict[Framework, Route]]
    production: ClassVar[str]
    """The config of its production run for persons, from `root`."""

    @abstractmethod
    def stand_ins(self, framework: Framework) -> str:
        """In words for the result, how its mechanism runs here other than in production."""

    @property
    def production_config(self) -> Path:
        """The config that is used when the user gives none."""
        path = self.root / self.production
        if not path.is_file():
            raise InputError(f"{self.home} lacks its production config, {path}; give --config")
        return path

    def adapt(self) -> None:
        if not self.is_patched:  # else its files hold a swap already
            seam.install(self.routes.values())

    def original(self, config: DasConfig) -> LaterOriginal:
        self.require_original()
        return LaterOriginal(self, self._route(config))

    def engine(self, census: Census, config: DasConfig) -> Engine:
        self.require_original()
        route, panel = self._route(config), make_panel(census, config)
        description = (
            f"noise alone, with no TopDown: the {route.class_name} of the Census Bureau's "
            f"{self.name}, at the {len(panel.rows_by_budget)} scales of {self._name_of(config)}, "
            f"on {panel.census.counts.size:,} counts from the data's histograms. "
            f"{self.stand_ins(config.framework)}"
        )
        return NoiseAlone(self, route, panel, description)

    def patch(self, extracted: Extracted, framework: Framework) -> str:
        return routing_diff(self, extracted, self.routes[framework].source)

    def _route(self, config: DasConfig) -> Route:
        if config.framework not in self.routes:
            raise InputError(
                f"{config.source}: the {self.name} has no mechanism for this kind of budget"
            )
        route = self.routes[config.framework]
        named = config.option("budget", "dp_mechanism")
        if named and named.text != route.config_name:
            raise InputError(
                f"{named.place}: of the {self.name}, only {route.config_name} can be compared "
                f"under this kind of budget, and not {named.text[:60]}"
            )
        return route

    def _name_of(self, config: DasConfig) -> str:
        """A name that stays the same when the files move, so that an experiment resumes."""
        path = config.path.resolve() if config.path else Path(config.source)
        name = path.name
        if path == (self.root / self.production).resolve():
            name = f"its production config, {self.production}"
        total = config.total.place
        return f"{name}, rescaled by {total.file}" if total.line is None else name
