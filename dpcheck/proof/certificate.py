"""A proof as an SMT-LIB file that a solver can check and a person can read."""

import re
import textwrap
from collections.abc import Iterator
from fractions import Fraction
from itertools import count

from dpcheck.constants import Neutral
from dpcheck.lang import Mechanism
from dpcheck.proof.claims import Covered
from dpcheck.proof.logic.formulas import Formulas
from dpcheck.proof.logic.script import Script
from dpcheck.proof.logic.terms import TRUE, Symbol, Term, conjuncts
from dpcheck.proof.rules.obligations import Assume, Require
from dpcheck.proof.theorem import TITLE, Proof
from dpcheck.proof.two_runs import Proved
from dpcheck.setup.relations import describe_relation
from dpcheck.setup.setups import Setup

_WIDTH: Neutral[int] = 100
_MOST_CLAUSES: Neutral[int] = 40  # of one obligation, that are spelled out
_GUIDE = (
    "The mechanism runs twice, on two neighbouring inputs. The second run's noise is the first "
    "run's, moved so that both give the same output, and moving noise has a privacy cost. "
    "A name with a prime, as in total', belongs to the second run or to its input. "
    "Where one input lacks a record, its run waits for that round of the loop. "
    "Each check asks how one obligation could fail, given the steps before it, "
    "and a solver must answer unsat to every one."
)
_ROLES = {
    "value": "a value in",
    "length": "the length of a list or dict in",
    "option": "which type of a union stands at a place in",
    "type": "whether a number is of that type, in",
}


def certificate(mechanism: Mechanism, proof: Proof, covered: list[Covered]) -> str:
    """The obligations of all the cases, each under a comment that says what it means."""
    lines = [f"{TITLE} {mechanism.name}.", *_header(mechanism, proof, covered)]
    lines.append("(set-logic QF_UFLIRA)")
    numbers = count(1)
    for case in covered:
        if case.proof:
            lines += _Case(mechanism, case, numbers).lines(case.proof)
    return "\n".join(lines) + "\n"


def _comment(text: str, indent: str = "") -> list[str]:
    """`text` as comment lines. Nothing in it can end the comment."""
    words = " ".join(text.split())
    lines = textwrap.wrap(
        words, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return [f"; {indent}{line}" for line in lines]


def _header(mechanism: Mechanism, proof: Proof, covered: list[Covered]) -> Iterator[str]:
    yield from _comment(f"Source SHA-256: {mechanism.sha256}")
    for setup in (each.setup for each in dict.fromkeys(case.claimant for case in covered)):
        yield from _comment(f"Claim: {_claim(setup)}")
        yield from _comment(f"Neighbours: {describe_relation(setup.relation)}")
        yield from _comment(f"Arguments: {_arguments(setup)}")
    yield from _comment(f"Result: {proof}")
    for sentence in proof.assumes:
        yield from _comment(f"Assumes: {sentence}")
    yield ";"
    yield from _comment(_GUIDE)


def _claim(setup: Setup) -> str:
    amounts = {setup.kind.symbol: setup.amount, "delta": setup.delta}
    try:
        claim = setup.claim_on(None, None)
        amounts = {setup.kind.symbol: claim.limit, "delta": getattr(claim, "delta", None)}
    except Exception:  # the user's function needs an input
        pass
    return ", ".join(
        f"{name} {float(x):.10g}" if isinstance(x, Fraction) else f"{name} as the input gives it"
        for name, x in amounts.items()
        if x is not None
    )


def _arguments(setup: Setup) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in setup.arguments.items()) or "none"


class _Case:
    """Writes the obligations for some pairs of inputs."""

    def __init__(self, mechanism: Mechanism, case: Covered, numbers: Iterator[int]) -> None:
        self._case, self._numbers = case, numbers
        self._formulas = Formulas(self._shown)
        self._source = {
            line: text.strip()
            for function in mechanism.program.functions.values()
            for line, text in enumerate(function.source.split("\n"), function.span.line)
        }

    def lines(self, proof: Proved) -> Iterator[str]:
        yield ""
        yield from _comment(f"==== {self._title()}")
        for draw, shift in proof.shifts:
            if draw.outcomes:
                how = "makes the same choice"
            else:
                verb = "turns the coin over where" if shift.sort == "Bool" else "moves the noise by"
                how = f"{verb} {self._formulas.text(shift) or 'a long formula'}"
            yield from _comment(f"At line {draw.line}, the second run {how}.")
        for steps in proof.cases:
            script = Script(self._explained)
            script.assert_all([], about=[step.term for step in steps])
            yield "(push 1)"
            if facts := script.take().splitlines():
                yield from _comment("What is known throughout, such as how far neighbours differ:")
                yield from facts
            left = [step for step in steps if step.term is not TRUE]
            if not any(isinstance(step, Require) for step in left):  # a solver should still answer
                left.append(Require(TRUE, 0, "", "Each obligation here was true as it stood."))
            for step in left:
                yield from self._step(step, script)
            yield "(pop 1)"

    def _title(self) -> str:
        case, (left, right) = self._case, self._case.runs.pair.way
        size = "any size" if case.runs.size is None else f"size {case.runs.size}"
        words = [f"Inputs of {size}"]
        if case.inner != case.runs.size:
            words.append(f"with inner lists of up to {case.inner} items")
        if left or right:
            words.append(f"where the first lacks {left} of the records and the second {right}")
        if case.claimant.setup.chosen:
            words.append(f"with {_arguments(case.claimant.setup)}")
        return ", ".join(words) + "."

    def _step(self, step: Assume | Require, script: Script) -> Iterator[str]:
        required = isinstance(step, Require)
        name = f"Obligation {next(self._numbers)}" if required else "Given"
        place = f", line {step.line}: {self._source.get(step.line, '')}" if step.line else ""
        yield ""
        yield from _comment(name + place)
        yield from _comment(step.meaning, "  ")
        yield from (
            self._clauses(step.term) if isinstance(step, Require) or not step.of_labels else ()
        )
        term = script.name(step.term)
        yield from script.take().splitlines()
        if required:
            yield f"(push 1) (assert (not {term})) (check-sat) (pop 1)"
        yield f"(assert {term})"

    def _clauses(self, term: Term) -> Iterator[str]:
        clauses = conjuncts(term) or (term,)
        texts = sorted(filter(None, map(self._formulas.text, clauses)), key=len)[:_MOST_CLAUSES]
        for text in texts:
            yield from _comment(text, "    ")
        if len(texts) < len(clauses):
            yield from _comment("(The formula is too long to spell out in full here.)", "    ")

    def _shown(self, symbol: Symbol) -> str:
        """An input's unknown is named after the parameter, and the way to it inside the value."""
        if symbol not in self._case.runs.pair.parts:
            return symbol.shown or symbol.name
        words = symbol.name.split("_")
        second = "moved" in words or "y" in words
        private = self._case.claimant.setup.private
        words = [private if x in "xy" else x for x in words if x not in ("moved", "item")]
        return ".".join(words) + ("'" if second else "")

    def _explained(self, symbol: Symbol) -> tuple[str, str]:
        shown, meaning = self._shown(symbol), symbol.meaning
        if part := self._case.runs.pair.parts.get(symbol):
            whose = "the second input" if shown.endswith("'") else "the input"
            meaning = f"{'a key in' if part.in_key else _ROLES[part.role]} {whose}"
        word = re.sub(r"[^A-Za-z0-9_]", "_", shown.replace("'", "_prime"))
        return word, f"{shown}: {meaning}" if meaning else ""
