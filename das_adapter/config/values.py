"""The text of options as numbers, lists and names, with variables expanded as the DAS does."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from das_adapter.config.model import Number, Place, Setting
from dpcheck.errors import InputError

# The 2020 releases have eight levels and up to sixteen queries.
MAX_LIST_ITEMS = 200
MAX_VALUE_LENGTH = 20_000
# A float written out in full takes fewer; the exponent is limited to three digits as well.
MAX_NUMBER_LENGTH = 200
MAX_INTERPOLATION_DEPTH = 10  # configparser's own limit

_NUMBER = re.compile(r"[+-]?(\d+/\d+|(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?)", re.ASCII | re.I)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.ASCII | re.I)
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_MARKS = "\"'\u2018\u2019\u201c\u201d"
_QUOTED = re.compile(f"[{_MARKS}]([^{_MARKS}]*)[{_MARKS}]")
_ALL_QUOTED = re.compile(rf"{_QUOTED.pattern}([\s,;|]+{_QUOTED.pattern})*[\s,;|]*")
_REFERENCE = re.compile(r"%\(([^()]+)\)s")

_LEVEL_NAMES = {
    "national": "nation",
    "us": "nation",
    "blockgroup": "block_group",
    "enumeration_district": "enumdist",
}
_ATTRIBUTE_NAMES = {
    "age18plus": "voting_age",
    "voting": "voting_age",
    "votingage": "voting_age",
    "hisp": "hispanic",
    "cenrace": "race",
}
# The 2020 DAS's coarser forms of an attribute: its name, and the group of each of its values.
GROUPINGS: dict[str, tuple[str, tuple[int, ...]]] = {
    "hhinstlevels": ("hhgq", (0, 1, 1, 1, 1, 2, 2, 2)),
    "hhgq_2level": ("hhgq", (0, *[1] * 7)),
    "numraces": ("race", tuple(n for n in range(6) for _ in range(math.comb(6, n + 1)))),
    "majorraces": ("race", (*range(6), *[6] * 57)),
    "cenrace11cats": ("race", (*range(9), 10, 10, 9, *[10] * 51)),
}
_NAMED_QUERIES: dict[str, tuple[str, ...] | None] = {
    "detailed": None,
    "total": (),
    "va_hisp_race": ("voting_age", "hispanic", "race"),
}


def level_name(text: str) -> str:
    """The one spelling of a level: "National" and "US" are both "nation"."""
    return _LEVEL_NAMES.get(_folded(text), _folded(text))


def attribute_name(text: str) -> str:
    """The one spelling of an attribute: "cenrace" is "race"."""
    return _ATTRIBUTE_NAMES.get(_folded(text), _folded(text))


def kept_attributes(query: str) -> tuple[str, ...] | None:
    """What a query keeps, from its name: one of the DAS's, or attributes joined by `*`."""
    if _folded(query) in _NAMED_QUERIES:
        return _NAMED_QUERIES[_folded(query)]
    return tuple(attribute_name(part) for part in query.split("*"))


def _folded(text: str) -> str:
    return "_".join(text.casefold().replace("-", " ").split())


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.replace(" ", "")))


def unquoted(text: str) -> str:
    """`text` without the quotes around it, or around each item of a list."""
    return (
        _QUOTED.sub(lambda match: match[1].strip(), text) if _ALL_QUOTED.fullmatch(text) else text
    )


def unset_variable(text: str) -> str | None:
    """The first `$VARIABLE` that is left in an expanded text."""
    match = _VARIABLE.search(text)
    return match[0] if match else None


def parse_number(text: str, place: Place) -> Number:
    """A decimal, a fraction or an infinity; one that needs an unset variable is not known."""
    if unset_variable(text):
        return Number(math.nan, text, place)
    if _INFINITY.fullmatch(text):
        return Number(float(text), text, place)
    compact = "/".join(part.strip() for part in text.split("/"))
    if len(compact) > MAX_NUMBER_LENGTH or not _NUMBER.fullmatch(compact):
        hint = "; a comment needs a line of its own" if "#" in text else ""
        raise InputError(f"{place}: {text[:60]!r} is not a number such as 0.25 or 1/4{hint}")
    try:
        return Number(Fraction(compact), compact, place)
    except ZeroDivisionError:
        raise InputError(f"{place}: {text} divides by zero") from None


def number_of(value: Fraction, place: Place) -> Number:
    """A computed number, with the shorter of its exact spellings."""
    text = str(value)
    if abs(value) < 10**15 and Fraction(decimal := repr(float(value))) == value:
        text = decimal.removesuffix(".0")
    return Number(value, text, place)


@dataclass(frozen=True)
class Options:
    """Typed access to a config's sections. An empty option counts as absent."""

    sections: Mapping[str, Mapping[str, Setting]]

    def get(self, section: str, key: str) -> Setting | None:
        """The option with `%(key)s` and every `$VARIABLE` that is set replaced."""
        options = self.sections.get(section, {})
        if key not in options:
            return None
        text = _VARIABLE.sub(self._variable, _interpolated(options[key], options)).strip()
        text = unquoted(text)  # a variable may bring quotes of its own
        return Setting(text, options[key].place) if text else None

    def number(self, section: str, key: str) -> Number | None:
        setting = self.get(section, key)
        return parse_number(setting.text, setting.place) if setting else None

    def names(self, section: str, key: str) -> tuple[str, ...]:
        setting = self.get(section, key)
        return _items(setting) if setting else ()

    def numbers(self, section: str, key: str) -> tuple[Number, ...]:
        setting = self.get(section, key)
        if setting is None:
            return ()
        return tuple(parse_number(item, setting.place) for item in _items(setting))

    def _variable(self, match: re.Match[str]) -> str:
        """The DAS exports its [ENVIRONMENT] section, and leaves an unset variable as it is."""
        name = match[1] or match[2]
        exported = self.sections.get("environment", {}).get(name.lower())
        if exported and name.isupper() and not unset_variable(exported.text):
            return exported.text[:MAX_VALUE_LENGTH] or match[0]
        return os.environ.get(name) or match[0]


def _interpolated(setting: Setting, options: Mapping[str, Setting]) -> str:
    def referenced(match: re.Match[str]) -> str:
        if (other := options.get(match[1].lower())) is None:
            raise InputError(f"{setting.place}: {match[0]} names no option of this section")
        return other.text[: MAX_VALUE_LENGTH + 1]

    text = setting.text
    for _ in range(MAX_INTERPOLATION_DEPTH):
        if len(text) > MAX_VALUE_LENGTH:
            raise InputError(
                f"{setting.place}: too long; the limit is {MAX_VALUE_LENGTH:,} characters"
            )
        text, replaced = _REFERENCE.subn(referenced, text)
        if not replaced:
            return text.replace("%%", "%")
    raise InputError(f"{setting.place}: its %(...)s references never end")


def _items(setting: Setting) -> tuple[str, ...]:
    """Split at commas; or at semicolons, pipes or tabs, where a spreadsheet has put those."""
    separator = next((mark for mark in ";|," if mark in setting.text), "\t")
    items = tuple(filter(None, (unquoted(item.strip()) for item in setting.text.split(separator))))
    if len(items) > MAX_LIST_ITEMS:
        raise InputError(f"{setting.place}: {len(items):,} items; the limit is {MAX_LIST_ITEMS}")
    return items
