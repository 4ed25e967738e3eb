"""The neighbour relation of a check: flags laid over the decorator's, and functions worked out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from dpcheck.errors import InputError
from dpcheck.privacy.neighbors import (
    BY_NAME,
    AddRemove,
    Limit,
    Linf,
    Metric,
    Pairs,
    PerElement,
    Relation,
    Replace,
    numbers_in,
)
from dpcheck.setup.callbacks import call_by_name, is_strategy, parameters_of
from dpcheck.setup.layouts import DictOf, Layout, ListOf
from dpcheck.setup.options import Settings, exact_amount, finite_number


def read_relation(given: object, arguments: Mapping[str, object]) -> Relation | None:
    """The relation that a `neighbors=` value stands for."""
    if given is None or isinstance(given, Relation):
        return given
    if isinstance(given, str):
        name = given.strip().lower().replace("_", "-")
        if name not in BY_NAME:
            raise InputError(f"neighbors must be one of {', '.join(BY_NAME)}, not {given!r}")
        return BY_NAME[name]()
    if isinstance(given, type) and given in BY_NAME.values():
        return read_relation(given(), arguments)
    if callable(given) and not {"rng", "size"} & (parameters_of(given).keys() - arguments.keys()):
        made = call_by_name(given, arguments, "the function given as neighbors")
        if isinstance(made, Relation | str):
            return read_relation(made, arguments)
    if callable(given) or is_strategy(given) or isinstance(given, Iterable):
        return Pairs(given)
    raise InputError(f"neighbors must be a name, a relation or a source of pairs, not {given!r}")


def overlay(stated: Relation, settings: Settings, arguments: Mapping[str, object]) -> Relation:
    """`stated` as the options change it. What they leave unsaid is kept where it still applies."""
    relation = read_relation(settings.neighbors, arguments) or stated
    if isinstance(settings.neighbors, str) and type(relation) is type(stated):
        relation = stated
    if settings.distance is not None:
        if not isinstance(relation, Metric):
            raise InputError(f"{relation.name} neighbours have no distance")
        relation = replace(relation, distance=settings.distance)
    limits = {}
    for name in ("low", "high"):
        choices = (getattr(each, name) for each in (settings, relation, stated))
        limits[name] = _limit(next((each for each in choices if each is not None), None), name)
    _refuse_empty_range(limits["low"], limits["high"])
    return _with_amounts(replace(relation, **limits), arguments)


def _limit(limit: object, name: str) -> Limit:
    if isinstance(limit, list | tuple):
        return tuple(None if each is None else finite_number(each, name) for each in limit)
    return None if limit is None else finite_number(limit, name)


def _refuse_empty_range(low: Limit, high: Limit) -> None:
    if isinstance(low, tuple) or isinstance(high, tuple):
        width = max(len(each) for each in (low, high) if isinstance(each, tuple))
        lows, highs = (each if isinstance(each, tuple) else (each,) * width for each in (low, high))
        for each in zip(lows, highs, strict=False):
            _refuse_empty_range(*each)
    elif low is not None and high is not None and low > high:
        raise InputError(f"low {float(low):g} is above high {float(high):g}")


def _with_amounts(relation: Relation, arguments: Mapping[str, object]) -> Relation:
    for name in ("distance", "moved"):
        value = getattr(relation, name, None)
        if value is None:
            continue
        if callable(value):
            value = call_by_name(value, arguments, f"the function given as {name}")
        # A float keeps its binary value, which is what the mechanism will compute with.
        amount = exact_amount(value, name, typed=False)
        counts_records = name == "moved" or isinstance(relation, AddRemove | Replace)
        if amount < (1 if counts_records else 0) or amount == 0:
            raise InputError(f"{name} must be {'at least 1' if counts_records else 'above 0'}")
        changes: dict[str, Any] = {name: amount}
        relation = replace(relation, **changes)
    return relation


def bounds_at(relation: Relation, values: Mapping[str, object]) -> Relation:
    """`relation` with its per-element bounds worked out for one input and the public arguments."""
    if not isinstance(relation, PerElement):
        return relation
    bounds = relation.bounds
    if callable(bounds):
        bounds = call_by_name(bounds, values, "the function given as per-element bounds")
    for bound in numbers_in(bounds):
        exact_amount(bound, "a per-element bound")
    return replace(relation, bounds=bounds)


def default_relation(layout: Layout) -> Relation:
    """With none stated: numbers all move by 1, and anything else is replaced."""
    item = layout.item if isinstance(layout, ListOf) else layout
    return Replace() if item in (bool, str) else Linf()


def require_fit(relation: Relation, layout: Layout) -> None:
    """Refuse a relation that has no meaning for inputs of this layout."""
    if isinstance(relation, AddRemove) and not isinstance(layout, ListOf | DictOf):
        raise InputError("add-remove neighbours need a list or a dict of records as private input")


def within_limits(relation: Relation, value: object) -> bool:
    """Whether every number of `value` lies between the relation's `low` and `high`."""
    return _within(value, relation.low, relation.high)


def _within(value: object, low: Limit, high: Limit) -> bool:
    if not isinstance(low, tuple) and not isinstance(high, tuple):
        numbers = numbers_in(value)
        return all((low is None or n >= low) and (high is None or n <= high) for n in numbers)
    if isinstance(value, tuple):
        lows, highs = (
            each if isinstance(each, tuple) else (each,) * len(value) for each in (low, high)
        )
        return all(_within(*each) for each in zip(value, lows, highs, strict=False))
    if isinstance(value, dict):
        return all(_within(part, low, high) for part in value.values())
    return not isinstance(value, list) or all(_within(part, low, high) for part in value)


def describe_relation(relation: Relation) -> str:
    """The relation in a few words, such as "l1, distance 2, values from 0"."""
    words = [relation.name]
    if isinstance(relation, Metric):
        words.append(f"distance {_shown(relation.distance)}")
    if isinstance(relation, Linf) and relation.moved is not None:
        words.append(f"at most {_shown(relation.moved)} moved")
    limits = ((word, limit) for word, limit in (("from", relation.low), ("to", relation.high)))
    if span := " ".join(f"{word} {_shown(limit)}" for word, limit in limits if limit is not None):
        words.append(f"values {span}")
    return ", ".join(words)


def _shown(value: object) -> str:
    return f"{float(value):g}" if isinstance(value, int | float | Fraction) else str(value)
