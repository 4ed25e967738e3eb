"""The question that a check answers. A verdict is worded only from what answers this very one."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from dpcheck.constants import Margin
from dpcheck.errors import InputError
from dpcheck.lang import Mechanism
from dpcheck.privacy.neighbors import Pair, Pairs, magnitude, numbers_in
from dpcheck.seal import SEAL, Sealed
from dpcheck.setup.layouts import Layout, ListOf, conform, is_sized, parse_layout
from dpcheck.setup.options import DEFAULT_TOLERANCE, Settings
from dpcheck.setup.setups import Setup, make_setups
from dpcheck.setup.values import size_of
from dpcheck.traces.batch.random_runs import OutputSampler
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.shapes import Raised
from dpcheck.traces.symbolic.draws import families_in

# Rounding in a mechanism's own float arithmetic grows with its input. So for generated pairs, the
# default tolerance is multiplied by a factor once the input's numbers add up to a magnitude.
ROUNDING_FACTORS: Margin[tuple[tuple[int, ...], ...]] = ((10**5, 10**6), (10**2, 10**3))
_WRONG_TYPE = ("TypeError", "AttributeError", "KeyError")


@dataclass(frozen=True, eq=False)
class Question(Sealed):
    """Whether `mechanism`, on inputs of this `layout`, meets the claim of each of `setups`.

    A setup has the public arguments, the claim and the neighbours. If the private input has no
    full annotation, `guessed` names the type that it was taken to have.
    """

    mechanism: Mechanism
    settings: Settings
    layout: Layout
    setups: tuple[Setup, ...]
    guessed: str = ""

    def has_setup(self, setup: Setup) -> bool:
        return any(setup is each for each in self.setups)

    def is_about(self, setup: Setup, pair: Pair) -> bool:
        """Whether these are two inputs of which the user claims something."""
        if not self.has_setup(setup):
            return False
        if self.settings.pair is None:
            return are_neighbors(setup, self.layout, self.settings, pair)
        declared = parse_layout(self.mechanism.program.main.parameters[0].annotation)
        given = [conform(side, declared, "--pair", finite=False) for side in self.settings.pair]
        return sorted(map(repr, pair)) == sorted(map(repr, given))  # as NaN differs from itself


def ask(mechanism: Mechanism, settings: Settings, deadline: float) -> Question:
    """The question that the options and the mechanism's decorator put."""
    main = mechanism.program.main
    if not main.parameters:
        raise InputError(f"{main.span}: {mechanism.name} needs a parameter for the private input")
    layout, guessed = parse_layout(main.parameters[0].annotation), ""
    if layout is None:
        layout, guessed = _guess_layout(mechanism, settings, deadline)
    setups = tuple(make_setups(mechanism, settings, layout))
    return Question(mechanism, settings, layout, setups, guessed, seal=SEAL)


def are_neighbors(setup: Setup, layout: Layout, settings: Settings, pair: Pair) -> bool:
    """Whether two inputs are neighbours, within the stated range, and not both too short.

    The pairs of a user's own generator are neighbours by definition, whatever their size.
    """
    if isinstance(setup.relation, Pairs):
        return True
    if is_sized(layout) and max(map(size_of, pair)) < settings.min_size:
        return False
    return setup.admits(*pair) or setup.admits(*pair[::-1])


def tolerance_for(pair: Pair, settings: Settings) -> Fraction:
    """By how much the cost of this pair may exceed the claim."""
    if settings.tolerance is not DEFAULT_TOLERANCE or settings.pair is not None:
        return settings.tolerance
    total = sum(map(magnitude, numbers_in(pair[0])))
    factor = next((factor for least, factor in ROUNDING_FACTORS if total >= least), 1)
    return settings.tolerance * factor


def _guess_layout(mechanism: Mechanism, settings: Settings, deadline: float) -> tuple[Layout, str]:
    """The first layout on which the mechanism does not crash, and its name if that is of note."""
    program = mechanism.core
    whole = any(f.support.whole and f.support.movable for f in families_in(program))
    number = int if whole else float
    if settings.pair is not None:
        return ListOf(number), ""
    guesses: dict[str, tuple[Layout, object]] = {
        f"list[{number.__name__}]": (ListOf(number), [number(1)] * 8),
        number.__name__: (number, number(1)),
    }
    for name, (layout, example) in guesses.items():
        setup = make_setups(mechanism, settings, layout)[0]
        if isinstance(setup.relation, Pairs):
            return layout, ""
        with suppress(LimitReached):
            sampler = OutputSampler(program, setup.arguments, deadline)
            output = sampler.sample(example, runs=1, seed=0)[0].shape
            if isinstance(output, Raised) and output.kind in _WRONG_TYPE:
                continue
        return layout, name
    private = mechanism.program.main.parameters[0]
    raise InputError(
        f"{private.span}: cannot tell what inputs to generate for {private.name}; "
        "annotate it, as in list[float], dict[str, int] or list[tuple[int, bool]]"
    )
