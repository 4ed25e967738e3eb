"""Numbers and lists as SMT-LIB text."""

from collections.abc import Iterable

from dpcheck.privacy.numeric import Rational


def numeral(value: Rational | float) -> str:
    """A constant, exactly."""
    if type(value) is bool:
        return "true" if value else "false"
    top, bottom = value.as_integer_ratio()
    text = f"{abs(top)}.0" if bottom == 1 else f"(/ {abs(top)}.0 {bottom}.0)"
    return f"(- {text})" if top < 0 else text


def joined(operator: str, parts: Iterable[str], empty: str) -> str:
    return f"({operator} {empty} {' '.join(parts)})"
