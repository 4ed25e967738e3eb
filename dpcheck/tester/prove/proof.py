"""What has been proved of a mechanism."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from dpcheck.errors import InputError
from dpcheck.files import refuse_existing

_TITLE = "; The obligations of DPCheck's proof of"


@dataclass(frozen=True)
class Proof:
    """The claim holds, over the reals, for all neighbours and all noise.

    `sizes` is "all", or the largest size up to which every input is covered; inner lists are then
    no longer either. Inputs under `min_size` were not asked about. `certificate` is SMT-LIB.
    """

    sizes: Literal["all"] | int
    min_size: int = 0
    certificate: str = field(default="", repr=False, compare=False)

    def covers(self, size: int) -> bool:
        return self.min_size <= size and (self.sizes == "all" or size <= self.sizes)

    def __str__(self) -> str:
        start = f" from {self.min_size}" if self.min_size else ""
        if self.sizes == "all":
            return f"proved for all sizes{start}"
        return f"proved{start} up to size {self.sizes}"


def certificate(name: str, scripts: list[tuple[str, str]]) -> str:
    """One SMT-LIB file for formulas, each with a comment."""
    head = f"{_TITLE} {name}.\n; Each check asks how the proof could fail, and must be unsat.\n"
    checks = (f"\n; {about}\n(push 1)\n{text}(check-sat)\n(pop 1)\n" for about, text in scripts)
    return f"{head}(set-logic QF_UFLIRA)\n{''.join(checks)}"


def refuse_to_replace(path: Path) -> None:
    """Raise InputError unless `path` is free, or holds an earlier certificate."""
    try:
        refuse_existing(path, overwrite=True)
        if not path.exists():
            return
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_TITLE)) in (b"", _TITLE.encode()):
                    return
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    raise InputError(f"{path} already exists, and is not a certificate; write elsewhere")
