"""Numbers the codes of a user's own column, and says which spellings were taken as one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from das_adapter.census.cells import code_key, code_order, may_be_rounded
from das_adapter.census.sheets import listed

_SHOWN = 3


class Codes:
    """Numbers the distinct codes of one column. 7, 07 and 7.0 are one, spelled the longest way."""

    def __init__(self, codes: Iterable[str] = ()) -> None:
        self._numbers: dict[object, int] = {}
        self._met: dict[str, int] = {}
        self.codes: list[str] = []
        self.merged: dict[int, set[str]] = {}
        for code in codes:
            self.number(code)

    def number(self, code: str) -> int:
        """The number of `code`, which is added if it is new."""
        if code in self._met:
            return self._met[code]
        number = self._met[code] = self._numbers.setdefault(code_key(code), len(self.codes))
        if number == len(self.codes):
            self.codes.append(code)
        elif code != self.codes[number]:
            self.merged.setdefault(number, {self.codes[number]}).add(code)
            self.codes[number] = max(code, self.codes[number], key=lambda c: (len(c), c))
        return number

    def lookalikes(self) -> list[str]:
        """The codes that may be another one, typed carelessly."""
        groups = defaultdict(list)
        for code in self.codes:
            groups[code_order(code.casefold().rstrip("."))].append(code)
        return sorted(code for group in groups.values() if len(group) > 1 for code in group)


def spelling_notes(columns: Mapping[str, Codes]) -> Iterator[str]:
    """Name the codes that were merged, and those that look as if they should have been."""
    for name, codes in columns.items():
        if groups := sorted(map(sorted, codes.merged.values())):
            shown = "; ".join(
                " and ".join(repr(c[:40]) for c in g[:_SHOWN]) for g in groups[:_SHOWN]
            )
            more = f"; and {len(groups) - _SHOWN:,} more" * (len(groups) > _SHOWN)
            yield (
                f"In {listed([name])}, codes that differ only in spelling were taken to be the "
                f"same: {shown}{more}."
            )
    if alike := [code for codes in columns.values() for code in codes.lookalikes()]:
        yield f"These differ only in case or notation, and were kept apart: {listed(alike)}."


def rounding_warnings(columns: Mapping[str, Codes]) -> Iterator[str]:
    """Places whose codes were rounded alike are already one in the file."""
    for name, codes in columns.items():
        if code := next(filter(may_be_rounded, codes.codes), None):
            yield (
                f"In {listed([name])}, {code} may be a longer code that was rounded, and so stand "
                "for several places. If so, take the codes from their source again, as text."
            )
