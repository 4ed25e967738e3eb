"""Notebook display for results that have a readable `__str__`."""

from html import escape


class Displayed:
    """Makes IPython and Jupyter show `str(self)` in place of the dataclass's `repr`."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        # IPython would prefer a dataclass's own `__repr__` to an inherited `_repr_pretty_`.
        return {"text/plain": str(self)}

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(str(self))}</pre>'
