"""The keyword arguments that the `das` functions share, one for each common flag."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, TypedDict

from dpcheck.files import StrPath

if TYPE_CHECKING:
    from dpcheck.lang import Mechanism


class Inputs(TypedDict, total=False):
    """None, or leaving a key out, means the default."""

    data: StrPath | None
    """A census file. Default: the synthetic sample."""
    config: StrPath | None
    """A DAS config. Default: a built-in one that fits the data."""
    epsilon: str | float | Fraction | None
    """The total budget, in place of the config's."""
    down_to: str | None
    """The lowest geographic level."""
    geography: Sequence[str] | None
    """For a table of one's own: its geography columns, top down."""
    attributes: Sequence[str] | None
    """For a table of one's own: the columns to count by. Default: none, for totals."""
    count: str | None
    """The column that says how many persons a row stands for. Default: COUNT, if it is there."""
    encoding: str | None
    """The data's text encoding, where it cannot be told from the file."""
    mechanism: "StrPath | Mechanism | None"
    """"original", an extracted file, a TARGET or a mechanism. Default: the built-in replacement."""
    das_home: StrPath | None
    """A checkout of the Bureau's code. Default: the embedded TopDown."""
    algorithm: str | int | None
    """Which TopDown runs: 2018 or 2020. Default: the config's or the checkout's, or else 2018."""
