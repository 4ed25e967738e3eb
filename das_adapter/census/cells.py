"""What one field of a table means, after a spreadsheet has had its way with it."""

import re
import unicodedata
from fractions import Fraction

from das_adapter.census.layouts import Tier, Variable
from das_adapter.census.limits import MAX_PERSONS

# Digits; perhaps kept as text with ' or ="...", or given a zero fraction. Three zeros after the
# mark could be thousands, so they do not match.
_WHOLE = re.compile(r"""(?:'|=")?\+?0*([0-9]{1,18})(?:[.,](?!000"?$)0+)?"?""")
# R writes 100000 as 1e+05, and NumPy writes every number this way.
_SCIENTIFIC = re.compile(r"[0-9](?:\.[0-9]{1,20})?[eE]\+?[0-9]{1,2}")
# The spellings that programs give a code. Any other, like 1E2 or +1, may be a code of its own.
_RESPELLED = re.compile(r"""'?[0-9]+(?:[.,]0+)?|="[0-9]+"|[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2}""")
_SHORTENED = re.compile(r"[0-9]\.([0-9]+)e\+([0-9]{2})")
_ROUNDED_CODE = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]{2}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[, '\u00a0\u202f\u2019][0-9]{3}){1,5}")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(?:\.[0-9]+)?")


class BadField(Exception):
    """A field that its column cannot hold. The reader adds the file and the line."""


def whole_number(text: str) -> int | None:
    """The non-negative whole number that `text` spells, if it spells one."""
    if match := _WHOLE.fullmatch(text):
        return int(match[1])
    if _SCIENTIFIC.fullmatch(text) and (number := Fraction(text)).denominator == 1:
        return int(number)
    return None


def code_key(code: str) -> tuple[bool, int, str, str]:
    """A key that is equal for two spellings of one code, and no others. It refines `code_order`."""
    order = code_order(code)
    is_odd_number = not (order[0] or _RESPELLED.fullmatch(code))
    return (*order, code if is_odd_number else "")


def may_be_rounded(code: str) -> bool:
    """Whether a long code has lost its last digits, as 1.10569e+14 has, unless they were zeros."""
    match = _SHORTENED.fullmatch(code)
    return match is not None and len(match[1]) < int(match[2])


def code_order(code: str) -> tuple[bool, int, str]:
    """A key that sorts what reads as a number by its size, before text."""
    if not (code.isascii() and code.isdigit()):
        code = " ".join(unicodedata.normalize("NFKC", code).split())
        if (number := whole_number(code)) is None:
            return True, 0, code
        code = str(number)
    digits = code.lstrip("0")
    return False, len(digits), digits


def geocode_part(tier: Tier, text: str) -> str:
    """A unit's own code, with its leading zeros put back if the format says how many digits."""
    if not text:
        raise BadField(f"{tier.column} is empty; every row needs its place")
    if tier.digits is None:
        if _ROUNDED_CODE.fullmatch(text):
            cause = (
                "a spreadsheet has rounded the code, or a floating-point column has; "
                "take the codes from their source again, as text"
            )
            raise BadField(f"{tier.column} is {text[:40]!r}: {cause}")
        return own_code(text)
    number = whole_number(text) if _RESPELLED.fullmatch(text) else None
    if number is None or number >= 10**tier.digits:
        raise BadField(f"{tier.column} is {text[:40]!r}, not a {tier.digits}-digit code")
    return str(number).zfill(tier.digits)


def value_of(variable: Variable, text: str) -> int:
    """The index of the attribute value that `text` is a code for."""
    if variable.blank is not None and text in ("", "NA"):
        return variable.blank
    number = whole_number(text)
    if number is None or number not in variable.values:
        raise BadField(variable.unknown(text))
    return variable.values[number]


def person_count(column: str, text: str, *, comma_groups: bool) -> int:
    """A number of persons. A comma separates thousands only if `comma_groups`."""
    number = whole_number(text)
    if number is None and _GROUPED.fullmatch(text) and (comma_groups or "," not in text):
        number = int(re.sub("[^0-9]", "", text))
    if number is None:
        expected = "a whole number, 0 or more, with no decimal or thousands mark"
        raise BadField(f"{column} is {text[:40]!r}; expected {expected}")
    if number > MAX_PERSONS:
        raise BadField(f"{column} is {number:,}, and the limit is {MAX_PERSONS:,} persons")
    return number


def own_code(text: str) -> str:
    """A user's code or label, with the guard that `formula_safe` adds taken off again."""
    if text.startswith("'") and _FORMULA.match(text):
        text = text[1:]
    return unicodedata.normalize("NFC", text)


def formula_safe(text: str) -> str:
    """`text` as a field that a spreadsheet shows and never runs as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text
