"""Runs a program under CPython and under each engine, and counts what agreed."""

import signal
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

from support.programs.engines import ENGINES
from support.programs.generator import Program, simpler
from support.programs.matching import Declined, Difference
from support.programs.reference import Raised, TooLong, python_run
from support.sources import from_text

_MOST_SECONDS = 5  # of CPU time, for one engine on one program


class _Endless(BaseException):
    """An engine has had its time."""


@dataclass(frozen=True)
class Finding:
    """On this input, an engine's run of a program is not CPython's."""

    program: Program
    engine: str
    values: list
    difference: Difference

    def __str__(self):
        kind, text = self.difference.kind, self.difference.text
        head = f"seed {self.program.seed}, {self.engine}, {kind}: on {self.values}, {text}"
        return f"{head}\n{self.program.text}"


@dataclass
class Tally:
    """`runs` counts by engine and by what happened: "compared", or why it declined.

    Python's own runs count as "returned", "raised" or "too long"; the last go to no engine.
    """

    runs: Counter = field(default_factory=Counter)
    findings: list[Finding] = field(default_factory=list)

    def add(self, other):
        self.runs += other.runs
        self.findings += other.findings

    def share(self, engine, what="compared"):
        """The share of an engine's runs to which this happened."""
        total = sum(count for (name, _), count in self.runs.items() if name == engine)
        return self.runs[engine, what] / max(total, 1)


def compare_all(programs, engines=tuple(ENGINES)):
    tally = Tally()
    for program in programs:
        tally.add(compare(program, engines))
    return tally


def compare(program, engines=tuple(ENGINES), inputs=None):
    """The tally of one program, with the first finding of each kind for each engine."""
    tally, text, cases = Tally(), program.text, []
    with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
        code = compile(text, "<generated>", "exec")
        try:
            mechanism = from_text(text)
            assert mechanism.program  # so it is translated while the samplers are the real ones
        except Exception as error:
            return Tally(findings=[Finding(program, "translation", [], _fault(error))])
    for turn, values in enumerate(inputs or program.inputs):
        seed = 3 * program.seed + turn
        try:
            python = python_run(code, values, seed)
        except TooLong:
            tally.runs["python", "too long"] += 1
            continue
        tally.runs["python", "raised" if isinstance(python.outcome, Raised) else "returned"] += 1
        cases.append((values, seed, python))
    for engine in engines:
        own = cases
        if engine == "one-size" and not inputs:  # a model for each size would take too long
            own = [case for case in cases if len(case[0]) == len(cases[0][0])]
        if own:
            _hold(engine, mechanism, program, own, tally)
    return tally


def _hold(engine, mechanism, program, cases, tally):
    found, values = {}, cases[0][0]
    try:
        with _time_limit():
            run = ENGINES[engine](mechanism, program)
            for values, seed, python in cases:
                try:
                    if difference := run(values, seed, python):
                        found.setdefault(difference.kind, (values, difference))
                    tally.runs[engine, "compared"] += 1
                except Declined as reason:
                    tally.runs[engine, str(reason)] += 1
    except (Exception, _Endless) as error:
        if isinstance(error, _Endless) and engine != "run":  # a check has limits of its own
            tally.runs[engine, f"no answer in {_MOST_SECONDS} s"] += 1
            return
        found["fault"] = values, _fault(error)
        tally.runs[engine, "fault"] += 1
    tally.findings += [Finding(program, engine, *each) for each in found.values()]


def _fault(error):
    place = traceback.extract_tb((error.__cause__ or error).__traceback__)[-1]
    return Difference("fault", f"{type(error).__name__}: {error} ({place.filename}:{place.lineno})")


@contextmanager
def _time_limit():
    def stop(*_):
        raise _Endless(f"no answer in {_MOST_SECONDS} s")

    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def shrunk(finding, attempts=150):
    """A finding of the same kind and engine, in as short a program as is soon found."""
    if finding.engine not in ENGINES:
        return finding
    candidates = simpler(finding.program)
    for _ in range(attempts):
        if (program := next(candidates, None)) is None:
            break
        try:
            findings = compare(program, [finding.engine]).findings
        except SyntaxError:
            continue
        for each in findings:
            if (each.engine, each.difference.kind) == (finding.engine, finding.difference.kind):
                finding, candidates = each, simpler(program)
    return finding
