"""The file of `--certificate`."""

from dataclasses import replace
from pathlib import Path

from dpcheck.errors import InputError
from dpcheck.files import StrPath, refuse_existing, write_text
from dpcheck.proof.theorem import TITLE
from dpcheck.report.result import CheckResult


def refuse_to_replace(path: Path) -> None:
    """Raise InputError unless `path` is free, or holds an earlier certificate."""
    try:
        refuse_existing(path, overwrite=True)
        if not path.exists():
            return
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(TITLE)) in (b"", TITLE.encode()):
                    return
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    raise InputError(f"{path} already exists, and is not a certificate; write elsewhere")


def with_certificate_written(result: CheckResult, path: StrPath) -> CheckResult:
    """Write the certificate of the result's proof. Without one, the result gains a note."""
    if result.proof:
        write_text(Path(path), result.proof.certificate, overwrite=True)
        return result
    unwritten = f"There is no proof, so nothing was written to {path}."
    return replace(result, notes=(*result.notes, unwritten))
