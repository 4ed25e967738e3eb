"""Write the lasting form of a swap as a unified diff."""

import difflib
from pathlib import Path

from das_adapter.core_mechanism import Extracted
from das_adapter.releases.release import PATCH_MARK, PRIMITIVES_FILE, Release
from dpcheck.errors import InputError

MODULE_FILE = PRIMITIVES_FILE.with_name("replacement_mechanism.py")
MODULE = ".".join(MODULE_FILE.with_suffix("").parts)


def routing_diff(release: Release, extracted: Extracted, routing: str) -> str:
    """A diff that adds the extracted module, and ends the primitives module with `routing`.

    `routing` is Python 3.6 source that rebinds the seam's names. It finds the extracted function
    under the name `_replacement`.
    """
    release.require_original()
    if (release.root / MODULE_FILE).exists():
        raise InputError(f"{release.root / MODULE_FILE} is in the way of the patch; remove it")
    extracted.import_module()
    try:
        before = (release.root / PRIMITIVES_FILE).read_bytes().decode()
    except UnicodeDecodeError as error:
        raise InputError(f"{release.root / PRIMITIVES_FILE} is not UTF-8 text") from error
    ending = (
        f"\n\n{PATCH_MARK}\n"
        f"from {MODULE} import {extracted.name} as _replacement\n\n\n{routing.strip()}\n"
    )
    if not before.endswith("\n"):
        ending = "\n" + ending
    if "\r\n" in before:
        ending = ending.replace("\n", "\r\n")
    folder = release.root.relative_to(_top_of_clone(release))
    return _file_diff(folder / PRIMITIVES_FILE, before, before + ending) + _file_diff(
        folder / MODULE_FILE, None, extracted.source
    )


def _top_of_clone(release: Release) -> Path:
    """Where `git apply` takes paths from. In a subfolder it silently skips any others."""
    folders = (release.root, *release.root.parents)
    return next((folder for folder in folders if (folder / ".git").exists()), release.home)


def _file_diff(path: Path, before: str | None, after: str) -> str:
    old, new = f"a/{path.as_posix()}", f"b/{path.as_posix()}"
    header = f"diff --git {old} {new}\n"
    if before is None:
        header, old = header + "new file mode 100644\n", "/dev/null"
    lines = difflib.unified_diff(_lines(before or ""), _lines(after), old, new)
    return header + "".join(
        line if line.endswith("\n") else line + "\n\\ No newline at end of file\n" for line in lines
    )


def _lines(text: str) -> list[str]:
    """Split where git does: `str.splitlines` also splits at form feeds and the like."""
    *whole, rest = text.split("\n")
    return [line + "\n" for line in whole] + ([rest] if rest else [])
