"""What a run does, in order. An event takes place only where its `guard` holds.

Elsewhere its terms mean nothing, though they are still functions of the run's input and noise.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from dpcheck.privacy.families.family import Family
from dpcheck.proof.logic.terms import Term
from dpcheck.proof.running.values import Seq, Value


@dataclass(frozen=True, eq=False)
class Event:
    line: int
    guard: Term


@dataclass(frozen=True, eq=False)
class Draw(Event):
    """`noise` takes the rounds of the enclosing loops. `site` is the place in the code.

    A choice has so many `outcomes`. For its centre, a softmax has the difference of its scores at
    any two `places`. A draw is `spare` if Python may never get to it, as in a generator that is
    left early; it is `moved` if Python makes it at another time.
    """

    site: Hashable
    family: Family
    noise: Term
    centre: Term
    parameter: Term
    spare: bool
    outcomes: Term | None = None
    places: tuple[Term, ...] = ()
    moved: bool = False


@dataclass(frozen=True, eq=False)
class Raise(Event):
    """The run ends with an exception, whose message is a function of `detail`."""

    kind: str
    deliberate: bool
    detail: Value


@dataclass(frozen=True, eq=False)
class Beyond(Event):
    """The run does something of which there is no model, so a proof must rule it out."""

    why: str


@dataclass(frozen=True, eq=False)
class Label(Event):
    """`name` is a number that stands for `value`, and for no other."""

    name: Term
    value: Seq


@dataclass(frozen=True, eq=False)
class Enter(Event):
    """A loop, with its state at the start. The events up to its `Repeat` are those of any round."""

    round: Term
    start: Mapping[str, tuple[Term, Term]]  # by name: a variable, and its first value


@dataclass(frozen=True, eq=False)
class Repeat(Event):
    """Where `guard` holds there is another round, from this state. Elsewhere, the run goes on."""

    following: Mapping[str, Term]
    endless: bool  # whether the loop might not end
    can_idle: bool  # whether it only ends by running out of items, so that its state may wait


@dataclass(frozen=True, eq=False)
class Output(Event):
    """If the run `goes_on` into its tail, `value` may be the variables that the tail reads."""

    value: Value
    goes_on: bool


@dataclass(frozen=True, eq=False)
class Comparison(Event):
    """A hint: `above` says whether the first number came out on top of the second."""

    above: Term
    first: Term
    second: Term


@dataclass(frozen=True, eq=False)
class Addition(Event):
    """A hint: some noise was added to a value, which then serves as its centre."""

    total: Term
