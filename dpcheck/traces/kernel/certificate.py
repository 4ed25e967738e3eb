"""What the search proposes, and what is kept of it once the kernel has accepted it. All is data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dpcheck.core.operations import Value
from dpcheck.privacy.claims import Claim
from dpcheck.traces.batch.traces import Keys
from dpcheck.traces.kernel.escapes import Escape
from dpcheck.traces.kernel.random_traces import TraceSchedule
from dpcheck.traces.symbolic.vocabulary import Numbering
from dpcheck.traces.terms import Indices


@dataclass(frozen=True, eq=False)
class Coupling:
    """How far the sample in each row moves; None keeps the noise instead.

    Each pivot is a cell and a row, whose sample moves as far as the cell's hole demands.
    """

    moves: Mapping[int, Fraction | float | None] = field(default_factory=dict)
    others: float | None = None  # for the rows that `moves` leaves out
    pivots: tuple[tuple[int, int], ...] = ()
    reach: float = 0.0  # how far from its place the search for a pivot starts
    escapes: tuple[Escape, ...] = ()  # the traces that it need not carry over

    def move(self, row: int) -> Fraction | float | None:
        return self.moves.get(row, self.others)


KEEP_NOISE, KEEP_SAMPLE = Coupling(), Coupling(others=0.0)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A coupling for each bucket: that of the bucket `keys[i]` is `couplings[choices[i]]`.

    With `stops_at`, it is offered for only so many random traces, and may leave out other buckets.
    """

    keys: Keys = field(default_factory=lambda: np.zeros(0, dtype=np.uint64))  # ascending
    choices: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    couplings: tuple[Coupling, ...] = ()
    stops_at: int | None = None

    def choices_for(self, keys: Keys) -> Indices:
        """The place in `couplings` for each of `keys`, or -1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        places = self.keys[:-1].searchsorted(keys)
        return np.where(self.keys[places] == keys, self.choices[places], -1)

    def amended(self, couplings: Mapping[int, Coupling]) -> "Certificate":
        """With these couplings, by key, in addition to its own or in their place."""
        places = {coupling: place for place, coupling in enumerate(self.couplings)}
        choices = [places.setdefault(coupling, len(places)) for coupling in couplings.values()]
        every = np.concatenate((np.array(list(couplings), dtype=np.uint64), self.keys))
        keys, firsts = np.unique(every, return_index=True)
        chosen = np.concatenate((np.array(choices, dtype=np.intp), self.choices))[firsts]
        return Certificate(keys, chosen, tuple(places), self.stops_at)

    def extends(self, other: "Certificate") -> bool:
        """Whether it gives each bucket of `other` the very coupling that `other` does."""
        same = self.couplings[: len(other.couplings)] == other.couplings
        return same and bool((self.choices_for(other.keys) == other.choices).all())


@dataclass(frozen=True, eq=False)
class Acceptance:
    """A certificate that the kernel accepted, with all that it takes to check it again.

    `left` and `right` have the mechanism's parameters, by name. Without a certificate, the loss
    was summed exactly, or else it is that of a mixture of `parts`.
    """

    left: Mapping[str, Value]
    right: Mapping[str, Value]
    claim: Claim
    cost: Fraction
    numbering: Numbering
    schedule: TraceSchedule | None = None
    certificate: Certificate | None = None
    parts: tuple["Acceptance", ...] = ()
