"""`das_adapter.patch`: from a checkout and a mechanism to a diff."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from das_adapter.config import read_config
from das_adapter.releases.known import recognise
from das_adapter.replacement import find_replacement
from dpcheck.display import Displayed, fitted
from dpcheck.errors import InputError
from dpcheck.files import StrPath, write_text
from dpcheck.lang import Mechanism

NAME_IN_FOLDER = "das.patch"


@dataclass(frozen=True)
class Patch(Displayed):
    """A diff for `git apply` in the checkout `home`; `path` is where it was written, if at all."""

    release: str
    home: Path
    mechanism: str
    diff: str
    path: Path | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": 1,
            "release": self.release,
            "das_home": str(self.home),
            "mechanism": self.mechanism,
            "path": str(self.path) if self.path else None,
            "diff": self.diff,
        }

    def __str__(self) -> str:
        if self.path is None:
            return self.diff
        wrote = f"Wrote {self.path}, which routes the noise of the {self.release}"
        apply = f"Apply it with `git apply` in {self.home}."
        return fitted([f"{wrote} to {self.mechanism}.", apply])


def patch(
    *,
    das_home: StrPath,
    mechanism: StrPath | Mechanism | None = None,
    config: StrPath | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
) -> Patch:
    """The diff that makes `mechanism` the noise of the checkout `das_home`, which is not changed.

    `config` says whether the mechanism's budget is an epsilon or a rho; by default it is the one
    that the release ran with. `out` is a file to write or, with no suffix, a folder for das.patch.
    """
    release = recognise(das_home)
    framework = release.frameworks[0] if config is None else read_config(Path(config)).framework
    if framework not in release.frameworks:
        raise InputError(f"{config}: the {release.name} has no mechanism for this kind of budget")
    spec = mechanism if isinstance(mechanism, Mechanism | None) else str(mechanism)
    replacement = find_replacement(spec, framework)
    if replacement is None:
        raise InputError("--mechanism original leaves nothing to patch; give a replacement")
    diff = release.patch(replacement.noise, framework)
    path = None if out is None else Path(out)
    if path:
        path = path / NAME_IN_FOLDER if path.is_dir() or not path.suffix else path
        write_text(path, diff, overwrite=overwrite)
    return Patch(release.name, release.home, replacement.noise.name, diff, path)
