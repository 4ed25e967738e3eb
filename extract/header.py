"""The header of an extracted module: what it holds, and what it was made from."""

import re

from dpcheck import __version__
from dpcheck.lang import Mechanism

_TITLE = re.compile(r'^"""(\S+), extracted by DPCheck (\S+)$', re.MULTILINE)


def header(mechanism: Mechanism) -> str:
    """The module's docstring."""
    return f'''"""{mechanism.name}, extracted by DPCheck {__version__}

It needs Python 3.6 or later and NumPy, and nothing else. Its noise comes from the operating
system, unless `rng` is a NumPy generator or a random.Random, which is for tests alone.

SHA-256 of the source file: {mechanism.file_sha256}
SHA-256 of the mechanism:   {mechanism.sha256}
"""'''


def function_name(text: str) -> str | None:
    """The name of the mechanism in an extracted module, or None if `text` has no such header."""
    found = _title(text)
    return found[1] if found and found[1].isidentifier() else None


def version(text: str) -> str | None:
    """The version of DPCheck that the header of an extracted module names."""
    found = _title(text)
    return found[2] if found else None


def _title(text: str) -> re.Match[str] | None:
    return _TITLE.search(text.lstrip("\ufeff").replace("\r\n", "\n"))
