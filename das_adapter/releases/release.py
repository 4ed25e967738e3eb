"""What the adapter can do with a checkout of one of the Bureau's releases."""

from __future__ import annotations

import hashlib
import importlib.util
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from dpcheck.errors import InputError

if TYPE_CHECKING:
    from das_adapter.census.model import Census
    from das_adapter.config import DasConfig
    from das_adapter.config.model import Framework
    from das_adapter.core_mechanism import Extracted, Noise
    from das_adapter.engine import Engine, Protected

Kind = Literal["e2e", "ddp", "redistricting", "dhc"]

PRIMITIVES = "programs.engine.primitives"
PRIMITIVES_FILE = Path("programs/engine/primitives.py")
PATCH_MARK = "# Added by `dpcheck das patch`: the names below take the place of those above."


class ReleaseError(InputError):
    """The release's own code failed on this input."""


class NoTopDownError(InputError):
    """The release's TopDown is not run for this product, or on this kind of data."""


class SwapError(RuntimeError):
    """A finding: the run's noise did not all come from the mechanism, in the calls expected."""

    exit_code = 1


@dataclass(frozen=True)
class Release(ABC):
    """A recognised checkout. `home` is the user's folder, `root` the one that holds `programs`."""

    home: Path
    root: Path

    kind: ClassVar[Kind]
    name: ClassVar[str]
    runs_whole: ClassVar[bool] = False
    """Whether its `engine` is a TopDown, and not just the mechanism. See `known.with_topdown`."""
    frameworks: ClassVar[tuple[Framework, ...]] = ("pure",)
    """The kinds of budget that it has a mechanism for, the one that it ran with first."""
    requires: ClassVar[tuple[str, ...]] = ()
    """The modules of the `das` extra that its code imports."""

    @classmethod
    @abstractmethod
    def matches(cls, root: Path, primitives: str) -> bool:
        """Whether `root`, whose primitives module has this text, is this release."""

    @abstractmethod
    def adapt(self) -> None:
        """Set up stand-ins and import hooks. Runs in each guarded process, before any import."""

    @abstractmethod
    def original(self, config: DasConfig) -> Noise:
        """The release's own mechanism. Its code runs in a guarded process, never in this one."""

    @abstractmethod
    def engine(self, census: Census, config: DasConfig) -> Engine:
        """The release's engine without Spark. Its measurements are calls seen at the seam."""

    @abstractmethod
    def patch(self, extracted: Extracted, framework: Framework) -> str:
        """A diff, for `git apply` in `home`, that adds the module and routes the seam to it."""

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
        raise InputError(f"only the noise of the {self.name} is run, and not on Spark")

    @property
    def variables(self) -> dict[str, str]:
        """Environment variables for its guarded processes."""
        return {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user may not expect of how its engine runs on this machine."""
        return ()

    @property
    def sha256(self) -> str:
        """A hash of the checkout's own programs, which changes when one of them is edited."""
        files = sorted((self.root / "programs").rglob("*.py"))
        return hashlib.sha256(b"\0".join(f.read_bytes() for f in files if f.is_file())).hexdigest()

    @property
    def is_patched(self) -> bool:
        """Whether a diff from `patch` has been applied, so that the original is gone."""
        return PATCH_MARK.encode() in (self.root / PRIMITIVES_FILE).read_bytes()

    def require_original(self) -> None:
        """Raise InputError unless the checkout's mechanism is still its own."""
        if self.is_patched:
            raise InputError(
                f"{self.home} is already patched, so its mechanism is not the original; use a "
                "clean checkout, or undo the patch with `git apply -R`"
            )

    def require_extra(self) -> None:
        """Raise InputError unless what the release imports is installed."""
        missing = [name for name in self.requires if importlib.util.find_spec(name) is None]
        if missing:
            raise InputError(
                f"the {self.name} imports {' and '.join(missing)}: pip install 'dpcheck[das]'"
            )
