"""Any Python value as a form and a row of numbers, and many of them as a `Sample`.

Both are functions of the value alone: never of an address, a process or the input. So an event
means the same on both sides of a pair, in whichever worker the runs were made.
"""

import dataclasses
import dis
import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from decimal import Decimal
from enum import Enum
from itertools import islice
from numbers import Real
from types import ModuleType, TracebackType
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dpcheck.constants import Neutral, Patience
from dpcheck.core.operations import Value
from dpcheck.traces.terms import Floats
from dpcheck.witness.events import MOST_PATHS, Path, Sample

# A form is NUMBER, the text of a constant, or a tuple that starts with one of these tags.
Form: TypeAlias = str | tuple[Value, ...] | None
NUMBER = None
LIST, DICT, OBJECT, ARRAY, TEXT = "list", "dict", "object", "array", "text"
RAISED, UNREAD = "raised", "unread"
CUT = UNREAD, f"whatever follows the first {MOST_PATHS} items"

MOST_FLAGS: Patience[int] = 10  # in a longer list, bools count as numbers, or forms would be many
DEEPEST: Patience[int] = 12
_VARIED: Patience[float] = 0.9
_SHOWN_ITEMS: Neutral[int] = 12
_PLAIN = frozenset({float, np.float64, np.float32, np.int64, np.int32})
_NUMERAL = re.compile(r"(-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)")


def read(value: Value, numbers: list[float], depth: int = 0) -> Form:
    """The form of `value`. Its numbers are appended to `numbers`."""
    kind = type(value)
    if kind in _PLAIN:
        numbers.append(value)
        return NUMBER
    if value is None or kind is bool or kind is np.bool_:
        return str(value)
    if kind is int:
        numbers.append(_as_float(value))
        return NUMBER
    if depth > DEEPEST:
        return UNREAD, f"whatever is nested more than {DEEPEST} deep"
    if kind is list or kind is tuple:
        return _sequence(value, numbers, depth)
    if kind is np.ndarray and value.dtype.kind in "biuf" and value.ndim:
        numbers += value.ravel()[:MOST_PATHS].tolist()
        return ARRAY, value.shape
    return _other(value, numbers, depth)


def _as_float(number: Value) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _sequence(values: Iterable[object], numbers: list[float], depth: int) -> Form:
    items = list(islice(values, MOST_PATHS + 1))
    if len(items) > MOST_FLAGS:
        items = [int(item) if isinstance(item, bool | np.bool_) else item for item in items]
    forms = [read(item, numbers, depth + 1) for item in items[:MOST_PATHS]]
    return LIST, (*forms, CUT) if len(items) > MOST_PATHS else tuple(forms)


def _other(value: Value, numbers: list[float], depth: int) -> Form:
    def named(tag: str, entries: Iterable[tuple[str, object]]) -> Form:
        found = list(islice(entries, MOST_PATHS + 1))
        parts = [(name, read(part, numbers, depth + 1)) for name, part in found[:MOST_PATHS]]
        return tag, (*parts, ("...", CUT)) if len(found) > MOST_PATHS else tuple(parts)

    if isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name}"
    if isinstance(value, str):
        pieces = _NUMERAL.split(value, MOST_PATHS)
        numbers += map(float, pieces[1::2])
        return (TEXT, tuple(pieces[::2])) if len(pieces) > 1 else repr(str(value))
    if isinstance(value, Real | Decimal):
        numbers.append(_as_float(value))
        return NUMBER
    if isinstance(value, complex):
        return named(OBJECT, [("real", value.real), ("imag", value.imag)])
    if isinstance(value, Set):  # whose order is an accident of hashing
        return _sequence(sorted(value, key=_order), numbers, depth)
    if isinstance(value, Mapping) or (hasattr(value, "items") and hasattr(value, "iloc")):
        return named(DICT, ((_name(key), part) for key, part in value.items()))
    if isinstance(value, Sequence | Iterator):
        return _sequence(value, numbers, depth)
    for method in ("toarray", "tolist", "to_pylist", "to_list", "isoformat"):
        if hasattr(type(value), method):
            return read(getattr(value, method)(), numbers, depth + 1)
    if hasattr(type(value), "__array__"):
        return read(np.asarray(value), numbers, depth + 1)
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    elif callable(value) or isinstance(value, ModuleType):
        names = []
    else:
        names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
    if public := [name for name in names if not name.startswith("_")]:
        return named(OBJECT, ((name, getattr(value, name, None)) for name in public))
    return UNREAD, f"a value of type {type(value).__name__}"


def _name(key: object) -> str:
    numbers: list[float] = []
    form = read(key, numbers)
    return _text(form, (repr(float(number)).removesuffix(".0") for number in numbers))


def _order(item: object) -> tuple[str, list[float]]:
    numbers: list[float] = []
    return repr(read(item, numbers)), numbers


def raised(error: BaseException) -> Form:
    """The form of a run that raised: the type, and whether a `raise` or an `assert` did it."""
    last: TracebackType | None = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    step = last.tb_frame.f_code.co_code[last.tb_lasti] if last else None
    return RAISED, type(error).__name__, step == dis.opmap["RAISE_VARARGS"]


def is_raised(form: Form) -> bool:
    return type(form) is tuple and form[0] == RAISED


def unread(form: Form) -> Iterator[str]:
    """The parts of an output that events cannot see, in words."""
    if type(form) is tuple and form[0] == UNREAD:
        yield form[1]
    elif type(form) is tuple and form[0] == ARRAY and math.prod(form[1]) > MOST_PATHS:
        yield CUT[1]
    for _, part in _parts(form):
        yield from unread(part)


def _parts(form: Form) -> list[tuple[Path, Form]]:
    """The forms inside `form`, each with the steps that lead to it."""
    match form:
        case "list", items:
            return [((place,), item) for place, item in enumerate(items)]
        case "dict", entries:
            return [((f"[{name}]",), item) for name, item in entries]
        case "object", entries:
            return [((f".{name}",), item) for name, item in entries]
        case "array", shape:
            return [(place, NUMBER) for place in islice(np.ndindex(shape), MOST_PATHS)]
        case "text", pieces:
            return [((".numbers", place), NUMBER) for place in range(len(pieces) - 1)]
    return []


def _paths(form: Form, path: Path = ()) -> Iterator[Path]:
    if form is NUMBER:
        yield path
    for steps, part in _parts(form):
        yield from _paths(part, (*path, *steps))


def _text(form: Form, numbers: Iterator[str]) -> str:
    """The form as Python would print it, with `numbers` in the places of its own."""
    if form is NUMBER:
        return next(numbers)
    if isinstance(form, str):
        return form
    items = [_text(part, numbers) for _, part in _parts(form)]
    match form:
        case "list", _:
            return f"[{', '.join(items)}]"
        case "dict" | "object" as tag, entries:
            named = zip((name for name, _ in entries), items, strict=True)
            if tag == DICT:
                return "{" + ", ".join(f"{name}: {item}" for name, item in named) + "}"
            return f"object({', '.join(f'{name}={item}' for name, item in named)})"
        case "array", shape:
            if len(shape) == 1 and len(items) <= _SHOWN_ITEMS:
                return f"[{', '.join(items)}]"
            odd = "".join(f", {item} at {at}" for at, item in enumerate(items) if item != "?")
            return f"an array of shape {shape}{odd}"
        case "text", pieces:
            return repr("".join(a + b for a, b in zip(pieces, [*items, ""], strict=True)))
        case "raised", kind, _:
            return f"raises {kind}"
    return "..."


class Runs:
    """Runs on one input: for each form, a table with a row of numbers for each run."""

    def __init__(self, rows: Mapping[Form, ArrayLike] | None = None) -> None:
        self.tables: dict[Form, Floats] = {
            form: np.asarray(each, dtype=float) for form, each in (rows or {}).items()
        }

    @classmethod
    def of(cls, parts: Iterable["Runs"]) -> "Runs":
        """All of their runs together."""
        tables = defaultdict(list)
        for form, table in (each for part in parts for each in part.tables.items()):
            tables[form].append(table)
        return cls({form: np.concatenate(each) for form, each in tables.items()})

    @property
    def count(self) -> int:
        return sum(map(len, self.tables.values()))

    @property
    def cells(self) -> int:
        return sum(table.size for table in self.tables.values())

    @property
    def failures(self) -> int:
        return sum(len(table) for form, table in self.tables.items() if is_raised(form))

    @property
    def always_raised(self) -> bool:
        return self.failures == self.count

    @property
    def always_refused(self) -> bool:
        """Whether every run ended in a `raise` or an `assert`."""
        return all(type(form) is tuple and is_raised(form) and form[-1] for form in self.tables)

    @property
    def all_differ(self) -> bool:
        """Whether forms are so many that few occur twice."""
        return len(self.tables) > max(_VARIED * self.count, 1)

    @property
    def has_fractions(self) -> bool:
        return any((table > np.floor(table)).any() for table in self.tables.values())

    @property
    def constant(self) -> Hashable:
        """The one output of every run; None if they differ."""
        rows = {(form, row.tobytes()) for form, table in self.tables.items() for row in table}
        return rows.pop() if len(rows) == 1 else None

    def sample(self) -> Sample:
        """The runs as events are counted in them. NaN and the infinities are part of the form."""
        sample = Sample(())
        for form, table in self.tables.items():
            paths = list(_paths(form))
            for marks, rows in _by_oddities(table):
                sample.add(_text(form, iter(marks)), len(rows), zip(paths, rows.T, strict=True))
        return sample


def _by_oddities(table: Floats) -> Iterator[tuple[list[str], Floats]]:
    finite = np.isfinite(table)
    if finite.all():
        yield ["?"] * table.shape[1], table
        return
    codes = np.isnan(table) + 2 * np.isposinf(table) + 3 * np.isneginf(table)
    patterns, which = np.unique(codes.astype(np.int8), axis=0, return_inverse=True)
    table = np.where(finite, table, np.nan)
    for index, pattern in enumerate(patterns):
        yield [("?", "nan", "inf", "-inf")[code] for code in pattern], table[which.ravel() == index]
