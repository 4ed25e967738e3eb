"""How results that have a readable `__str__` show in a terminal and in a notebook."""

import shutil
import sys
import textwrap
from collections.abc import Iterable
from html import escape

_WIDEST, _NARROWEST = 100, 50


class Displayed:
    """Makes IPython and Jupyter show `str(self)` in place of the dataclass's `repr`."""

    def __repr__(self) -> str:
        """The first line, for a dataclass whose own `repr` would fill pages and is switched off."""
        headline, _, _ = str(self).partition("\n")
        return f"<{type(self).__name__} {headline}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        # IPython would prefer a dataclass's own `__repr__` to an inherited `_repr_pretty_`.
        return {"text/plain": str(self)}

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(str(self))}</pre>'


def line_width() -> int:
    """The columns that a paragraph may fill: 100, or those of a narrower terminal."""
    columns = shutil.get_terminal_size().columns if _on_a_terminal() else _WIDEST
    return max(_NARROWEST, min(columns, _WIDEST))


def wrapped(text: str, first: str = "", rest: str = "  ") -> str:
    """`text` as a paragraph whose lines start with `first` and then `rest`. No word is split."""
    return textwrap.fill(
        text,
        line_width(),
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def fitted(lines: Iterable[str]) -> str:
    """The lines as one text. They are wrapped for a terminal, and stay whole for a log or grep."""
    if _on_a_terminal():
        lines = (wrapped(line, rest="    " if line[:1] == " " else "  ") for line in lines)
    return "\n".join(lines)


def _on_a_terminal() -> bool:
    return bool(sys.stdout and sys.stdout.isatty())
