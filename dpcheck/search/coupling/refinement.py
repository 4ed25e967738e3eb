"""The loop for one bucket: Z3 proposes shifts, and hears of a few traces that break them."""

from collections import Counter
from collections.abc import Hashable, Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from dpcheck.constants import Patience
from dpcheck.search.coupling.aimed.corners import has_one_corner
from dpcheck.search.coupling.aimed.edges import with_edges
from dpcheck.search.coupling.formula import Formula, could_give
from dpcheck.search.coupling.smt import Constraints, Solver, SolverGaveUp
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.kernel.certificate import KEEP_SAMPLE, Coupling
from dpcheck.traces.kernel.exact import Trace, left_trace
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import LimitReached, TimedOut
from dpcheck.traces.symbolic.paths import Leaf, Node
from dpcheck.traces.terms import ROUNDING, Floats, Kind, Term, is_opaque, subterms

MAX_ROUNDS: Patience[int] = 80  # for one bucket; fewer than ten are usual
MAX_PATHS: Patience[int] = 48  # of the right input, that one trace is offered
_TIGHTENING_ROUNDS: Patience[int] = 24  # after a verdict, for the sake of its cost alone
_WIDENINGS: Patience[tuple[int, ...]] = (4, 32, 2**10, 2**20, 2**40)
_BREAKERS_PER_ROUND: Patience[int] = 3
_MANY_FORKS: Patience[int] = 32
_SMALL_TREE: Patience[int] = 64  # paths; so few are all grown, so that none is overlooked
_PRECISION: Patience[Fraction] = Fraction(1, 200)  # of a least cost, relative
# A shift within this share of its width from a simple fraction is tried as that.
_ROUND_SHIFTS: Patience[float] = 1 / 32


@dataclass(frozen=True)
class Found:
    coupling: Coupling
    cost: float


@dataclass(frozen=True)
class Diagnosis:
    """Why Z3 found nothing."""

    draw_lines: Set[int] = frozenset()
    branch_lines: Set[int] = frozenset()
    reachable: bool = True  # whether the right input has a path to the output at all
    doubt: str | None = None  # why this may be the tester's weakness, not the mechanism's


@dataclass
class Unmatched(Exception):
    """A bucket has no coupling within the ceiling. `best` is the cheapest known above it."""

    pair: TreePair
    bucket: Runs
    best: Found | None
    diagnosis: Diagnosis


@contextmanager
def refining(
    pair: TreePair, bucket: Runs, solver: Solver, told: list[Floats]
) -> Iterator["Refinement"]:
    """A search, which adds to `told` the samples of each trace that it shows to Z3."""
    with solver.constraints(pair.left.deadline) as constraints:
        yield Refinement(pair, bucket, constraints, told)


@contextmanager
def unless_stuck() -> Iterator[None]:
    """Gives up on a search that only tightens a cost, unless time has run out."""
    try:
        yield
    except TimedOut:
        raise
    except LimitReached:
        pass


class Refinement:
    """The search for the constant shifts of one bucket."""

    def __init__(
        self, pair: TreePair, bucket: Runs, constraints: Constraints, told: list[Floats]
    ) -> None:
        self._pair, self._bucket, self._told, self._has_edges = pair, bucket, told, False
        self._doubt: str | None = None
        self._reachable = True
        self._rounds_left = MAX_ROUNDS
        roles = {}
        if has_one_corner(bucket):  # which is cheap to find, and all that Z3 needs to see
            self._bucket, self._has_edges = with_edges(pair, bucket), True
            roles = _roles(bucket.leaf(0))
        self._formula = Formula(constraints, pair.claim, roles)
        _grow_if_small(pair)
        self._tell(self._try(KEEP_SAMPLE, None), 0)

    def within(self, ceiling: Fraction) -> Found | None:
        """Shifts that serve every trace of the bucket at no more than `ceiling`, if any do."""
        while (proposed := self._formula.solve(ceiling)) is not None:
            self._rounds_left -= 1
            if self._rounds_left < 0:
                raise SolverGaveUp(f"the search for shifts did not settle in {MAX_ROUNDS} rounds")
            if not self._has_edges:
                self._bucket, self._has_edges = with_edges(self._pair, self._bucket), True
            rounded = self._rounded(proposed)
            if rounded.moves != proposed.moves:
                replay = self._try(rounded, ceiling)
                if not replay.broken.any():
                    return Found(rounded, float(replay.costs.max()))
            replay = self._try(proposed, ceiling)
            breakers = replay.breakers(_BREAKERS_PER_ROUND)  # the edges come first
            if not breakers:
                return Found(proposed, float(replay.costs.max()))
            prices = map(self._pair.claim.price, self._pair.families)
            shortfall = max((price.z3_shortfall for price in prices), default=0.0)
            if shortfall and replay.costs.max() <= ceiling * (1 + shortfall):
                break  # within the slack of the formula's costs, so Z3 would propose it again
            for column in breakers:
                self._tell(replay, column)
        return None

    def any_within(self, ceiling: Fraction | None, above: Fraction = Fraction(0)) -> Found | None:
        """As `within`; with no ceiling, ever higher ones are tried."""
        if ceiling is not None:
            return self.within(ceiling)
        for widening in _WIDENINGS:
            if self._formula.solve(None) is None:
                break
            if found := self.within(max(above, Fraction(1, 4)) * widening):
                return found
        return None

    def cheapest(self, floor: Fraction, best: Found) -> Found:
        """Improve on `best` until it is close to the least cost, or to `floor`."""
        nearly = True
        self._rounds_left = min(self._rounds_left, _TIGHTENING_ROUNDS)
        with unless_stuck():
            while floor < (top := Fraction(best.cost) * (1 - _PRECISION)):
                ceiling = Fraction(float(top if nearly else (floor + top) / 2))
                if better := self.within(ceiling):
                    best, nearly = better, not nearly
                elif nearly:
                    break
                else:
                    floor = ceiling * (1 + _PRECISION)
        return best

    def least_cost(self, floor: Fraction, best: Found | None) -> Fraction | None:
        """The exact cost of the cheapest coupling to be found. None is known below `floor`."""
        self._rounds_left = _TIGHTENING_ROUNDS
        with unless_stuck():
            best = best or self.any_within(None, floor)
        if best is None:
            return None
        replay = self._try(self.cheapest(floor, best).coupling, None)
        return replay.exact(int(np.argmax(replay.costs)))

    def diagnosis(self, ceiling: Fraction | None) -> Diagnosis:
        unsat = self._formula.solve(ceiling) is None
        lines = self._formula.core_lines() if unsat else (set(), set())
        return Diagnosis(*lines, self._reachable, self._doubt)

    def _try(self, coupling: Coupling, ceiling: Fraction | None) -> Replay:
        which = np.zeros(len(self._bucket), dtype=np.intp)
        return Replay(self._pair, self._bucket, [coupling], which, ceiling)

    def _rounded(self, coupling: Coupling) -> Coupling:
        """Z3 gives the least shifts that its few traces need; the true ones are rounder."""
        widths = np.fmin.reduce(self._bucket.widths, axis=1, initial=np.inf)
        moves = dict(coupling.moves)
        for row, move in coupling.moves.items():
            if move is not None and row < len(widths):
                simple = (Fraction(move).limit_denominator(size) for size in (1, 2, 4, 8, 64))
                near = _ROUND_SHIFTS * widths[row]
                moves[row] = next((x for x in simple if abs(x - move) <= near), move)
        return Coupling(moves)

    def _tell(self, replay: Replay, column: int) -> None:
        trace = left_trace(self._pair, replay.left, column)
        if trace.leaf is None:
            raise SolverGaveUp("a noisy value overflows, which the solver cannot follow")
        self._pair.right.follow(trace.leaf)
        leaves = self._ways(trace)
        self._reachable &= bool(leaves)
        if any(map(_branches_non_linearly, (trace.leaf, *leaves))):
            self._doubt = "a branch depends on a non-linear function of the noise"
        self._formula.add(trace, replay.spare(column), leaves)
        self._told.append(replay.left.samples[:, [column]])

    def _ways(self, trace: Trace) -> list[Leaf]:
        """The right paths that might give the output of `trace`, those most like its own first."""
        assert trace.leaf is not None
        form_id, decisions = trace.leaf.form_id, _decisions(trace.leaf)
        alike = [leaf for leaf in self._pair.right.leaves if leaf.form_id == form_id]
        leaves = [leaf for leaf in alike if could_give(leaf, trace)]
        if len(leaves) > MAX_PATHS:
            self._doubt = f"path explosion: over {MAX_PATHS} paths give the same output"
            leaves.sort(key=lambda leaf: len(decisions ^ _decisions(leaf)))
        return leaves[:MAX_PATHS]


def _roles(leaf: Leaf) -> dict[int, Hashable]:
    """What each draw does that one fork alone reads, such as a miss of a sparse vector.

    In a corner, draws that do the same can move alike, which keeps a long formula easy.
    """
    forks = [(a, b.decision) for a, b in pairwise(leaf.nodes) if a.test is not None]
    reads = [{t.last_row for t in subterms(node.test) if t.op == "var"} for node, _ in forks]
    uses = Counter(row for rows in reads for row in rows)
    return {
        max(rows): (node.line, node.site, decision, frozenset(rows - {max(rows)}))
        for (node, decision), rows in zip(forks, reads, strict=True)
        if len(forks) > _MANY_FORKS and uses[max(rows)] == 1
    }


def _decisions(leaf: Leaf) -> set[tuple[int, float]]:
    return set(enumerate(node.decision for node in leaf.nodes))


def _grow_if_small(pair: TreePair) -> None:
    tree = pair.right
    tried: set[tuple[Node, float]] = set()
    while len(tree.leaves) < _SMALL_TREE and len(tried) < _SMALL_TREE:
        ends = [end for end in tree.frontier() if end not in tried and not end[0].guard]
        if not ends or len(ends) > _SMALL_TREE:
            return
        for end in ends:
            tried.add(end)
            tree.descend(lambda node: None, end, grow=True, detour=True)


def _branches_non_linearly(leaf: Leaf) -> bool:
    """Whether a comparison that shapes the output reads more than rounded linear terms."""
    if not leaf.opaque:
        return False
    forks = [node.test for node in leaf.nodes if not node.guard]
    cells = [cell for _, cell in leaf.terms if cell.discrete or cell.kind is Kind.MIXED]
    terms: list[Term] = subterms(*forks, *cells)
    return any(is_opaque(term) and term.op not in ROUNDING for term in terms)
