"""What a pair would cost, roughly, from one run on each side: some 100 times cheaper than a test.

The right run keeps the samples of the left. That coupling is the cheapest for most sums, counts
and coins, and too dear for a selection, so a sketch only says which pairs are worth testing.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.core import forms
from dpcheck.privacy.claims import Approximate, strongest_claim
from dpcheck.privacy.curves import gaussian_reach
from dpcheck.privacy.neighbors import AddRemove, Pair, Replace
from dpcheck.search.pairs.exposure import least_noise, of_strays, rematched, set_strays_aside
from dpcheck.search.pairs.runs import Key, Log, Luck, Observer
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import shortened
from dpcheck.traces.symbolic.draws import families_in

_FAR: Coverage[float] = 8.0  # widths
LOW: Coverage[Luck] = Luck((-_FAR,), (False,))
HIGH: Coverage[Luck] = Luck((_FAR,), (True,))
NO_NOISE: Coverage[Luck] = Luck((0.0,), (False,))
_DECISIVE: Coverage[float] = 2.0**24  # widths; such noise outweighs any value
# The share of a centre that its sum may have lost to rounding, where numbers move by a distance.
_ROUNDING: Coverage[float] = 2.0**-46
# How far floats may put a coin's chance of tails, and of heads, from what the formula means.
_SLACK: Coverage[tuple[float, float]] = 2.0**-48, 1e-300
_COARSE: Coverage[float] = 2.0**24  # a chance within this factor of its slack has lost digits
_HUGE: Coverage[float] = 1e300  # stands for any larger number
_DIGITS: Coverage[int] = 4  # of a cost, so that no search climbs on rounding
_MOST_PRINTED: Coverage[int] = 64  # draws of a run whose output is also compared as text
_RARE = ("rare",)  # all faults that take much noise, under a claim with a delta
_MOST_ENDLESS: Coverage[int] = 2  # runs that do not end, before their kind of luck is given up


@dataclass(slots=True)
class Sketch:
    """Costs are shares of the claim, if there is one."""

    total: float  # of keeping every sample
    # Of that, or of moving the draws that decide, as for a sparse vector. Under a claim with a
    # delta: how much rarer that delta is than the noise which tells the runs apart, in logs.
    lead: float
    # Of moving one draw past all the others, as for noisy max. Or else, how likely it is that a
    # draw which only one run makes passes a threshold.
    widest: float
    fault: Hashable  # how the two runs differ in a way that no cost pays for, or None
    keys: dict[Key, tuple[Any, ...]]
    width: float  # of the widest draw
    coarse: bool  # whether a coin's bias is too near 0 or 1 for floats
    strained: bool  # whether the rounding of such a bias exceeds the claim
    printed: tuple[str, str] | None  # the two outputs, if they are equal but print differently


class Sketcher:
    """Sketches pairs under one setup."""

    def __init__(self, program: forms.Program, setup: Setup) -> None:
        self.observer, self._setup = Observer(program, setup.arguments), setup
        self._rounding = 0.0 if isinstance(setup.relation, AddRemove | Replace) else _ROUNDING
        self._endless = Counter[Hashable]()
        varies = callable(setup.amount) or callable(setup.delta)
        self._fixed_claim = None if varies else setup.claim_on(None, None)
        self._degree = max(
            setup.kind.degree,
            strongest_claim(families_in(program)).degree * (setup.delta is not None),
        )

    def run(self, private: Any, luck: Luck, most: int) -> Log | None:
        """One run. Lopsided luck that keeps a loop going gives way to its opposite."""
        if self._endless[id(luck)] >= _MOST_ENDLESS:
            luck = HIGH if luck is LOW else LOW
        log = self.observer.run(private, luck, most)
        if log is None and (luck is LOW or luck is HIGH):
            log = self.observer.run(private, HIGH if luck is LOW else LOW, most)
            self._endless[id(luck)] += log is not None
        return log

    def sketch(self, pair: Pair, luck: Luck, most: int) -> Sketch | None:
        """None if both sides raise alike, or one takes over `most` steps."""
        left = self.run(pair[0], luck, most)
        right = left and self.observer.run(pair[1], luck, most, left)
        if not left or not right:
            return None
        if left.raised and (left.raised, repr(left.message)) == (right.raised, repr(right.message)):
            return None
        claim, degree = self._fixed_claim or self._setup.claim_on(*pair), self._degree
        limit, strays = float(claim.limit or 1) * degree, []
        if isinstance(claim, Approximate):
            limit = gaussian_reach(limit / 2, claim.most_delta) or 1.0 if degree > 1 else limit
            strays = set_strays_aside(left, right)
        gaps, (coins, rounded, coarse) = self._gaps(right), _coin_loss(left, right)

        def share(*losses: float) -> float:
            total = 0.0
            for loss in filter(None, losses):
                total += (_DECISIVE if abs(loss) > _DECISIVE else abs(loss)) ** degree
            return total and round(total / limit, _DIGITS)

        steps = [gap / draw.width for gap, draw in zip(gaps, right.draws, strict=False)]
        low, high = min([0.0, *steps]), max([0.0, *steps])
        lead = self._lead(pair, luck, right, gaps, most) if low < high and len(gaps) > 2 else 0.0
        fault, lead = _fault(left, right, coins), share(lead)
        fault = fault and (fault, frozenset(left.keys.keys() ^ right.keys.keys()))
        if isinstance(claim, Approximate) and claim.delta and left.keys:
            noise = least_noise(partial(self._parts, pair, most, share, share(*steps)))
            lead = round(-math.log(claim.delta) * degree / noise**degree, _DIGITS) or lead
            fault = fault if noise < 1 else fault and _RARE
        return Sketch(
            total=share(coins, *steps) if coins < math.inf else 0.0,
            lead=lead,
            widest=(round(of_strays(strays), _DIGITS) if strays else 0.0) or share(high - low),
            fault=fault,
            keys=left.keys | right.keys,
            width=max([draw.width for draw in left.draws], default=0.0),
            coarse=coarse,
            strained=coarse and share(rounded) > 1,
            printed=_printed_differently(left, right),
        )

    def _parts(
        self, pair: Pair, most: int, share: Callable[..., float], usual: float, noise: float
    ) -> bool:
        """Whether this noise, in every draw, makes the runs differ or newly exceed the claim."""
        luck = Luck((noise,), (noise > 0,))
        left = twin = self.observer.run(pair[0], luck, most)
        for _ in range(2):  # the draws are matched by their order, and then by their centres
            right = left and self.observer.run(pair[1], luck, most, twin)
            if not left or not right:
                return False
            steps = (gap / x.width for gap, x in zip(self._gaps(right), right.draws, strict=False))
            if not _fault(left, right, 0.0) and share(*steps) <= max(1, usual):
                return False
            twin = rematched(left, right, noise)
        return True

    def _gaps(self, right: Log) -> list[float]:
        """How far the centre of each draw has moved, less what rounding may explain."""
        gaps = []
        for draw in right.draws:
            if draw.twin is None:
                break
            gap = draw.centre - draw.twin.centre
            if gap:
                size, centre = abs(gap), abs(draw.centre)
                if size > _HUGE or centre > _HUGE:
                    size, centre = min(size, _HUGE), min(centre, _HUGE)
                size -= self._rounding * centre
                gap = 0.0 if size < 0 else size if gap > 0 else -size
            gaps.append(gap)
        return gaps

    def _lead(self, pair: Pair, luck: Luck, known: Log, gaps: list[float], most: int) -> float:
        """The loss on the run in which each draw goes the way that speaks for the left input.

        It takes a place in the code whose draws never move, as a threshold's, and one whose vary.
        """
        places: dict[int, list[float]] = {}
        for gap, draw in zip(gaps, known.draws, strict=False):
            places.setdefault(draw.place, []).append(gap)
        spans = {place: (min(each), max(each)) for place, each in places.items()}
        if (0, 0) not in spans.values() or all(low == high for low, high in spans.values()):
            return 0.0
        if self._endless["telltale"] >= _MOST_ENDLESS:
            return 0.0

        def push(gap: float, place: int) -> int:
            low, high = spans.get(place, (0, 0))
            middle = (low + high) / 2 if low < high else 0
            return (gap < middle) - (gap > middle)

        aimed = {at: [push(gap, at) * _DECISIVE for gap in each] for at, each in places.items()}
        luck = Luck((0.0,), luck.heads, aimed)
        left = self.observer.run(pair[0], luck, most)
        right = left and self.observer.run(pair[1], luck, most, left)
        if not right:
            self._endless["telltale"] += 1
            return 0.0
        rounds: list[list[tuple[int, float, float]]] = [[]]
        for gap, draw in zip(self._gaps(right), right.draws, strict=False):
            way = push(gap, draw.place)
            if way and not way * (draw.sample - draw.centre) > _FAR * draw.width:
                break  # the run has gone beyond what was known of it
            rounds += [] if way else [[]]  # such a draw is a threshold for those that follow
            rounds[-1].append((way, gap, draw.width))
        return sum(min(_led(moves, sign) for sign in (0, 1, -1)) for moves in rounds)


def _led(moves: list[tuple[int, float, float]], sign: int) -> float:
    """The loss if draws pushed against `sign` keep their noise, and the rest keep ahead of them."""
    lead = sign * max((sign * gap for way, gap, _ in moves if sign * way < 0), default=0.0)
    return sum(abs(lead - gap) / width for way, gap, width in moves if sign * way >= 0)


def _coin_loss(left: Log, right: Log) -> tuple[float, float, bool]:
    """The loss of the coins, less what rounding may explain; the loss as it is; and `coarse`."""
    loss = doubt = 0.0
    coarse = lost = False
    for (ours, side), (theirs, _) in zip(left.coins, right.coins, strict=False):
        for heads in (False, True) if ours != theirs else ():
            p, q = (ours, theirs) if heads else (1 - ours, 1 - theirs)
            slack = _SLACK[heads]
            coarse |= max(p, q) < _COARSE * slack
            if not min(p, q):
                if max(p, q) > 4 * slack:
                    return math.inf, math.inf, False
                lost = True
            elif heads == side:
                loss += math.log(p) - math.log(q)
                doubt += slack / min(p, q)
    return max(abs(loss) - doubt, 0.0), math.inf if lost else loss, coarse


def _fault(left: Log, right: Log, coins: float) -> Hashable:
    if raised := left.raised or right.raised:
        return raised
    if coins == math.inf:
        return "coin"
    for draw in right.draws:
        if draw.twin and draw.width != draw.twin.width:
            return "scale"
        if draw.twin and draw.whole and (draw.centre - draw.twin.centre) % 1:
            return "fraction"
    tosses = zip(left.coins, right.coins, strict=False)
    parted = any(ours[1] != theirs[1] for ours, theirs in tosses)  # by rounding alone
    return None if parted or _alike(left.output, right.output) else "output"


def _printed_differently(left: Log, right: Log) -> tuple[str, str] | None:
    if len(left.draws) > _MOST_PRINTED or left.raised or left.output != right.output:
        return None
    ours, theirs = repr(left.output), repr(right.output)
    if ours == theirs or not _alike(left.output, right.output):
        return None
    return shortened(ours), shortened(theirs)


def _alike(left: Any, right: Any) -> bool:
    """Whether two outputs are equal, with their keys in one order and NaN equal to itself."""
    if isinstance(left, dict) and isinstance(right, dict):
        left, right = list(left.items()), list(right.items())
    if not isinstance(left, (list, tuple)) or not isinstance(right, (list, tuple)):
        return bool(left == right or (left != left and right != right))
    flat = not left or not isinstance(left[0], Iterable)
    return (flat and left == right) or (len(left) == len(right) and all(map(_alike, left, right)))
