"""The stages of a validation: each one's verdict, and in plain words what it can show."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

Name = Literal["check", "extract", "swap", "audit", "trials"]
Outcome = Literal["passed", "failed", "inconclusive"]

ORDER: tuple[Name, ...] = get_args(Name)
SKIPPED = "skipped"

_PASSING = {"passed", "matches", "in-effect", "within-budget", "rounding-overuse", "equivalent"}
_FAILING = {"violated", "no-coupling", "differs", "failed", "overspent", "different"}


class Meaning(NamedTuple):
    """A stage's question, what a good answer shows, and what it does not."""

    question: str
    shows: str
    does_not_show: str


_MEANINGS = {
    "check": Meaning(
        "Is the mechanism private?",
        "the privacy claim held on every pair of neighbouring tables that was tried; and, where it "
        "says proved, that it holds for all of them, at the config's budgets, in exact arithmetic.",
        "that the engine hands the mechanism the right budgets, which the audit shows. Without a "
        "proof it is only evidence, and a very rare leak can be missed.",
    ),
    "extract": Meaning(
        "Is the extracted code the code that was tested?",
        "given the same random bits, the standalone module returned what the tested program did.",
        "anything about later edits to the module. Its hash is given below.",
    ),
    "swap": Meaning(
        "Does it run inside the DAS?",
        "a whole run drew its noise from this mechanism, and gave non-negative whole counts.",
        "that the rest of the DAS is private, or that the invariants are safe to publish.",
    ),
    "audit": Meaning(
        "Does it keep to the budget?",
        "on tables of every size, the loss for one person, worked out from the exact parameters "
        "that the sampler gets, is no more than the stated budget, or over it by rounding alone "
        "where the verdict says so.",
        "the cost of the invariants, which are published without noise, or of running twice.",
    ),
    "trials": Meaning(
        "Does it behave like the original?",
        "many runs of each version could not be told apart, by tests that did catch mechanisms "
        "made faulty on purpose.",
        "that the two are identical. A difference below the tests' power, given below, is missed.",
    ),
}


@dataclass(frozen=True)
class Stage:
    """One stage's verdict, in that stage's own word, with a sentence on why.

    `notes` say what the stage assumed, left out, or found besides.
    """

    name: Name
    verdict: str
    summary: str
    notes: tuple[str, ...] = ()

    @property
    def outcome(self) -> Outcome:
        """Only a verdict that is known to be good passes; a skipped stage has shown nothing."""
        if self.verdict in _PASSING:
            return "passed"
        return "failed" if self.verdict in _FAILING else "inconclusive"

    @property
    def meaning(self) -> Meaning:
        return _MEANINGS[self.name]


def trials_stage(verdict: str, reason: str) -> Stage:
    """The stage for a verdict of the trials."""
    return Stage("trials", verdict, sentence(reason))


def sentence(text: str) -> str:
    """`text` with a capital and a full stop."""
    return text[:1].upper() + text[1:].rstrip(".") + "."
