"""Rewrites the noisy values of a run as terms, at the moment when they first matter.

A pass rests on one claim about this file: the terms, with each row drawn from its slot, give the
output the distribution that the source gives it. Each rewrite below says why it keeps that. Which
rewrites are made may differ between two inputs; that can cost a coupling, but never forge one.

Throughout, a draw is *unread* while no term holds it. Its noise is then independent of every term
so far, and of the path that led here.
"""

from collections import Counter
from fractions import Fraction
from typing import NoReturn

from dpcheck.constants import Patience
from dpcheck.core.operations import Value
from dpcheck.privacy.families import COIN, SOFTMAX
from dpcheck.privacy.families.family import Family
from dpcheck.traces.symbolic.coins import (
    Formula,
    Law,
    Toss,
    law_of,
    softmax_law,
    toss_of,
    uniform_law,
)
from dpcheck.traces.symbolic.draws import origin_of
from dpcheck.traces.symbolic.noisy import UNKNOWN, Noisy, settled
from dpcheck.traces.symbolic.run import Restart
from dpcheck.traces.symbolic.vocabulary import Apart, DrawSlot, Vocabulary
from dpcheck.traces.terms import BOOL, EXACTLY, MIXED, ON_ARRAYS, Kind, Term, as_kind, is_opaque

MAX_LUMPED: Patience[int] = 8  # tosses in one coin, whose outcomes are all summed
_MAX_FORMULA: Patience[int] = 64  # parts of the formula of one coin
_SPENT = object()  # in place of the term of a draw that became part of a coin
_LUMPED_ARITHMETIC = ("add", "sub", "mul", "mod")  # with a constant
_CHOICES = ("ite", "pick")
_AFFINE = frozenset(("draw", "add", "sub", "mul", "div"))


class Rewriter:
    """Rewrites the values of one run."""

    def __init__(self, vocabulary: Vocabulary, apart: Apart | None = None) -> None:
        self._apart, self._read = apart, Counter[int]()
        self._vocabulary, self._strategy = vocabulary, vocabulary.strategy
        self._counts: dict[tuple[str, str] | None, int] = {}
        self._encode = vocabulary.labels.encode
        self.slots: list[DrawSlot] = []
        self.opaque: list[Term] = []  # the non-linear terms, in order
        self.choices: list[Noisy] = []  # noisy indices that were put to further use

    def term_of(self, value: Value) -> Value:
        """The term of `value`, or the constant that it is.

        A value that a fork has fixed equals that constant on every run of this path. Any other
        keeps its first term, so that two uses of it stay one random number.
        """
        if type(value) is not Noisy:
            return value
        if value.known is not UNKNOWN:
            return value.known
        if value.term is None and value.op == "outcome":
            value.term = self._outcome(value)
        elif value.term is None:
            coin = self._coin(value) if value.discrete else None
            term = coin or (self._recentred(value) if value.op in _AFFINE else None)
            value.term = term or self._derived(value)
        elif value.term is _SPENT:
            self._used_twice(value)
        return value.term

    def cell(self, value: Value) -> Value:
        """`value` as a number, or as a term whose value is one; what is no number is a label.

        Distinct constants get distinct labels, which no plain number equals. So equal cells mean
        equal outputs, and True is not taken for 1.
        """
        term = self.term_of(value) if type(value) is Noisy else value
        if type(term) is not Term:
            return self._encode(term)
        if term.kind is not BOOL:
            return term
        return self._vocabulary.term(
            "ite", (term, self._encode(True), self._encode(False)), MIXED, True
        )

    def _used_twice(self, draw: Noisy) -> NoReturn:
        """A draw that became part of a coin is read again, so the coin's premise was false.

        Every tree is thrown away, and the rewrite is not made at this site again.
        """
        exemptions, site = self._vocabulary.exemptions, origin_of(draw).site
        lumped_first = site not in exemptions.not_lumped
        (exemptions.not_lumped if lumped_first else exemptions.not_coins).add(site)
        raise Restart

    def _derived(self, value: Noisy) -> Value:
        """The same op on the terms of its arguments.

        It notes the choices that `Strategy.reveals` adds to the output. The true output is a
        function of the longer one, and post-processing cannot raise the loss.
        """
        op, args, noisy = value.op, list(value.args), False
        if value.origin is not None:
            self.choices.append(value.origin)
        chooses = op in _CHOICES
        for arg in () if chooses else args:
            if type(arg) is Noisy and arg.discrete and _is_choice(arg):
                self.choices.append(arg)
        for place, arg in enumerate(args):
            if place and value.kind is MIXED:
                args[place] = self.cell(arg)
            elif type(arg) is Noisy:
                args[place] = self.term_of(arg)
            noisy = noisy or type(args[place]) is Term
        if not noisy or ((chooses or op == "at") and type(args[0]) is not Term):
            return self._folded(value, tuple(args))
        term = self._vocabulary.term(op, tuple(args), value.kind, value.discrete)
        if is_opaque(term):
            self.opaque.append(term)
        return term

    def _folded(self, value: Noisy, args: tuple[Value, ...]) -> Value:
        """The value of an op whose arguments later forks have fixed.

        On this path they are constants, so the op has one value, or its choice one arm.
        """
        if value.op in _CHOICES:
            return self.term_of(value.args[2 - args[0] if value.op == "ite" else 1 + args[0]])
        if value.op in ("order", "at"):
            return EXACTLY[value.op](*args)
        return as_kind(float(ON_ARRAYS[value.op](*map(float, args))), value.kind)

    def _slot(
        self,
        draw: Noisy,
        kind: Kind,
        family: Family,
        centre: Value,
        parameter: Value,
        law: Law | None = None,
    ) -> Term:
        """Give a draw its row, now that it is first read.

        Noise is independent, so it may as well be drawn now as where the source draws it, and a
        draw that is never read may as well not be made. Within a run no two draws get one row,
        since the count only rises. Rows only say which draws of two inputs a coupling matches, and
        any such matching is sound, so the strategy may number them as it likes.
        """
        vocabulary, strategy, stream = self._vocabulary, self._strategy, family.call
        record = repr(origin_of(draw).item) if strategy.by_record else ""
        counter = None if strategy.in_sequence else (stream, record)
        line, apart = origin_of(draw).site.line, self._apart
        if apart:
            self._read[line] += 1
        if apart and (line, self._read[line]) in apart.draws:
            record, place = f"{apart.name} {line}", self._read[line]
        else:
            place = self._counts[counter] = self._counts.get(counter, 0) + 1
        row = vocabulary.row((stream, record, place))
        self.slots.append(
            DrawSlot(row, family, centre, parameter, line, law, site=origin_of(draw).site.number)
        )
        return vocabulary.term("var", (row,), kind, law is not None)

    def _outcome(self, draw: Noisy) -> Term:
        """A coin with a chance for each of its logits."""
        family, logits = origin_of(draw).family, tuple(map(self.term_of, origin_of(draw).centre))
        varies = Term in map(type, logits)
        law = softmax_law(logits) if family is SOFTMAX and not varies else uniform_law(len(logits))
        term = self._slot(draw, draw.kind, family, 0, 1, law)
        if family is SOFTMAX:
            self.slots[-1].logits, self.slots[-1].varies = logits, varies
        return term

    def _recentred(self, value: Noisy) -> Term | None:
        """`x + 2 * laplace(0, 1)` as one draw, `laplace(x, 2)`, so that its sample can be kept.

        If an unread draw is centre + noise, then slope * draw + offset is a new centre plus slope *
        noise, and `Family.rescaled` says when that is noise of the same family. The slope is not 0,
        so the old draw is (sample - offset) / slope, which any other use of it reads.
        """
        found = (value, 1, 0) if value.op == "draw" else _affine(value)
        if found is None:
            return self._noisy_centre(value)
        draw, slope, offset = found
        family, centre, parameter, _, _ = origin_of(draw)
        if type(centre) is Noisy or type(parameter) is Noisy:
            centre, parameter = self.term_of(centre), self.term_of(parameter)
        if draw is value:
            return self._slot(draw, value.kind, family, centre, parameter)
        if not (self._strategy.recentres or origin_of(draw).site.pure_noise):
            return None
        # A centre that noise picks from constants may be one constant on the other input.
        if (type(centre) is Term and not centre.discrete) or type(parameter) is Term:
            return None
        parameter = family.rescaled(Fraction(parameter), Fraction(slope))
        if parameter is None:
            return None
        if type(centre) is Term:
            scaled = self._vocabulary.term("mul", (centre, slope), value.kind, True)
            centre = self._vocabulary.term("add", (scaled, offset), value.kind, True)
        else:
            centre = slope * Fraction(centre) + offset
        sample = self._slot(draw, value.kind, family, centre, parameter)
        moved = self._vocabulary.term("sub", (sample, offset), draw.kind, False)
        draw.term = self._vocabulary.term("div", (moved, slope), draw.kind, False)
        return sample

    def _noisy_centre(self, value: Noisy) -> Term | None:
        """`noisy + laplace(0, b)` as `laplace(noisy, b)`.

        The draw is still unread once `noisy` and the parameter have their terms, so its noise is
        independent of both, and adding it is what a centre means. The old draw is the sample less
        the centre, which any other use of it reads.
        """
        if value.op != "add":
            return None
        for base, draw in (value.args, value.args[::-1]):
            if _is_unread(draw) and origin_of(draw).site.pure_noise:
                family, _, parameter, _, _ = origin_of(draw)
                centre, parameter = self.term_of(base), self.term_of(parameter)
                if draw.term is None:
                    sample = self._slot(draw, value.kind, family, centre, parameter)
                    draw.term = self._vocabulary.term("sub", (sample, centre), draw.kind, False)
                    return sample
        return None

    def _coin(self, value: Noisy) -> Term | None:
        """`value` as one coin, if it is a formula over tosses that nothing has read yet.

        The tosses are of distinct unread draws, so they are independent of each other and of all
        else, and `law_of` sums the formula's distribution exactly. That is all that the rest of the
        run can see of them, provided that none is read again: `_used_twice` enforces it.
        """
        if not (self._strategy.coins or value.op == "draw"):
            return None
        if value.op in ("draw", "lt", "le"):
            return self._lone_toss(value)
        tosses: dict[int, tuple[Noisy, Noisy, Toss]] = {}
        formula = self._formula(value, tosses, [_MAX_FORMULA])
        if formula is None or not 0 < len(tosses) <= MAX_LUMPED:
            return None
        _, draws, kinds = zip(*tosses.values(), strict=True)
        not_lumped = self._vocabulary.exemptions.not_lumped
        if any(origin_of(draw).site in not_lumped for draw in draws):
            return None
        for draw in draws:
            draw.term = _SPENT
        self._vocabulary.made_coins = True
        return self._slot(draws[0], value.kind, COIN, 0, 1, law_of(formula, kinds))

    def _lone_toss(self, value: Noisy) -> Term | None:
        """One toss as a coin. The argument is that of `_coin`.

        A draw that was read before is no toss: `_affine` refuses it, and `term_of` has its term.
        """
        found = self._toss(value)
        if found is None:
            return None
        draw, toss, heads_is_true = found
        draw.term = _SPENT
        self._vocabulary.made_coins |= value is not draw
        law = law_of(("toss", 0) if heads_is_true else ("not", ("toss", 0)), (toss,))
        return self._slot(draw, value.kind, COIN, 0, 1, law)

    def _formula(
        self, value: Value, tosses: dict[int, tuple[Noisy, Noisy, Toss]], room: list[int]
    ) -> Formula:
        """`value` over its `tosses`, or None if anything else that is noisy goes into it.

        A draw that is compared in two ways would give two tosses that are not independent, so it is
        refused. Arithmetic has one noisy argument, and so cannot divide by a noisy 0.
        """
        value = settled(value)
        room[0] -= 1
        if type(value) is not Noisy:
            return value if type(value) is bool else self._encode(value)
        if room[0] < 0 or value.term is not None or not value.discrete:
            return None
        found = self._toss(value)
        if found is not None:
            draw, toss, heads_is_true = found
            if tosses.setdefault(id(draw), (value, draw, toss))[0] is not value:
                return None
            side = "toss", list(tosses).index(id(draw))
            return side if heads_is_true else ("not", side)
        lone = sum(type(settled(arg)) is Noisy for arg in value.args) == 1
        if value.op not in ("ite", "not", "eq") and not (lone and value.op in _LUMPED_ARITHMETIC):
            return None
        parts = []
        for arg in value.args:
            parts.append(self._formula(arg, tosses, room))
            if parts[-1] is None:
                return None
        if value.kind is MIXED:
            parts[1:] = map(self._as_label, value.args[1:], parts[1:])
        return (value.op, *parts)

    def _as_label(self, value: Value, formula: Formula) -> Formula:
        value = settled(value)
        if type(value) is bool or (type(value) is Noisy and value.kind is BOOL):
            return "ite", formula, self._encode(True), self._encode(False)
        return formula

    def _toss(self, value: Noisy) -> tuple[Noisy, Toss, bool] | None:
        """The draw behind a `bernoulli`, or behind a comparison of a draw with a constant.

        With a fixed centre and parameter, slope * draw + offset < bound says on which side of
        (bound - offset) / slope the draw lies, and a negative slope swaps the sides. `Family.tails`
        gives their chances. A tie has a chance only for whole noise, and goes where the operator
        sends it. Also says whether heads, which is above the cut, makes `value` true.
        """
        if value.op == "draw":
            toss = toss_of(COIN, origin_of(value).parameter)
            return (value, toss, True) if toss else None
        if value.op not in ("lt", "le"):
            return None
        low, high = settled(value.args[0]), settled(value.args[1])
        draw_is_high = type(high) is Noisy
        if draw_is_high == (type(low) is Noisy):
            return None
        found = _affine(high if draw_is_high else low)
        if found is None:
            return None
        draw, slope, offset = found
        family, centre, parameter, site, _ = origin_of(draw)
        centre, parameter = settled(centre), settled(parameter)
        if type(centre) is Noisy or type(parameter) is Noisy:
            return None
        if site in self._vocabulary.exemptions.not_coins:
            return None
        bound = low if draw_is_high else high
        above = draw_is_high == (slope > 0)  # whether `value` says that the noise is above the cut
        cut = bound if draw is high or draw is low else (Fraction(bound) - offset) / slope
        toss = toss_of(family, parameter, centre, cut, above == (value.op == "le"))
        return (draw, toss, above) if toss else None


def _is_choice(value: Value) -> bool:
    if type(value) is not Noisy or value.kind is BOOL or value.origin is not None:
        return False
    return value.discrete and value.op in _CHOICES


def _is_unread(value: Value) -> bool:
    return type(value) is Noisy and value.op == "draw" and value.term is None


def _affine(value: Value) -> tuple[Noisy, Value, Value] | None:
    """(draw, slope, offset), if `value` is slope * draw + offset for a draw not yet read."""
    if type(value) is not Noisy or value.term is not None:
        return None
    if value.op == "draw":
        return value, 1, 0
    if value.op not in _AFFINE:
        return None
    left, right = settled(value.args[0]), settled(value.args[1])
    on_left = type(left) is Noisy
    if on_left == (type(right) is Noisy) or (found := _affine(left if on_left else right)) is None:
        return None
    (draw, slope, offset), constant = found, Fraction(right if on_left else left)
    if value.op == "add":
        return draw, slope, offset + constant
    if value.op == "sub":
        return (draw, slope, offset - constant) if on_left else (draw, -slope, constant - offset)
    if constant == 0 or (value.op == "div" and not on_left):
        return None
    factor = constant if value.op == "mul" else 1 / constant
    return draw, slope * factor, offset * factor
