"""What the adapter can do with a checkout of one of the Bureau's releases."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from dpcheck.errors import InputError

if TYPE_CHECKING:
    from das_adapter.census.model import Census
    from das_adapter.config import DasConfig
    from das_adapter.engine import Engine, Protected
    from das_adapter.swap import Extracted, Noise

Kind = Literal["e2e", "ddp", "redistricting", "dhc"]

PRIMITIVES = "programs.engine.primitives"
PRIMITIVES_FILE = Path("programs/engine/primitives.py")


@dataclass(frozen=True)
class Release(ABC):
    """A recognised checkout. `home` is the user's folder, `root` the one that holds `programs`."""

    home: Path
    root: Path

    kind: ClassVar[Kind]
    name: ClassVar[str]
    runs_whole: ClassVar[bool] = False
    """Whether the public code holds the whole pipeline, and not just the mechanism."""

    @classmethod
    @abstractmethod
    def matches(cls, root: Path, primitives: str) -> bool:
        """Whether `root`, whose primitives module has this text, is this release."""

    @abstractmethod
    def original(self, config: DasConfig) -> Noise:
        """The release's own mechanism. Its code runs in a guarded process, never in this one."""

    @abstractmethod
    def engine(self, census: Census, config: DasConfig) -> Engine:
        """The release's engine without Spark. Its measurements are calls seen at the seam."""

    @abstractmethod
    def patch(self, extracted: Extracted) -> str:
        """A unified diff, relative to `home`, that adds the module and routes the seam to it."""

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
        """Run the release's own driver on `data`, the file that `census` was read from.

        Leaves MDF_PER.txt and MDF_UNIT.txt in `folder`, which must exist.
        """
        raise InputError(
            f"the public code of the {self.name} lacks modules that its whole pipeline needs, "
            "so it cannot run on Spark; leave out --spark"
        )
