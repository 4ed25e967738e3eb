"""Offers certificates for one pair, one way, and amends them until the kernel has no objection."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from dpcheck.constants import Coverage, Cutoff
from dpcheck.search.coupling.aimed.aiming import add_aimed
from dpcheck.search.coupling.assignment import Assignment, Experience
from dpcheck.search.coupling.refinement import Diagnosis, Unmatched
from dpcheck.search.coupling.smt import Solver
from dpcheck.traces.batch.traces import groups
from dpcheck.traces.kernel.certificate import Certificate
from dpcheck.traces.kernel.examination import Examination
from dpcheck.traces.kernel.rulings import Coupled, Objection
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.vocabulary import RowName
from dpcheck.traces.terms import Floats

# Steps spent on new paths before a thrifty test stops, over the root of the traces asked for.
# A step takes about 5 microseconds.
_WORK_PER_ROOT_TRACE = Cutoff(
    180, "random traces left undrawn, as too many took paths of their own"
)
# So many, or a test that is not thrifty, get a telltale trace that follows its path.
_THOROUGH_TRACES: Coverage[int] = 50_000
_LUCK = "a coupling holds for some of the noise that only the other input draws, and not for all"


@dataclass(frozen=True)
class Workload:
    """How many traces to run. A test is thrifty if it may stop at `least`."""

    traces: int
    least: int
    seed: int
    hasty: bool = False  # only a failure is sought
    sparing: bool = False  # Z3 is not asked if several paths give one output
    # Samples, by the name of their row, of the traces on which another strategy failed.
    suspects: Mapping[RowName, Floats] = field(default_factory=dict)


class Stream:
    """The test of one pair, one way, under one strategy."""

    def __init__(
        self, pair: TreePair, workload: Workload, experience: Experience, solver: Solver
    ) -> None:
        self._pair, self._workload, self._experience, self._solver = (
            pair,
            workload,
            experience,
            solver,
        )
        work = _WORK_PER_ROOT_TRACE.at * math.isqrt(workload.traces)
        self.examination = Examination.of(
            pair, workload.seed, workload.least, workload.traces, work
        )
        pair.skips.add(_WORK_PER_ROOT_TRACE, workload.traces - self.examination.planned)
        thorough = 1 < workload.traces == workload.least or workload.traces >= _THOROUGH_TRACES
        self.endless = add_aimed(self.examination, pair, solver, workload.suspects, work, thorough)

    def run(self) -> Coupled | None:
        """None if a hasty test has failed to fail. A bucket with no coupling raises `Unmatched`."""
        pair, workload, examination = self._pair, self._workload, self.examination
        certificate, replay = Certificate(), None
        while isinstance(ruling := examination.review(certificate, replay), Objection):
            runs, columns = ruling.runs, ruling.columns
            part = runs if len(columns) == len(runs) else runs.take(columns)
            if ruling.final:
                raise Unmatched(pair, part, None, Diagnosis(doubt=_LUCK))
            members, drawn = groups(ruling.keys[columns]), examination.effort().traces
            work = Assignment(pair, part, members, self._solver, workload.sparing)
            may_stop = not certificate.couplings and workload.least < drawn
            try:
                work.serve(self._experience, workload.least if may_stop else None, workload.hasty)
            finally:
                examination.told.extend(work.told)
            waiting = [int(members[bucket][0]) for bucket in work.waiting()]
            if workload.hasty and (waiting or drawn >= examination.planned):
                return None
            keys = [int(ruling.keys[columns[bucket[0]]]) for bucket in members]
            chosen = {keys[bucket]: found.coupling for bucket, found in work.chosen().items()}
            certificate, replay = certificate.amended(chosen), work.whole_replay()
            if waiting:  # the test then covers only the traces before the first
                certificate = replace(certificate, stops_at=min(drawn, *waiting))
        self._experience.dearest = max(self._experience.dearest, float(ruling.cost))
        return ruling
