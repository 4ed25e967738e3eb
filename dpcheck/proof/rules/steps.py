"""The steps of a proof as they are written down, with the right run's noise tied to the left's."""

from dpcheck.proof.logic.terms import Symbol, Term, applications, rewrite
from dpcheck.proof.rules import duties
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import Assume, Require, Step


class StepWriter:
    """`steps` are those so far, and `line` is the line of the source that the next is about."""

    def __init__(self, pair: Neighbors) -> None:
        self.steps: list[Step] = [*duties.premises(pair)]
        self.line = 0
        self._moved: dict[Symbol, tuple[Term, Term]] = {}  # right noise, and its value
        self._rewritten: dict[Term, Term] = {}

    def tie(self, unknown: Term, value: Term) -> None:
        """From here on, this unknown of the right run stands for `value`."""
        self._moved[unknown.data] = unknown, value

    def coupled(self, term: Term) -> Term:
        """`term`, with the right run's noise written as the left run's plus its shift."""
        return rewrite(term, self._rewritten, self._moved_noise)

    def _moved_noise(self, noise: Term) -> Term:
        """A list may hold noise of other rounds, whose shifts are known if they read no state."""
        if noise.data not in self._moved:
            return noise
        drawn, value = self._moved[noise.data]
        others = {
            old: new for old, new in zip(drawn.args, noise.args, strict=True) if old is not new
        }
        if not others:
            return value
        loop = min(round.data.loop for round in others)
        unknown = (x for x in applications(value) if x.data.loop >= loop and x not in drawn.args)
        return noise if any(unknown) else rewrite(value, others)

    def require(self, term: Term, duty: duties.Duty) -> None:
        self.steps.append(Require(self.coupled(term), self.line, *duty))

    def assume(self, term: Term, meaning: str) -> None:
        self.steps.append(Assume(term, line=self.line, meaning=meaning))
