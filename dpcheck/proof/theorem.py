"""What has been proved of a mechanism."""

from dataclasses import dataclass, field
from typing import Literal

from dpcheck.seal import Sealed
from dpcheck.setup.question import Question

TITLE = "; The obligations of DPCheck's proof of"


@dataclass(frozen=True)
class Proof:
    """The claim holds for all neighbours and all noise, given what the proof `assumes`.

    `sizes` is "all", or the largest size up to which every input is covered; inner lists are then
    no longer either. Inputs under `min_size` were not asked about, and `refused` says in words
    which sizes a precondition leaves out. `certificate` is SMT-LIB. The proof's model of the code
    agreed with so many `real_runs`, on inputs up to `longest_run`.
    """

    sizes: Literal["all"] | int
    min_size: int = 0
    certificate: str = field(default="", repr=False, compare=False)
    refused: str = ""
    assumes: tuple[str, ...] = field(default=(), repr=False, compare=False)
    real_runs: int = field(default=0, repr=False, compare=False)
    longest_run: int = field(default=0, repr=False, compare=False)

    def covers(self, size: int) -> bool:
        return self.min_size <= size and (self.sizes == "all" or size <= self.sizes)

    def __str__(self) -> str:
        start = f" from {self.min_size}" if self.min_size else ""
        but = f" except {self.refused}" if self.refused else ""
        if self.sizes == "all":
            return f"proved for all sizes{start}{but}"
        return f"proved{start} up to size {self.sizes}{but}"


@dataclass(frozen=True, eq=False)
class Theorem(Sealed):
    """The answer to `question` is yes, on the inputs of `domain`.

    The question names the source, the claim and the neighbours. Only `prover` makes a theorem.
    """

    question: Question
    domain: Proof
