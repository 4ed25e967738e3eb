"""What every page is filled in with. It draws nothing, and so is quick to import."""

from decimal import Decimal

from jinja2 import Environment, PackageLoader, StrictUndefined


def environment() -> Environment:
    """The templates, with every text escaped."""
    templates = Environment(
        loader=PackageLoader("das_adapter.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": _number, "count": "{:,}".format, "percent": _percent}
    templates.filters["words"] = lambda name: name.replace("_", " ")
    return templates


def _number(value: str | float | None, digits: int = 3) -> str:
    """A float, or a long decimal string, to `digits` significant digits."""
    if value is None:
        return "\N{EN DASH}"
    exact = Decimal(value)
    if exact and not float(exact):  # too small for a float, and not to be shown as zero
        return f"{exact:.{digits - 1}e}"
    return f"{float(exact):.{digits}g}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
