"""The terms of one run, as forms within a region of the noise."""

from dpcheck.constants import Neutral
from dpcheck.traces.kernel.forms import Form, total
from dpcheck.traces.kernel.regions import Region
from dpcheck.traces.terms import Operand, Term

_LONG: Neutral[int] = 32  # atoms; a longer form is wrapped before it is built upon
_SIGNS: Neutral[dict[str, int]] = {"add": 1, "sub": -1}


class Translation:
    """`samples` has the form of each draw that the run has made so far."""

    def __init__(self, region: Region) -> None:
        self.samples: dict[int, Form] = {}
        self._region = region
        self._known: dict[Term, Form] = {}

    def of(self, term: Operand) -> Form:
        """The form of a term or a constant. The region may have shrunk since it was made."""
        if type(term) is not Term:
            return Form(term)
        if term.op == "var":
            return self._short(self.samples[term.args[0]])
        if term not in self._known:
            self._known[term] = self._sum(term) if term.op in _SIGNS else self._applied(term)
        return self._known[term]

    def _applied(self, term: Term) -> Form:
        first = self.of(term.args[0])
        if term.op == "ite" and not first.slopes:  # the other arm may have no value here
            return self.of(term.args[1 if first.offset else 2])
        return self._region.applied(term.op, (first, *map(self.of, term.args[1:])))

    def _sum(self, term: Operand) -> Form:
        """A chain of sums is taken at once, so that its links need no forms of their own."""
        parts = []
        while type(term) is Term and term.op in _SIGNS and term not in self._known:
            parts.append((term.args[1], _SIGNS[term.op]))
            term = term.args[0]
        start = self._short(self.of(term))
        return total([(start, 1), *((self.of(part), sign) for part, sign in parts[::-1])])

    def _short(self, form: Form) -> Form:
        return form if len(form.slopes) <= _LONG else self._region.applied("same", (form,))
