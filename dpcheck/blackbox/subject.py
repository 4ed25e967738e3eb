"""The callable under test: which parameter is private, what the others get, and its claim."""

import inspect
import random
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from fractions import Fraction
from functools import partial
from inspect import Parameter
from types import FunctionType

import numpy as np

from dpcheck.blackbox.calls import Call
from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.lang import Mechanism, Target
from dpcheck.lang.annotations import from_value
from dpcheck.lang.decorator import Declaration, unwrap
from dpcheck.lang.loading import find
from dpcheck.privacy.claims import Approximate, Claim, Pure
from dpcheck.setup import relations
from dpcheck.setup.layouts import Layout, conform, parse_layout
from dpcheck.setup.options import Options, Settings
from dpcheck.setup.setups import Claimed, Setup, stated_claim, stated_delta

# The parameters that a claim fills, if nothing else does.
BUDGETS = {"epsilon": ("epsilon", "eps"), "rho": ("rho",), "delta": ("delta",)}
_GENERATOR_NAMES = (
    "rng",
    "prng",
    "generator",
    "gen",
    "random_state",
    "rs",
    "rand",
    "rnd",
    "random",
)
_GENERATORS = {
    "Generator": np.random.default_rng,
    "RandomState": np.random.RandomState,
    "Random": random.Random,
}
_NAMED = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
_ANYTHING = {
    "data": Parameter("data", Parameter.POSITIONAL_ONLY),
    "options": Parameter("options", Parameter.VAR_KEYWORD),
}


class Subject:
    """A callable, as the options describe it. Nothing here calls it."""

    def __init__(self, target: Target, settings: Settings) -> None:
        self.target = target if isinstance(target, str) else None
        found, self.folders = find(target) if isinstance(target, str) else (target, [])
        if not callable(found):
            raise InputError(f"expected a callable or file.py:name, not {found!r:.100}")
        self.name = self.target.rpartition(":")[2] if self.target else _name_of(found)
        self.function, self.settings = unwrap(found), settings
        self._declared = found.claim if isinstance(found, Mechanism) else Declaration()
        self._parameters = self._signature()
        self._chance = [each for each in self._parameters.values() if self._takes_chance(each)]
        self.private = self._private()
        self.given = self._given()
        self._kind, self._amount, self._delta = self._claim()
        self.arguments = self._arguments()

    def _signature(self) -> Mapping[str, Parameter]:
        try:
            parameters = inspect.signature(self.function).parameters
        except (TypeError, ValueError):
            return _ANYTHING
        if inspect.iscoroutinefunction(self.function):
            raise InputError(f"{self.name} is async; test a function that runs it to its end")
        return parameters

    def _takes_chance(self, parameter: Parameter) -> bool:
        """Whether it is for a generator or a seed, and the options give it none."""
        annotation = self.annotation(parameter).removesuffix(" | None")
        is_data = annotation.startswith(("list", "dict", "ndarray", "float"))
        named = parameter.name in (*_GENERATOR_NAMES, "seed") and not is_data
        meant = named or annotation in _GENERATORS
        return meant and parameter.kind in _NAMED and parameter.name not in self.settings.args

    def _private(self) -> Parameter:
        """The first parameter that is not plainly something else."""
        public = {name for names in BUDGETS.values() for name in names}
        public |= set(self.settings.args)
        public |= set(self.function.keywords if isinstance(self.function, partial) else ())
        others = [
            each
            for each in self._parameters.values()
            if each not in self._chance and each.kind is not Parameter.VAR_KEYWORD
        ]
        if not others:
            raise InputError(f"{self.name} needs a parameter for the private input")
        first = others[0]
        free = [each for each in others if each.name not in public]
        if free and (free[0] is first or free[0].default is Parameter.empty):
            return free[0]
        if first.name in self.settings.args:
            raise InputError(f"--arg {first.name}: that is the private input; fix it with --pair")
        return first

    def _public(self) -> list[Parameter]:
        others = (each for each in self._parameters.values() if each.kind in _NAMED)
        return [each for each in others if each is not self.private and each not in self._chance]

    def _given(self) -> dict[str, Value]:
        public = {each.name: each for each in self._public()}
        any_name = any(each.kind is Parameter.VAR_KEYWORD for each in self._parameters.values())
        given = dict(self.settings.args)
        for name, value in given.items():
            if name not in public and not any_name:
                offer = f"it has {', '.join(public)}" if public else "it has none"
                raise InputError(f"--arg {name}: {self.name} has no such public parameter; {offer}")
            annotation = self.annotation(public[name]) if name in public else ""
            if annotation.startswith(("ndarray", "NDArray")) and isinstance(value, list):
                given[name] = np.array(value)
            elif (layout := parse_layout(annotation)) and is_plain(value):
                with suppress(InputError):  # Python itself does not hold a value to its annotation
                    given[name] = conform(value, layout, name)
        return given

    def _claim(self) -> tuple[type[Claim], Claimed | None, Claimed | None]:
        """Its kind, amount and delta. Each also serves an unset parameter of its name."""
        stated = stated_claim(self._declared, self.settings, Options(), self.name)
        if stated is None:
            raise InputError(
                f"--black-box needs a claim to test {self.name} against: give --epsilon or --rho"
            )
        kind, amount = stated
        amounts = {
            kind.symbol: amount,
            "delta": stated_delta(self._declared, self.settings, kind, self.name),
        }
        for symbol, value in amounts.items():
            for each in self._missing():
                if each.name in BUDGETS[symbol] and isinstance(value, Fraction):
                    exact = self.annotation(each) == "Fraction"
                    self.given[each.name] = value if exact else float(value)
                    amounts[symbol] = max(value, Fraction(self.given[each.name]))
        delta = amounts["delta"] or None
        return Approximate if kind is Pure and delta else kind, amounts[kind.symbol], delta

    def _missing(self) -> list[Parameter]:
        unset = (each for each in self._public() if each.default is Parameter.empty)
        return [each for each in unset if each.name not in self.given]

    def _arguments(self) -> dict[str, Value]:
        if missing := self._missing():
            name = missing[0].name
            raise InputError(
                f"{self.name}: the public parameter {name!r} has no value; "
                f"give it a default, or pass --arg {name}=JSON"
            )
        return {each.name: each.default for each in self._public()} | self.given

    def annotation(self, parameter: Parameter) -> str:
        """The parameter's annotation in the language's normal form; empty if it has none."""
        value = parameter.annotation
        if isinstance(value, str):
            try:
                value = eval(value, dict(next(self.functions()).__globals__))
            except Exception:
                return str(parameter.annotation)
        return "" if value is Parameter.empty else from_value(value)

    def functions(self) -> Iterator[FunctionType]:
        """The Python function behind the callable, if there is one."""
        function = inspect.unwrap(self.function)
        while isinstance(function, partial):
            function = inspect.unwrap(function.func)
        function = getattr(function, "__func__", function)
        for each in (function, inspect.unwrap(type(function).__call__)):
            if isinstance(each, FunctionType):
                yield each
                return

    def setup(self, layout: Layout) -> Setup:
        """The claim, and the neighbours among inputs of this layout."""
        settings, arguments = self.settings, self.arguments
        stated = relations.read_relation(self._declared.neighbors, arguments)
        relation = relations.overlay(
            stated or relations.default_relation(layout), settings, arguments
        )
        is_stated = stated is not None or settings.neighbors is not None
        claim = self._kind, self._amount
        return Setup(
            self.private.name, arguments, self.given, *claim, relation, is_stated, self._delta
        )

    def chances(self) -> Iterator[dict[str, Value]]:
        """What its parameters for randomness might take, the likeliest first.

        A default stands if it works, since what the code then does is part of what is tested.
        """
        required = [each for each in self._chance if each.default is Parameter.empty]
        optional = [each for each in self._chance if each.default is None]
        yield from self._sources_for(required)
        if optional:
            yield from self._sources_for(required + optional)

    def _sources_for(self, parameters: list[Parameter]) -> Iterator[dict[str, Value]]:
        if not parameters:
            yield {}
            return
        for kind in _GENERATORS:
            yield {each.name: self._source(each, kind) for each in parameters}

    def _source(self, parameter: Parameter, kind: str) -> object:
        annotation = self.annotation(parameter).removesuffix(" | None")
        if annotation in _GENERATORS:
            return _GENERATORS[annotation]()
        return _Seeds() if parameter.name == "seed" or annotation == "int" else _GENERATORS[kind]()

    def call_on(self, value: object, chance: Mapping[str, object]) -> Call:
        """One run on `value`. Each gets its own copies, so that none can change the next."""
        function, values = self.function, {**self.given, **chance, self.private.name: value}
        parameters = list(self._parameters.values())
        by_place = [self.private] if self.private.kind is not Parameter.KEYWORD_ONLY else []
        by_place += [each for each in parameters if each.kind is Parameter.POSITIONAL_ONLY]
        last = max((parameters.index(each) for each in by_place), default=-1)
        positional = [values.pop(each.name, each.default) for each in parameters[: last + 1]]

        def renewer(each: object) -> Callable[[], Value] | None:
            known = is_plain(each) or isinstance(each, np.ndarray) or hasattr(each, "iloc")
            return partial(deepcopy, each) if each is value and not known else _renewer(each)

        places = [(at, new) for at, each in enumerate(positional) if (new := renewer(each))]
        names = [(name, new) for name, each in values.items() if (new := renewer(each))]

        def call() -> object:
            for at, new in places:
                positional[at] = new()
            for name, new in names:
                values[name] = new()
            return function(*positional, **values)

        return call


class _Seeds:
    """Stands for a new seed in each run."""

    def __init__(self) -> None:
        self.source = random.Random()


def _renewer(value: Value) -> Callable[[], Value] | None:
    """What copies a container or a table. Any other object, such as a generator, is shared."""
    if isinstance(value, _Seeds):
        return partial(value.source.getrandbits, 32)
    if isinstance(value, dict):
        inner = {key: new for key, part in value.items() if (new := _renewer(part))}
        return partial(_renewed, value.copy, inner) if inner else value.copy
    if isinstance(value, list) or type(value) is tuple:
        inner = {at: new for at, part in enumerate(value) if (new := _renewer(part))}
        if isinstance(value, list):
            return partial(_renewed, value.copy, inner) if inner else value.copy
        return (lambda: tuple(_renewed(partial(list, value), inner))) if inner else None
    is_table = isinstance(value, np.ndarray | set) or hasattr(value, "iloc")
    return value.copy if is_table else None


def _renewed(copy: Callable[[], Value], inner: Mapping[Hashable, Callable[[], Value]]) -> Value:
    outer = copy()
    for place, new in inner.items():
        outer[place] = new()
    return outer


def is_plain(value: object) -> bool:
    """Whether `value` is made of nothing but what JSON or the language has."""
    if type(value) is dict:
        return all(map(is_plain, value.values()))
    if type(value) is list or type(value) is tuple:
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str, Fraction)


def _name_of(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))
