"""Plays the events of the prover's run on one input, so that Python itself can judge them."""

import math
import operator
import random
import zlib
from fractions import Fraction

from dpcheck.tester.prove.logic.terms import lift
from dpcheck.tester.prove.running import events
from dpcheck.tester.prove.running.values import Choice, Kind, Scalar, Seq, is_present


class Undecided(Exception):
    """The events leave the outcome open, which is never wrong."""


def noise_at(centre):
    """Noise that the order of the draws does not change."""
    return zlib.crc32(str(math.floor(centre * 4)).encode()) % 7 - 3


def fixed_samplers():
    def add(center, scale=None, alpha=None, sigma_sq=None):
        if (scale or alpha or sigma_sq or 0) <= 0:
            raise ValueError
        if isinstance(center, list | tuple):
            return [add(each, 1) for each in center]
        return center + noise_at(center)

    return {"laplace": add, "geometric": add, "bernoulli": lambda p: p > 0.5}


class Replay:
    """`given` has values for some unknowns of the input, by name. The rest are small and random."""

    def __init__(self, seed, **given):
        self.random, self.given = random.Random(seed), given
        self.known, self.labels, self.cache = {}, [None], {}

    def term(self, term):
        if term not in self.cache:
            self.cache[term] = self._term(term)
        return self.cache[term]

    def _term(self, term):
        if term.op == "const":
            return term.data
        if term.op == "ite":
            return self.term(term.args[1 if self.term(term.args[0]) else 2])
        if term.op == "and":
            return self._all(term.args)
        args = [self.term(arg) for arg in term.args]
        match term.op:
            case "app":
                return self._unknown(term.data, tuple(args))
            case "sum":
                return sum(map(operator.mul, term.data, (1, *args)))
            case "product":
                return math.prod(
                    Fraction(x) ** p if x else 0 for x, p in zip(args, term.data, strict=True)
                )
            case "not":
                return not args[0]
        return args[0] <= 0 if term.op == "le" else args[0] == 0

    def _all(self, terms):
        undecided = False
        for term in terms:
            try:
                if not self.term(term):
                    return False
            except Undecided:
                undecided = True
        if undecided:
            raise Undecided
        return True

    def _unknown(self, symbol, args):
        name = symbol.name
        if (symbol, args) in self.known:
            if (value := self.known[symbol, args]) is Undecided:
                raise Undecided
            return value
        if name in ("floor", "round", "rounding"):
            return {"floor": math.floor, "round": round, "rounding": lambda *_: 0}[name](*args)
        if name in ("item", "length"):
            whole = self.labels[args[0]] if 0 <= args[0] < len(self.labels) else None
            if not isinstance(whole, list | tuple | dict):
                raise Undecided
            item = list(whole)[args[1]] if name == "item" and 0 <= args[1] < len(whole) else None
            if name == "item" and type(item) not in (int, Fraction):
                raise Undecided
            return len(whole) if name == "length" else item
        if symbol.domain == "Real" or symbol.role != "fixed" or name == "before":
            if symbol.role == "choice":
                return self.known.setdefault((symbol, args), self.random.randint(0, 2))
            raise Undecided
        low, high = (0, 3) if name.startswith("len_") else (-2, 4)
        value = self.given.get(name, args[-1] if "key" in name else self.random.randint(low, high))
        return self.known.setdefault((symbol, args), value > 0 if symbol.sort == "Bool" else value)

    def value(self, value):
        if type(value) is Scalar:
            if value.kind > Kind.REAL:
                raise Undecided
            return self.term(value.term)
        if type(value) is Choice:
            (chosen,) = [option for guard, option in value.options if self.term(guard)]
            return self.value(chosen)
        if type(value) is not Seq:
            return Fraction(value) if type(value) is float and math.isfinite(value) else value
        items = []
        if stretch := value.stretch:
            if value.kind == "dict" and hasattr(stretch, "label"):
                items = list(self.labels[self.term(stretch.label)].items())
            else:
                places = map(lift, range(self.term(stretch.count)))
                items = [
                    self.value(stretch.at(j)) for j in places if self.term(is_present(stretch, j))
                ]
        items += [self.value(item) for guard, item in value.slots if self.term(guard)]
        if value.kind not in ("list", "tuple", "dict"):
            raise Undecided
        return {"list": list, "tuple": tuple, "dict": dict}[value.kind](items)

    def _set(self, values):
        """Gives unknowns their values, all at once."""
        found = {}
        for name, compute in values:
            try:
                value = compute()
            except Undecided:
                value = Undecided
            found[name.data, tuple(map(self.term, name.args))] = value
        self.known |= found
        self.cache = {}

    def _labelled(self, value):
        self.labels.append(self.value(value))
        return len(self.labels) - 1

    def outcome(self, run):
        """What the run returns, or the kind of its exception."""
        at, loops = 0, []
        while True:
            event, at = run[at], at + 1
            if isinstance(event, events.Enter):
                loops.append((at, event))
                start = [(x, lambda t=t: self.term(t)) for x, t in event.start.values()]
                self._set([*start, (event.round, lambda: 0)])
            elif isinstance(event, events.Repeat) and not self.term(event.guard):
                loops.pop()
            elif isinstance(event, events.Comparison | events.Addition) or not self.term(
                event.guard
            ):
                continue
            elif isinstance(event, events.Repeat):
                at, head = loops[-1]
                following = [
                    (head.start[k][0], lambda t=t: self.term(t)) for k, t in event.following.items()
                ]
                self._set([*following, (head.round, lambda r=head.round: self.term(r) + 1)])
            elif isinstance(event, events.Draw):
                self._set([(event.noise, lambda e=event: self._noise(e))])
            elif isinstance(event, events.Label):
                self._set([(event.name, lambda e=event: self._labelled(e.value))])
            elif isinstance(event, events.Beyond):
                raise Undecided
            else:
                return event.kind if isinstance(event, events.Raise) else [self.value(event.value)]

    def _noise(self, draw):
        if draw.noise.sort == "Bool":
            return self.term(draw.parameter) > 0.5
        return noise_at(self.term(draw.centre))
