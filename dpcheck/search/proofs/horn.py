"""Invariants from Z3's solver for Horn clauses. They are guesses like any other.

So the clauses may lose what they like: they keep only the variables that the open requirements
depend on, read integers as reals, and give each use of an unknown function a variable.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import combinations
from typing import Any

from dpcheck.constants import Neutral, Patience
from dpcheck.proof.logic.script import Script, facts_about
from dpcheck.proof.logic.solver import OutOfWork, Solver
from dpcheck.proof.logic.terms import (
    TRUE,
    Symbol,
    Term,
    applications,
    conjuncts,
    eq,
    every,
    ite,
    le,
    lift,
    lt,
    rebuilt,
    rewrite,
    some,
    subterms,
)
from dpcheck.proof.rules.obligations import Assume, Back, Head, Require, Step
from dpcheck.search.proofs.invariants import Found

_OPTIONS: Patience[dict[str, Any]] = {
    "ctrl_c": False,
    "timeout": 2**32 - 1,
    "fp.engine": "spacer",
    "fp.xform.slice": False,
    "fp.xform.inline_eager": False,
    "fp.xform.inline_linear": False,
}
_WEIGHT: Neutral[int] = 4  # a unit of this solver's work takes longer
# Z3's two ways to draw lemmas from a proof. Each finds invariants that the other misses.
_VARIANTS: Patience[tuple[dict[str, Any], ...]] = ({"fp.spacer.iuc": 0}, {"fp.spacer.global": True})


@dataclass(frozen=True)
class _Clause:
    """`body` and the invariant of `source` imply that of `target` at `values`, or else False."""

    source: Head | None
    body: list[Term]
    target: Head | None = None
    values: tuple[Term, ...] = ()


def inferred(
    solver: Solver, steps: list[Step], known: Found, goals: list[Require], most: int
) -> Found | None:
    """Invariants under which, with the `known` ones, the `goals` hold. None if there are none."""
    steps = _relevant(steps, known, goals)
    arguments = _arguments(steps)
    clauses = [_written(clause, arguments) for clause in _clauses(steps, arguments)]
    solver.spend(sum(len(text) for text, _, _, _ in clauses))

    def load(z3: Any, context: Any, variant: dict[str, Any]) -> Any:
        horn = z3.SolverFor("HORN", ctx=context)
        horn.set(**_OPTIONS, **variant)
        for text, constants, source, target in clauses:
            body = [*z3.parse_smt2_string(text, ctx=context)]
            body += [_predicate(z3, context, *source)] if source else []
            head = _predicate(z3, context, *target) if target else z3.BoolVal(False, context)
            rule = z3.Implies(z3.And(*body, context), head)
            bound = [getattr(z3, sort)(name, context) for name, sort in constants]
            horn.add(z3.ForAll(bound, rule) if bound else rule)
        return horn

    for variant in _VARIANTS:
        horn = solver.call(partial(load, variant=variant))
        with suppress(OutOfWork):
            if solver.decide(horn, most=most, weight=_WEIGHT):
                break
            return None
    else:
        raise OutOfWork("Z3 found no invariant within its budget of work")

    def read(z3: Any, context: Any) -> Found:
        model, found = horn.model(), {}
        for head, terms in arguments.items():
            named = [(f"a{k}", _sort(term)) for k, term in enumerate(terms)]
            answer = model.eval(_predicate(z3, context, head, named))
            meanings = {name: term for (name, _), term in zip(named, terms, strict=True)}
            lemmas = answer.children() if z3.is_and(answer) else [answer]
            found[head] = [term for each in lemmas if (term := _parsed(z3, each, meanings))]
        return found

    return solver.call(read)


def _sort(term: Term) -> Any:
    return "Bool" if term.sort == "Bool" else "Real"


def _predicate(z3: Any, context: Any, head: Head, named: list[tuple[str, str]]) -> Any:
    constants = [getattr(z3, sort)(name, context) for name, sort in named]
    sorts = [each.sort() for each in constants]
    return z3.Function(f"loop{head.round.data.loop}", *sorts, z3.BoolSort(context))(*constants)


def _relevant(steps: list[Step], known: Found, goals: list[Require]) -> list[Step]:
    """The steps that bear on the goals, with one variable for two that are known to be equal."""
    merged = {
        right: left
        for head, invariants in known.items()
        for left, right in head.twins
        if left.sort == right.sort and ~head.guard | eq(left, right) in invariants
    }
    done = dict(merged)
    backs = [step for step in steps if isinstance(step, Back)]
    flows = {
        variable.data: [rewrite(each[variable], done) for each in (back.head.first, back.following)]
        for back in backs
        for variable in back.following
        if variable not in merged
    }
    assumed = {
        step: conjuncts(rewrite(step.term, done))
        for step in steps
        if isinstance(step, Assume) and not step.of_labels
    }
    loose = [(part, _symbols(part)) for parts in assumed.values() for part in parts]
    rounds = {back.head.round.data for back in backs}
    cone: set[Symbol] = set()
    pending = [rewrite(term, done) for term in [*(g.term for g in goals), *(b.more for b in backs)]]
    while new := _symbols(*pending) - cone:
        cone |= new
        moving = {symbol for symbol in new - rounds if symbol.role != "fixed"}
        pending = [term for symbol in new for term in flows.get(symbol, ())]
        pending += [part for part, symbols in loose if symbols & moving]

    def within(parts: Any) -> Term:
        return every(p for p in parts if all(s in cone or s.role == "fixed" for s in _symbols(p)))

    def state(values: Any) -> dict[Term, Term]:
        return {
            v: rewrite(x, done)
            for v, x in values.items()
            if v.data in cone | rounds and v not in merged
        }

    kept: list[Step] = []
    for step in steps:
        if isinstance(step, Head):
            kept.append(
                _Sliced(step.round, state(step.first), step.line, step.guard, (), step.cost, step)
            )
            kept.append(Assume(within(rewrite(each, done) for each in known[step])))
        elif isinstance(step, Back):
            kept.append(Back(step.head, rewrite(step.more, done), state(step.following)))
        elif step in goals or step in assumed:
            kept.append(
                Assume(within(assumed[step]))
                if isinstance(step, Assume)
                else Require(rewrite(step.term, done), 0, "")
            )
    return kept


@dataclass(frozen=True, eq=False)
class _Sliced(Head):
    whole: Head


def _symbols(*terms: Term) -> set[Symbol]:
    return {each.data for each in applications(*terms)}


def _terms(step: Step) -> list[Term]:
    if isinstance(step, Head):
        return [*step.first, *step.first.values()]
    return [step.more, *step.following.values()] if isinstance(step, Back) else [step.term]


def _arguments(steps: list[Step]) -> dict[Head, list[Term]]:
    """For each loop: its state, the unknowns that its state indexes, and those that it carries."""
    uses = [dict.fromkeys(applications(*_terms(step))) for step in steps]
    ends = {step.head: at for at, step in enumerate(steps) if isinstance(step, Back)}
    found: dict[Head, list[Term]] = {}
    for at, head in enumerate(steps):
        if not isinstance(head, _Sliced):
            continue
        loop, end = head.round.data.loop, ends[head.whole]
        outer = {term for other, terms in found.items() if ends[other] > end for term in terms}
        later = outer.union(*uses[at + 1 :])
        inside = [term for use in uses[at + 1 : end + 1] for term in use]
        budgets = [x for x in applications(*facts_about(inside)) if x.data.rising]
        chosen = dict.fromkeys(head.first)
        for term in [*(term for use in uses[: end + 1] for term in use), *outer, *budgets]:
            loops = {each.data.loop for each in applications(term)}
            by_state = term in inside and head.round not in applications(term)
            if (max(loops) < loop and term in later) or (
                max(loops) == loop and (term.data.rising or by_state)
            ):
                chosen[term] = None
        found[head.whole] = sorted(chosen, key=lambda term: term.key)
    return found


def _clauses(steps: list[Step], arguments: dict[Head, list[Term]]) -> Iterator[_Clause]:
    source: Head | None = None
    body: list[Term] = []
    for step in steps:
        if isinstance(step, _Sliced):
            first = dict(step.first)
            yield _Clause(
                source, body, step.whole, tuple(rewrite(x, first) for x in arguments[step.whole])
            )
            source, carried = step.whole, {*arguments[step.whole]}
            body = [
                part
                for term in body
                for part in conjuncts(term)
                if {*applications(part)} <= carried
            ]
        elif isinstance(step, Back):
            following = dict(step.following)
            values = tuple(rewrite(term, following) for term in arguments[step.head])
            yield _Clause(source, [*body, step.more], step.head, values)
            body = [*body, ~step.more]
        elif isinstance(step, Assume | Require):
            if isinstance(step, Require):
                yield _Clause(source, [*body, ~step.term])
            body = [*body, step.term]


def _written(clause: _Clause, arguments: dict[Head, list[Term]]) -> tuple[str, Any, Any, Any]:
    """The body as SMT-LIB; its constants; and each predicate, with the names of its arguments."""
    inputs = arguments[clause.source] if clause.source else []
    body = [*clause.body, *facts_about([*clause.body, *inputs, *clause.values])]
    everything = list(subterms([*body, *inputs, *clause.values]))
    real: dict[Term, Term] = {}
    for term in everything:
        if term.op in ("app", "product"):
            real[term] = Symbol("x", _sort(term))()
        else:
            real[term] = rebuilt(term, [real[arg] for arg in term.args]) if term.args else term
    body = [real[term] for term in body]
    for term in everything:
        if term.op in ("le", "eq") and term.args[0].sort == "Int":
            gap = real[term.args[0]]
            body.append(real[term] | le(1, gap) | le(gap, -1))
        elif term.op == "app" and type(term.low) is int:
            body.append(le(term.low, real[term]))
    for a, b in combinations([term for term in everything if term.op in ("app", "product")], 2):
        if a.data == b.data and len(a.args) == len(b.args) and not getattr(a.data, "rising", False):
            alike = every(eq(real[x], real[y]) for x, y in zip(a.args, b.args, strict=True))
            body.append(~alike | eq(real[a], real[b]))
    outputs = (
        [Symbol("next", _sort(value))() for value in arguments[clause.target]]
        if clause.target
        else []
    )
    body += [eq(name, real[value]) for name, value in zip(outputs, clause.values, strict=True)]
    script = Script()
    script.assert_all([TRUE, *body])

    def named(terms: Any) -> list[tuple[str, str]]:
        return [(script.name(term), term.sort) for term in terms]

    source = clause.source and (clause.source, named(real[term] for term in inputs))
    target = clause.target and (clause.target, named(outputs))
    constants = named(applications(*body, *outputs, *(real[term] for term in inputs)))
    return script.take(), constants, source, target


def _parsed(z3: Any, expression: Any, meanings: dict[str, Term]) -> Term | None:
    """One of Z3's formulas as a term, if it is in our logic."""
    if z3.is_rational_value(expression) or z3.is_int_value(expression):
        return lift(Fraction(expression.as_string()))
    if not z3.is_app(expression):
        return None
    args: Any = [_parsed(z3, child, meanings) for child in expression.children()]
    name = expression.decl().name()
    if None in args:
        return None
    return meanings.get(name) or (_OPERATORS[name](*args) if name in _OPERATORS else None)


_OPERATORS: dict[str, Any] = {
    "true": lambda: TRUE,
    "false": lambda: ~TRUE,
    "and": lambda *args: every(args),
    "or": lambda *args: some(args),
    "not": Term.__invert__,
    "if": ite,
    "=": eq,
    "<=": le,
    "<": lt,
    ">=": lambda a, b: le(b, a),
    ">": lambda a, b: lt(b, a),
    "+": lambda *args: sum(args),
    "*": Term.__mul__,
    "-": lambda a, *rest: a - sum(rest) if rest else -a,
}
