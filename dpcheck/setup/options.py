"""The options of a check, and their validation."""

import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from itertools import combinations
from numbers import Integral
from os import PathLike
from typing import Any, TypedDict

import numpy as np

from dpcheck.constants import Coverage, Margin, Neutral, Patience
from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from dpcheck.privacy.claims import CLAIMS
from dpcheck.privacy.neighbors import Amount, Limit, Number, Pair, is_number, magnitude
from dpcheck.setup.layouts import as_typed, parse_fraction

DEFAULT_TOLERANCE: Margin[Fraction] = Fraction(1, 10**12)
DEFAULT_TIMEOUT: Patience[float] = 600.0
# A small delta takes hundreds of millions of traces, at about a million a second.
DELTA_TIMEOUT: Patience[float] = 7200.0
BLACK_BOX_TIMEOUT: Patience[float] = 60.0  # a slow function would use any time that it is given
PROOF_EFFORT: Patience[float] = 1.0  # times the prover's budget of work
LARGEST_SIZE: Coverage[int] = 100_002  # of an input
# Far more than could finish; they turn a slip of the hand into a message.
MOST_PAIRS: Neutral[int] = 10**6
MOST_TRACES: Patience[int] = 10**12
LONGEST_TIMEOUT: Neutral[int] = 10**8
LARGEST_AMOUNT: Neutral[int] = 10**15


class Options(TypedDict, total=False):
    """The keyword options of `check`. None means the same as leaving one out."""

    epsilon: Amount | None
    rho: Amount | None
    neighbors: object
    distance: Amount | None
    low: Limit
    high: Limit
    args: Mapping[str, Value] | None
    pair: Pair | None
    min_size: int | None
    max_size: int | None
    pairs: int | None
    traces: int | None
    delta: float | None
    tolerance: Number | None
    seed: int | None
    timeout: float | None
    progress: Callable[[int, int], None] | None
    non_finite: bool | None
    require_proof: bool | None
    certificate: StrPath | None
    proof_effort: float | None
    claim_delta: Amount | None
    guarantee_delta: float | None
    black_box: bool | None
    input_type: str | None
    ignore_low_bits: bool | None


@dataclass(frozen=True)
class Settings:
    """Options that agree with each other. `claims` checks those that concern the mechanism."""

    epsilon: Amount | str | None = None
    rho: Amount | str | None = None
    neighbors: object = None
    distance: Amount | None = None
    low: Limit = None
    high: Limit = None
    args: Mapping[str, Value] = field(default_factory=dict)
    pair: Pair | None = None
    min_size: int = 0
    max_size: int | None = None
    pairs: int | None = None
    traces: int | None = None
    delta: float | None = None
    tolerance: Fraction = DEFAULT_TOLERANCE
    seed: int = field(default_factory=lambda: secrets.randbits(31))
    timeout: float = DEFAULT_TIMEOUT
    progress: Callable[[int, int], None] | None = None
    non_finite: bool = False
    require_proof: bool = False
    certificate: StrPath | None = None
    proof_effort: float = PROOF_EFFORT
    claim_delta: Amount | str | None = None
    black_box: bool = False
    input_type: str | None = None
    ignore_low_bits: bool = False


def parse_options(options: Options) -> Settings:
    """The settings for `options`, or an InputError that names the option at fault."""
    known = [*(each.name for each in fields(Settings)), "guarantee_delta"]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"check() has no option {unknown[0]!r}; it has {', '.join(known)}")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if "guarantee_delta" in given:
        if "delta" in given:
            raise InputError("give guarantee-delta or delta, not both: they are one option")
        given["delta"] = given.pop("guarantee_delta")
    for name, least, most in (
        ("min_size", 0, LARGEST_SIZE),
        ("max_size", 0, LARGEST_SIZE),
        ("pairs", 1, MOST_PAIRS),
        ("traces", 1, MOST_TRACES),
        ("seed", 0, 2**128),
    ):
        if name in given:
            given[name] = _whole(given[name], name, least, most)
    if "tolerance" in given:
        given["tolerance"] = exact_amount(given["tolerance"], "tolerance")
    for name, ceiling in (("delta", 1), ("timeout", LONGEST_TIMEOUT)):
        if name in given:
            given[name] = float(exact_amount(given[name], name))
            if not 0 < given[name] < ceiling:
                raise InputError(
                    f"{name} must be above 0 and below {ceiling:,}, not {given[name]:g}"
                )
    for name in ("non_finite", "require_proof", "black_box", "ignore_low_bits"):
        if not isinstance(given.get(name, False), bool):
            raise InputError(f"{name} must be True or False, not {given[name]!r:.100}")
    if not isinstance(given.get("certificate", ""), str | PathLike):
        raise InputError(f"certificate must name a file, not {given['certificate']!r:.100}")
    given["proof_effort"] = float(
        exact_amount(given.get("proof_effort", PROOF_EFFORT), "proof-effort")
    )
    if not isinstance(given.get("args", {}), Mapping):
        raise InputError("args must map the names of public parameters to their values")
    if "pair" in given and not (
        isinstance(given["pair"], list | tuple) and len(given["pair"]) == 2
    ):
        raise InputError("pair must be two inputs: (left, right)")
    _fit_black_box(given)
    _refuse_contradictions(given)
    if "delta" in given:
        given.setdefault("timeout", DELTA_TIMEOUT)
    return Settings(**given)


def _fit_black_box(given: dict[str, Any]) -> None:
    if not given.get("black_box"):
        for name in ("input_type", "ignore_low_bits"):
            if given.get(name):
                raise InputError(f"{name.replace('_', '-')} is an option of black-box")
        return
    for name in ("require_proof", "certificate"):
        if given.get(name):
            raise InputError(f"{name.replace('_', '-')} needs a proof, which black-box never gives")
    if "delta" in given:
        raise InputError("black-box gives no guarantee; the delta of a claim is claim-delta")
    if not isinstance(given.get("input_type", ""), str):
        raise InputError('input-type must be text, such as "ndarray[float]"')
    given.setdefault("timeout", BLACK_BOX_TIMEOUT)


def _refuse_contradictions(given: Mapping[str, Any]) -> None:
    for first, second, why in (
        *((a.symbol, b.symbol, "a claim is one or the other") for a, b in combinations(CLAIMS, 2)),
        ("rho", "claim_delta", "a delta goes with epsilon"),
        ("traces", "delta", "delta chooses the number of traces"),
    ):
        if first in given and second in given:
            raise InputError(f"give {first} or {second.replace('_', '-')}, not both: {why}")
    if "pair" in given and given.get("pairs", 1) != 1:
        raise InputError("give pair or pairs, not both: pair tests that pair alone")
    for wanted in filter(given.get, ("require_proof", "certificate")):
        if "pair" in given or not given["proof_effort"]:
            other = "pair" if "pair" in given else "a proof-effort of 0"
            raise InputError(f"{wanted.replace('_', '-')} needs a proof, which {other} rules out")
    if given.get("min_size", 0) > given.get("max_size", LARGEST_SIZE):
        raise InputError(f"min-size {given['min_size']} is above max-size {given['max_size']}")


def _whole(value: Value, name: str, least: int, most: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= value <= most:
        label = name.replace("_", "-")
        raise InputError(f"{label} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def finite_number(value: object, name: str) -> Number:
    """`value` as a plain finite number. Text such as "0.1" or "1/3" is read exactly."""
    number = parse_fraction(value) if isinstance(value, str) else value
    number = number.item() if isinstance(number, np.generic) else number
    if isinstance(number, bool) or not is_number(number) or not math.isfinite(magnitude(number)):
        raise InputError(f"{name} must be a finite number, not {value!r:.100}")
    return number


def exact_amount(value: object, name: str, *, typed: bool = True) -> Fraction:
    """A number that is not negative. A float that was `typed` stands for its decimal."""
    number = finite_number(value, name)
    if not 0 <= number <= LARGEST_AMOUNT:
        raise InputError(f"{name} must lie between 0 and {LARGEST_AMOUNT:g}, not {float(number):g}")
    return as_typed(number) if typed else Fraction(number)
