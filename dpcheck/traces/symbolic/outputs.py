"""An output, taken apart into its form and its cells, and put together again as a shape."""

from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from itertools import islice

from dpcheck.core.operations import Value
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.shapes import Container, Hole, Raised, Shape
from dpcheck.traces.symbolic.accidents import natively
from dpcheck.traces.symbolic.noisy import NUMBERS, Noisy
from dpcheck.traces.terms import Flags, Floats, Kind, Labels

# In prefix order: None for a cell, or the type and length of a container. An exception is a
# `Raised`, and its cells are the noisy values in its message.
Form = tuple[Hashable, ...]
Cells = Floats | Sequence[float | Fraction]
Holes = Flags | Sequence[bool]
_SCALARS = frozenset((*NUMBERS, type(None), str, complex, Noisy))


def take_apart(output: Value, most_cells: int) -> tuple[Form, list[Value]]:
    """The form of `output`, and its scalars from left to right."""
    form: list[Hashable] = []
    cells: list[Value] = []

    def visit(values: Sequence[Value]) -> None:
        for value in values:
            kind, items = type(value), value
            if kind in _SCALARS:
                form.append(None)
                cells.append(value)
                continue
            if isinstance(value, dict):
                kind, items = dict, [part for pair in value.items() for part in pair]
            elif kind is not tuple and kind is not list:
                kind = tuple if isinstance(value, tuple) else list
                items = natively(list, islice(value, most_cells + 1))
            if len(cells) + len(items) > most_cells:
                raise LimitReached(f"an output has over {most_cells:,} parts")
            form.append((kind, len(items)))
            visit(items)

    visit([output])
    return tuple(form), cells


def shape_of(
    form: Form, kinds: Sequence[Kind], values: Cells, holes: Holes, labels: Labels
) -> Shape:
    """The shape of one run's output, from the value of each cell and whether it is a hole."""
    if isinstance(form[0], Raised):
        return form[0]
    parts, count = [], 0
    for kind, value, is_hole in zip(kinds, values, holes, strict=False):
        constant = labels.decode(float(value), Kind.MIXED if kind is Kind.BOOL else kind)
        parts.append(Hole(count, kind is Kind.INT) if is_hole else constant)
        count += bool(is_hole)
    return assemble(iter(form), iter(parts))


def assemble(form: Iterator[Value], cells: Iterator[Shape]) -> Shape:
    """The shape of this form that has these cells."""
    token = next(form)
    if token is None:
        return next(cells)
    return Container(token[0], tuple([assemble(form, cells) for _ in range(token[1])]))
