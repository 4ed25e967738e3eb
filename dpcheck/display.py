"""Notebook display for results that have a readable `__str__`."""

from html import escape
from typing import Any


class Displayed:
    """Makes IPython and Jupyter show `str(self)` in place of the dataclass's `repr`."""

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(str(self))}</pre>'
