"""What the runs of two inputs share, so that they can be compared: rows, terms and forms."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from dpcheck.core.operations import Value
from dpcheck.privacy.families import FAMILIES
from dpcheck.privacy.families.family import Family
from dpcheck.traces.symbolic.coins import Law
from dpcheck.traces.symbolic.run import Exemptions
from dpcheck.traces.terms import Kind, Labels, Operand, Term

RowName = tuple[str, str, int]  # the nth draw of a noise call to be read, for one record or for all


@dataclass(frozen=True)
class Strategy:
    """How runs are turned into terms. Every strategy is sound; they differ in what they pass."""

    merges: bool = True  # merge the arms of a branch where possible, or go path by path
    coins: bool = False  # treat as a coin whatever can be one
    reveals: bool = False  # count the run's inner choices as part of its output
    by_record: bool = False  # number draws by the value that their loop was at
    in_sequence: bool = False  # number all draws in one sequence, not one for each family
    recentres: bool = True  # take what is added to a draw into its centre, even if it has its own


@dataclass(frozen=True)
class Apart:
    """Draws that the other input lacks, and that so take no place in the numbering.

    Each is a line, and how many draws of that line have been read, itself included.
    """

    name: str  # tells their rows from those of the other input
    draws: frozenset[tuple[int, int]]


APART = "@apart"  # its name among the arguments of a run


@dataclass(slots=True, eq=False)
class DrawSlot:
    """A draw that was read. Its centre and parameter are numbers or terms; a coin has a `law`.

    A softmax also has `logits`. If noise goes into them it `varies`, and its `law` gives only its
    outcomes, not their chances.
    """

    row: int
    family: Family
    centre: Value
    parameter: Value
    line: int
    law: Law | None = None
    logits: tuple[Operand, ...] = ()
    varies: bool = False
    site: int = -1  # tells apart the calls of one line


@dataclass(frozen=True)
class Numbering:
    """The part of a vocabulary that gives rows and the keys of buckets their meaning."""

    strategy: Strategy
    exemptions: Exemptions
    rows: tuple[RowName, ...]
    forms: tuple[Hashable, ...]
    labels: tuple[Value, ...]

    def vocabulary(self, exemptions: Exemptions) -> "Vocabulary":
        """A new vocabulary that numbers everything in the same way."""
        vocabulary = Vocabulary(self.strategy, exemptions, labels=Labels(self.labels))
        vocabulary.forms.update({form: place for place, form in enumerate(self.forms)})
        for name in self.rows:
            vocabulary.row(name)
        return vocabulary


@dataclass
class Vocabulary:
    """The rows, terms and forms of output that the runs of two inputs share."""

    strategy: Strategy
    exemptions: Exemptions
    rows: dict[RowName, int] = field(default_factory=dict)
    families: list[Family] = field(default_factory=list)  # of each row's call
    terms: dict[Hashable, Term] = field(default_factory=dict)
    forms: dict[Hashable, int] = field(default_factory=dict)
    labels: Labels = field(default_factory=Labels)
    made_coins: bool = False  # whether `Strategy.coins` made any difference
    made_merges: bool = False  # whether `Strategy.merges` did
    has_choices: bool = False  # whether `Strategy.reveals` would find a noisy index
    most_forks: int = 0  # in any run that was drawn at random
    most_steps: int = 0
    most_cells: int = 0

    def numbering(self) -> Numbering:
        names = tuple(self.rows), tuple(self.forms), tuple(self.labels.values)
        return Numbering(self.strategy, self.exemptions.copy(), *names)

    def row(self, name: RowName) -> int:
        row = self.rows.get(name)
        if row is None:
            row = self.rows[name] = len(self.families)
            self.families.append(next(each for each in FAMILIES if each.call == name[0]))
        return row

    def term(self, op: str, args: tuple[Operand, ...], kind: Kind, discrete: bool) -> Term:
        key = op, args, kind, discrete
        term = self.terms.get(key)
        if term is None:
            term = self.terms[key] = Term(op, args, kind, discrete)
        return term
