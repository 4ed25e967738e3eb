"""The types of private input that a callable may take, and how plain values become them."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.setup.layouts import Layout, ListOf, TupleOf, conform, parse_layout

SCALARS = ("float", "int")
_ARRAYS = ("ndarray[float]", "ndarray[int]", "ndarray[tuple[float, float, float]]")
_LISTS = ("list[float]", "list[int]")
_OTHERS = (
    "dict[str, float]",
    "list[tuple[float, float]]",
    "list[ndarray[tuple[float, float, float]]]",
    "list[str]",
    "tuple[float, ...]",
)
_PANDAS = ("Series[float]", "Series[int]", "DataFrame['value': float]")
EXAMPLES = "list[int], float, dict[str, int], ndarray[float] or DataFrame[age: int, town: str]"


@dataclass(frozen=True)
class InputType:
    """Pairs are made and shown as plain values of `layout`, and `wrap` makes them the input."""

    name: str  # as `--input-type` takes it
    layout: Layout | None = None
    wrap: Callable[[Value], object] | None = None
    guessed: bool = False
    columns: tuple[str, ...] = ()

    def given(self, value: Value) -> Value:
        """A plain value of the user's own, as the input. Raises InputError if it cannot be."""
        if self.wrap is None:
            return conform(value, self.layout, "--pair", finite=False)
        try:
            if not isinstance(value, list | tuple | dict):
                raise ValueError("it is no list")
            return self.wrap(value)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"--pair: {value!r:.100} is no {self.name}: {error}") from None


def candidates(annotation: str, arrays_first: bool, tables: bool) -> list[InputType]:
    """The one type that an annotation describes in full; or else those that it leaves open."""
    text = _normal(annotation)
    if found := parse(text):
        return [found]
    guesses = [*_ARRAYS, *_LISTS] if arrays_first else [*_LISTS, *_ARRAYS]
    guesses += [*SCALARS, *_OTHERS, *(_PANDAS if tables else ())]
    head = text.rstrip("]")
    fitting = [each for each in (*guesses, *_PANDAS) if head and each.startswith(f"{head}[")]
    fitting = fitting or [each for each in guesses if each.startswith(f"{text.split('[')[0]}[")]
    return [each for name in dict.fromkeys(fitting or guesses) if (each := parse(name, True))]


def is_known(annotation: str) -> bool:
    """Whether it describes a type of input, in full or as `ndarray` does."""
    text = _normal(annotation)
    return bool(parse(text)) or any(each.startswith(f"{text}[") for each in (*_ARRAYS, *_PANDAS))


def _normal(annotation: str) -> str:
    """NumPy's ways to name an array of some dtype, as `ndarray[float]`."""
    text = re.sub(r"\b(np|npt|numpy|pd|pandas|typing)\.", "", annotation.strip())
    text = re.sub(r"\b(float)(?:\d+|ing)|\bu?(int)(?:\d+|eger)|\b(bool|str)_", r"\1\2\3", text)
    text = re.sub(r"ndarray\[(?:Any|tuple\[[^]]*\]), dtype\[(\w+)\S*?\]\]", r"ndarray[\1]", text)
    text = text.replace("NDArray", "ndarray").removesuffix(" | None")
    return re.sub(r"ndarray\[(?:Any|_?Scalar\w*|generic|number)\]", "ndarray", text)


def parse(text: str, guessed: bool = False) -> InputType | None:
    """The type that `text` describes in full, if it does."""
    if layout := parse_layout(text):
        return InputType(text, layout, None, guessed)
    head, _, inner = text.removesuffix("]").partition("[")
    if head == "DataFrame":
        return _table(text, guessed)
    if head == "list" and inner.startswith("ndarray[") and (row := parse(inner)):
        assert isinstance(row.layout, ListOf)
        fixed = isinstance(row.layout.item, TupleOf)
        layout = ListOf(row.layout.item if fixed else row.layout)
        return InputType(text, layout, lambda rows: [np.array(each) for each in rows], guessed)
    item = parse_layout(inner)
    if head == "Series" and isinstance(item, type):
        return InputType(text, ListOf(item), partial(_pandas("Series"), dtype=item), guessed)
    fields = item.fields if isinstance(item, TupleOf) else (item,)
    if head == "ndarray" and item and isinstance(fields[0], type) and len(set(fields)) == 1:
        shape = (0, len(fields)) if isinstance(item, TupleOf) else (0,)
        return InputType(text, ListOf(item), partial(_array, fields[0], shape), guessed)
    return None


def _array(kind: type, empty: tuple[int, ...], values: Value) -> object:
    array: NDArray[np.generic] = (
        np.array(values, dtype=kind) if len(values) else np.zeros(empty, dtype=kind)
    )
    if kind is not float and array.tolist() != np.array(values).tolist():
        raise ValueError(f"its values are not all of type {kind.__name__}")
    return array


def _table(text: str, guessed: bool) -> InputType | None:
    """Reads DataFrame[age: int, "home town": str], which Python parses as slices."""
    try:
        node = ast.parse(text, mode="eval").body
    except SyntaxError:
        return None
    inside = node.slice if isinstance(node, ast.Subscript) else node
    columns: dict[str, Layout] = {}
    for each in inside.elts if isinstance(inside, ast.Tuple) else [inside]:
        match each:
            case ast.Slice(ast.Name(name) | ast.Constant(str(name)), ast.Name(kind), None):
                if (column := parse_layout(kind)) is None:
                    return None
                columns[name] = column
            case _:
                return None
    frame = _pandas("DataFrame")

    def wrap(rows: Value) -> object:
        if isinstance(rows, dict) or any(isinstance(row, dict) for row in rows):
            return frame(rows)  # which names its own columns
        return frame(list(rows), columns=list(columns)).astype(columns)

    layout = ListOf(TupleOf(tuple(columns.values())))
    return InputType(text, layout, wrap, guessed, tuple(columns))


def table_of(columns: Sequence[str]) -> InputType:
    """The guess of a DataFrame with these columns of floats."""
    found = _table(f"DataFrame[{', '.join(f'{name!r}: float' for name in columns)}]", True)
    assert found is not None
    return found


def _pandas(name: str) -> Callable[..., Value]:
    try:
        maker: Callable[..., Value] = getattr(import_module("pandas"), name)
        return maker
    except ImportError:
        raise InputError(f"an input of type {name} needs pandas, which is not installed") from None


def as_plain(value: Value) -> Value:
    """An array or a table as lists, so that it can be shown and its neighbours known."""
    if hasattr(value, "itertuples"):
        return value.to_dict("records")
    if type(value) in (list, tuple):
        return type(value)(map(as_plain, value))
    if isinstance(value, dict):
        return {key: as_plain(part) for key, part in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value
