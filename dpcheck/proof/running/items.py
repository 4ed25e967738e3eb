"""The length and the items of a list that is known only by its label."""

from dpcheck.constants import Neutral
from dpcheck.proof.logic.terms import FALSE, Symbol, Term
from dpcheck.proof.running.scalars import Kind, Scalar
from dpcheck.proof.running.values import Stretch

LENGTH: Neutral[Symbol] = Symbol("length", "Int", domain="Real", low=0)
_ITEMS = {
    Kind.INT: Symbol("item", "Int", domain="Real"),
    **dict.fromkeys((Kind.GRID, Kind.FLOAT, Kind.REAL), Symbol("item", "Real", domain="Real")),
    Kind.UNKNOWN: Symbol("unknown_item", "Real", domain="Real"),
}
_ITEM_ROUNDED = Symbol("item_as_rounded", "Real", domain="Real")
_ITEM_IS_FLOAT = Symbol("item_is_float", "Bool", domain="Real")
_ITEM_IS_FRACTION = Symbol("item_is_fraction", "Bool", domain="Real")


def items_of(label: Term, kind: Kind, count: Term, *, plain: bool = True) -> Stretch:
    """The items of a list that is known only by its label.

    If they are `plain`, none was rounded and all have the usual type of their kind.
    """

    def at(j: Term) -> Scalar:
        term = _ITEMS[kind](label, j)
        if plain:
            return Scalar(term, kind)
        if kind is not Kind.FLOAT:
            is_fraction = FALSE if kind is Kind.GRID else _ITEM_IS_FRACTION(label, j)
            return Scalar(term, kind, term, _ITEM_IS_FLOAT(label, j), is_fraction)
        rounded = _ITEM_ROUNDED(label, j)
        return Scalar(term, kind, rounded, _ITEM_IS_FLOAT(label, j), _ITEM_IS_FRACTION(label, j))

    return Stretch(count, at)


def is_item(term: Term) -> bool:
    """Whether this is an item of a list that is known only by its label."""
    return term.op == "app" and term.data in _ITEMS.values()
