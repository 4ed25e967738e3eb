"""Holds a certificate to all noise, and not only to the traces, so that it can bound a delta.

Why it is sound. The noise is split into regions, as the two runs branch. In each region both runs
are followed in exact formulas. The coupling *holds* there if the two outputs are the same formula,
and every shift is allowed and bounded. Any other region counts towards delta with all of its
probability: one where the coupling breaks, one where nothing could be shown, and one that the
search did not get to. So do the coupling's escapes, whose noise is left out of every region.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count

import numpy as np

from dpcheck.constants import Patience
from dpcheck.errors import InputError
from dpcheck.privacy.families import GAUSSIAN, SOFTMAX
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.kernel.certificate import KEEP_SAMPLE, Certificate, Coupling
from dpcheck.traces.kernel.closed_form import Steps
from dpcheck.traces.kernel.escapes import Escape
from dpcheck.traces.kernel.forms import ZERO, Atoms, Form
from dpcheck.traces.kernel.norms import clipped_squares
from dpcheck.traces.kernel.ranges import End, hull
from dpcheck.traces.kernel.regions import TRUNCATION, Empty, Noise, OutOfWork, Region, Test, Toss
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.translation import Translation
from dpcheck.traces.limits import check_deadline
from dpcheck.traces.symbolic.coins import log_ratio_upper
from dpcheck.traces.symbolic.paths import Leaf, Node, Tree
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import FIRST_LABEL, MIXED, Term

# A region is not searched if it has under this share of the escapes' chance, or of the second.
_NEGLIGIBLE: Patience[tuple[float, float]] = 1e-10, 1e-10
# Work is in steps of a few microseconds. One region may take so much, and so much for each term.
_REGION_WORK: Patience[tuple[int, int]] = 60_000, 200
_MOST_SPLITS: Patience[int] = 40  # of a region in which the coupling has yet to be shown

Way = tuple[Test, ...]  # the open tests that were passed on the way to a region


class _Fails(Exception):
    """The coupling is not shown to hold in the region at hand."""


class Survey:
    """The regions of one pair, the likeliest first. With a `limit`, dearer ones are given up.

    `steps` and `cost` cover all the regions in which the coupling holds.
    """

    def __init__(self, pair: TreePair, certificate: Certificate, limit: Fraction | None) -> None:
        self.pair, self.certificate, self.limit = pair, certificate, limit
        self.escapes = () if pair.claim.by_output else self.coupling(np.uint64(0)).escapes
        self.atoms, self.steps, self.cost = Atoms(), Steps(), Fraction(0)
        self.broken = 0.0  # the chance of the regions that were given up
        escaping = sum(each.chance() for each in self.escapes)
        self.negligible = _NEGLIGIBLE[0] * max(escaping, _NEGLIGIBLE[1])
        self._order = count()
        self._waiting: list[tuple[float, int, Way]] = [(-1.0, next(self._order), ())]

    @property
    def uncovered(self) -> float:
        """At least the chance of the noise that is no escape, and is not shown to be coupled."""
        far = TRUNCATION[1] * len(self.atoms.truncated)
        return self.broken + far - sum(each[0] for each in self._waiting)

    def coupling(self, key: np.uint64) -> Coupling:
        choice = self.certificate.choices_for(np.array([key]))[0]
        return self.certificate.couplings[choice] if choice >= 0 else KEEP_SAMPLE

    def put_off(self, way: Way, chance: float) -> None:
        if chance > self.negligible:
            heapq.heappush(self._waiting, (-chance, next(self._order), way))
        else:
            self.broken += chance

    def explore(self, work: int, hopeless: float) -> None:
        """Go on for about so much work, or until more than `hopeless` has been given up."""
        trees = self.pair.left, self.pair.right
        while self._waiting and work > 0 and self.broken <= hopeless:
            check_deadline(trees[0].deadline)
            chance, _, way = heapq.heappop(self._waiting)
            allowed = _REGION_WORK[0] + _REGION_WORK[1] * len(trees[0].vocabulary.terms)
            region, grown = Region(self.atoms, allowed), sum(tree.work for tree in trees)
            try:
                _Crossing(self, region, way).run()
            except Empty:
                pass
            except (_Fails, OutOfWork, InputError, ArithmeticError, ValueError, IndexError):
                self.broken += min(-chance, region.chance())
            work -= allowed - region.work + sum(tree.work for tree in trees) - grown


@dataclass
class _Side:
    """One of the two runs: its terms, and the slot and the noise of each draw so far."""

    forms: Translation
    draws: dict[int, tuple[DrawSlot, Form]] = field(default_factory=dict)


class _Crossing:
    """Follows both runs to one region. Beyond `way` it takes the likelier side of each test."""

    def __init__(self, survey: Survey, region: Region, way: Way) -> None:
        self._survey, self._region, self._claim = survey, region, survey.pair.claim
        self._way, self._taken, self._splits = way, list[Test](), 0
        self._left, self._right = _Side(Translation(region)), _Side(Translation(region))
        self._coupling = KEEP_SAMPLE

    def run(self) -> None:
        try:
            self._cross()
        except _Fails:
            self._narrow()
            raise

    def _cross(self) -> None:
        survey, left, right = self._survey, self._left, self._right
        ours = self._follow(survey.pair.left, left, lambda slot: self._fresh(slot, left))
        shape = self._shape(ours, left) if self._claim.by_output else None
        self._coupling = survey.coupling(_key(ours, shape))
        if self._coupling.pivots:
            raise _Fails
        self._region.review()
        theirs = self._follow(survey.pair.right, right, self._carried)
        if ours.form_id != theirs.form_id or (shape and shape != self._shape(theirs, right)):
            raise _Fails
        for first, second in zip(ours.cells, theirs.cells, strict=True):
            self._require(left.forms.of(first) - right.forms.of(second), self._vanishes)
        steps, cost = self._priced()
        survey.steps.update(steps)
        survey.cost = max(survey.cost, cost)

    def _narrow(self) -> None:
        """Split a region that is given up, for as long as that may show it to be less likely."""
        region = self._region
        while True:
            region.review()
            if not self._split(*(test.lead for test in region.tangled)):
                return

    def _passes(self, test: Test) -> bool:
        """Whether the region passes a test. If that is open, its other part is put off."""
        region, taken = self._region, self._taken
        if (known := region.verdict(test)) is not None:
            return known
        if len(taken) < len(self._way):
            side = self._way[len(taken)] == test
            if not side and self._way[len(taken)] != test.opposite:
                raise OutOfWork
        else:
            chances = region.chance(test.opposite), region.chance(test)
            side = chances[True] > chances[False]
            self._survey.put_off((*taken, test.opposite if side else test), chances[not side])
        taken.append(test if side else test.opposite)
        region.assume(taken[-1])
        if len(taken) > len(self._way) and region.chance() <= self._survey.negligible:
            raise OutOfWork
        return side

    def _split(self, *forms: Form) -> bool:
        """Settle one choice in some form. Says whether there was one, and patience for it."""
        tests = (test for form in forms for test in self._region.splits(form, set()))
        self._splits += 1
        if self._splits > _MOST_SPLITS or (test := next(tests, None)) is None:
            return False
        self._passes(test)
        return True

    def _require(self, form: Form, holds: Callable[[Form], bool]) -> Form:
        """`form`, in a part of the region in which it is as required."""
        while not holds(form):
            simpler = self._region.simplified(form)
            if simpler == form and not self._split(form):
                raise _Fails
            form = simpler
        return form

    def _vanishes(self, form: Form) -> bool:
        return self._region.range(form) == (0, 0)

    def _value(self, form: Form) -> End:
        """The number that a discrete form is, in a part of the region in which it has but one."""
        region = self._region
        while (form := region.simplified(form)).slopes:
            low, high = region.range(form)
            if low == high:
                return low
            test = next(region.splits(form, set()), None)
            if test is None and form.is_whole:
                test = Test(form - Form(max(low, min(form.offset, high - 1))), True)
            if test is None or region.verdict(test) is not None:
                raise _Fails
            self._passes(test)
            region.review()
        return form.offset

    def _follow(self, tree: Tree, side: _Side, draw: Callable[[DrawSlot], Form]) -> Leaf:
        ends: list[Leaf | Exception] = []

        def visit(node: Node) -> float | None:
            try:
                for slot in node.slots:
                    noise = draw(slot)
                    side.draws[slot.row] = slot, noise
                    side.forms.samples[slot.row] = side.forms.of(slot.centre) + noise
                if node.leaf is None:
                    assert node.test is not None
                    return float(self._value(side.forms.of(node.test)))
                ends.append(node.leaf)
            except (_Fails, Empty, OutOfWork, ArithmeticError, ValueError, IndexError) as error:
                ends.append(error)  # which must not pass for the mechanism's own
            return None

        tree.descend(visit, grow=True, detour=True)
        if not ends:
            raise OutOfWork
        if isinstance(ends[0], Exception):
            raise ends[0]
        return ends[0]

    def _fresh(self, slot: DrawSlot, side: _Side) -> Form:
        """The noise of a draw that is tied to no other, or the outcome of such a coin."""
        atoms, escapes = self._survey.atoms, self._escapes(slot, side is self._right)
        if slot.law is not None:
            rare = (
                x for x in escapes if not slot.varies and slot.law.side(x.cut)[1] <= x.parameter
            )
            toss = Toss(slot.row, slot.law, slot.varies, frozenset(each.cut for each in rare))
            return atoms.of("coin", (), bool((slot.law.values % 1 == 0).all()), toss)
        parameter = None if type(slot.parameter) is Term else Fraction(slot.parameter)
        source = Noise(slot.row, slot.family, parameter)
        noise = atoms.of("noise", (), slot.family.support.whole, source)
        for escape in escapes:
            if escape.parameter == parameter:
                beyond = (noise - Form(escape.cut)) * (1 if escape.above else -1)
                self._region.assume(Test(beyond, False).opposite)
        return noise

    def _escapes(self, slot: DrawSlot, on_right: bool) -> list[Escape]:
        place = slot.row, on_right, slot.family
        return [x for x in self._survey.escapes if (x.row, x.on_right, x.family) == place]

    def _carried(self, slot: DrawSlot) -> Form:
        """The noise of one of the right run's draws."""
        if slot.row not in self._left.draws:
            return self._fresh(slot, self._right)
        ours, noise = self._left.draws[slot.row]
        if ours.family is not slot.family:
            raise _Fails
        if (law := slot.law) is not None:
            (coin,) = noise.slopes
            return self._require(
                noise, lambda _: all(x in law for x in self._region.outcomes(coin))
            )
        left, right, support = self._left.forms, self._right.forms, slot.family.support
        self._require(left.of(ours.parameter) - right.of(slot.parameter), self._vanishes)
        if (move := self._coupling.move(slot.row)) is None or not support.movable:
            return noise
        shift = Form(move) + left.of(ours.centre) - right.of(slot.centre)
        if support.whole:
            shift = self._require(shift, lambda form: form.is_whole)
        if support.low is not None and not self._passes(Test(noise + shift, False)):
            raise _Fails
        return noise + shift

    def _shape(self, leaf: Leaf, side: _Side) -> list[End | None]:
        """The value of each cell of an output, or None for a hole."""
        cells: list[End | None] = []
        for cell in leaf.cells:
            form = side.forms.of(cell)
            if type(cell) is Term and not cell.discrete:
                label = Test(form - Form(FIRST_LABEL), False)
                if cell.kind is MIXED:
                    form = self._require(form, _has_no_choice)
                if cell.kind is not MIXED or form.slopes or not self._region.verdict(label):
                    cells.append(None)
                    continue
            cells.append(self._value(form))
        return cells

    def _priced(self) -> tuple[Steps, Fraction]:
        """The steps of the two runs, in a part of the region in which they are within the limit."""
        limit = self._survey.limit
        while True:
            steps, cost, open_forms = Steps(), Fraction(0), list[Form]()
            bounded, clipped = True, set[int]()
            for rows, squares in clipped_squares(self._region, self._gaussian_shifts()):
                clipped.update(rows)
                steps.mu_sq, cost = steps.mu_sq + squares, cost + squares / 2
            for row, (theirs, moved) in self._right.draws.items():
                if row in self._left.draws and row not in clipped:
                    ours, noise = self._left.draws[row]
                    price = self._price(ours, theirs, moved - noise, steps, open_forms)
                    bounded, cost = bounded and price is not None, cost + (price or 0)
            if bounded and (limit is None or cost <= limit):
                return steps, cost
            if not self._split(*open_forms):
                raise _Fails

    def _gaussian_shifts(self) -> dict[int, Form]:
        """Those that depend on noise, in standard deviations, where the claim can pay for them."""
        if self._claim.by_output:
            return {}
        shifts = {}
        for row, (theirs, moved) in self._right.draws.items():
            ours, noise = self._left.draws.get(row, (theirs, moved))
            fixed = ours.family is GAUSSIAN and type(ours.parameter) is not Term
            if fixed and (shift := moved - noise).slopes:
                shifts[row] = self._region.simplified(shift) * (1 / Fraction(ours.parameter))
        return shifts

    def _price(
        self, ours: DrawSlot, theirs: DrawSlot, shift: Form, steps: Steps, open_forms: list[Form]
    ) -> Fraction | None:
        """The most that a shared draw costs. What that depends on is added to `open_forms`."""
        region, left, right = self._region, self._left.forms, self._right.forms
        if ours.law is not None and theirs.law is not None:
            varies = ours.varies or theirs.varies
            steps.add_laws(ours, theirs)
            if ours.family is not SOFTMAX or (self._claim.by_output and not varies):
                noise = self._left.draws[ours.row][1]
                if ours.law.key == theirs.law.key:
                    return Fraction(0)
                open_forms.append(noise)
                outcomes = region.outcomes(next(iter(noise.slopes)))
                return max(
                    log_ratio_upper(ours.law, theirs.law, x) or Fraction(0) for x in outcomes
                )
            logits = zip(ours.logits, theirs.logits, strict=True)
            moves = [region.simplified(left.of(a) - right.of(b)) for a, b in logits]
            open_forms += moves
            low, high = hull(map(region.gap, moves))
            reach = high - low
        elif shift == ZERO:
            return Fraction(0)
        else:
            open_forms.append(shift := region.simplified(shift))
            low, high = region.gap(shift)
            reach = max(low, -low, high, -high)
        if not reach:
            return Fraction(0)
        open_forms.append(spread := region.simplified(left.of(ours.parameter)))
        narrowest, widest = region.range(spread)
        unlike = narrowest < widest and ours.family.support.whole  # not one noise, rescaled
        if reach == math.inf or narrowest <= 0 or unlike:
            return None
        reach = Fraction(math.ceil(reach) if shift.is_whole and not ours.law else reach)
        steps.add_shift(ours.row, ours.family, Fraction(narrowest), reach)
        return self._claim.price(ours.family).in_rationals(reach, Fraction(narrowest))


def _has_no_choice(form: Form) -> bool:
    """Whether a form is a label for all noise or for none."""
    choices = ("ite", "pick", "same", "coin", "over", "from", "zero")
    return not any(atom.op in choices for atom in form.slopes)


def _key(leaf: Leaf, shape: list[End | None] | None) -> np.uint64:
    """The bucket of an output of this shape; without one, the only bucket."""
    if shape is None:
        return np.uint64(0)
    values = np.array([float(cell or 0) for cell in shape]).reshape(-1, 1)
    holes = np.array([cell is None for cell in shape], dtype=bool).reshape(-1, 1)
    none, forms = np.zeros((0, 1)), np.array([leaf.form_id])
    return np.uint64(Runs([leaf], forms * 0, forms, none, none, none, values, holes).keys[0])
