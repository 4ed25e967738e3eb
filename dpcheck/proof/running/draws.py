"""Noise calls."""

import math
from collections.abc import Hashable
from dataclasses import replace

from dpcheck.privacy.families import COIN, SOFTMAX, UNIFORM_INT
from dpcheck.privacy.families.family import Family
from dpcheck.proof.logic.terms import Sort, Term, eq, ite, le, lift, lt
from dpcheck.proof.running import containers, events, rounding, sequences
from dpcheck.proof.running.arithmetic import number, whole
from dpcheck.proof.running.fusion import unused_noise
from dpcheck.proof.running.loops import for_each
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.scalars import Kind, Scalar
from dpcheck.proof.running.values import Seq, Unsupported, Value, blended, family, options, seq_of


def drawn(m: Machine, site: Hashable, noise: Family, centre: Value, spread: Value) -> Value:
    """The value of a noise call with this centre, or these scores, and this parameter."""
    size = _one_number(spread)
    parameter = number(size).term
    if noise is UNIFORM_INT:
        m.fail(lt(whole(size), 1), "ValueError", size)
        return _chosen(m, site, noise, parameter, parameter)
    m.fail(_is_out_of_range(noise, rounded := number(size).compared), "ValueError", size)
    if rounded is not parameter:
        m.exclude(_is_out_of_range(noise, parameter), "has noise that only rounding keeps valid")
    if noise is SOFTMAX:
        return _softmax(m, site, m.peek(centre), parameter)
    return _around(m, site, noise, centre, parameter)


def _one_number(value: Value) -> Value:
    """A value of which every option is a finite number."""
    return blended((guard, number(option)) for guard, option in options(value))


def _is_out_of_range(noise: Family, parameter: Term) -> Term:
    if noise is COIN:
        return lt(parameter, 0) | lt(1, parameter)
    if noise.below < math.inf:
        return le(parameter, 0) | le(noise.below, parameter)
    return le(parameter, 0)


def _softmax(m: Machine, site: Hashable, scores: Value, scale: Term) -> Value:
    if type(scores) is not Seq or scores.kind not in ("list", "tuple"):
        raise Unsupported("needs a list of scores")
    count = sequences.length(scores)
    m.fail(eq(count, 0), "ValueError")
    name = f"place{m.number('scores')}"
    places = tuple(m.symbol(f"{name}_{k}", "Int", "choice")(*m.rounds) for k in (0, 1))
    first, second = (
        number(_one_number(sequences.item(scores, ite(le(0, at) & lt(at, count), at, 0))))
        for at in places
    )
    return _chosen(m, site, SOFTMAX, scale, count, first.term - second.term, places)


def _new_noise(m: Machine, noise: Family, sort: Sort, low: float) -> Term:
    symbol = m.symbol(f"noise{m.number('draw')}", sort, "noise", low=low)
    m.explain(symbol, f"noise_line{m.line}", f"the noise that {noise.call} draws at line {m.line}")
    return symbol(*m.rounds)


def _chosen(
    m: Machine,
    site: Hashable,
    noise: Family,
    parameter: Term,
    count: Term,
    centre: Term | int = 0,
    places: tuple[Term, ...] = (),
) -> Value:
    """One of `count` outcomes."""
    outcome = _new_noise(m, noise, "Int", 0)
    spare = m.lazy_from is not None
    m.emit(events.Draw, site, noise, outcome, lift(centre), parameter, spare, count, places)
    return Scalar(outcome, Kind.INT)


def _around(m: Machine, site: Hashable, noise: Family, centre: Value, parameter: Term) -> Value:
    centre = m.peek(centre)
    if all(family(option) is Kind.REAL for _, option in options(centre)):
        centre = blended(options(centre))

    def one(value: Value) -> Value:
        if type(value) is Seq and value.kind in ("list", "tuple"):
            made = m.new("list")

            def add(item: Value) -> None:
                noisy = _around(m, site, noise, item, parameter)
                containers.extend(m, made, seq_of("list", [noisy]))

            for_each(m, lambda: value, add)
            return made
        x, support = number(value), noise.support
        sort: Sort = "Bool" if not support.movable else "Int" if support.whole else "Real"
        low = support.low if support.movable and support.low is not None else -math.inf
        sample, spare = _new_noise(m, noise, sort, low), m.lazy_from is not None
        event = events.Draw(m.line, m.state.guard, site, noise, sample, x.term, parameter, spare)
        sample = unused_noise(m.events, event) or sample
        m.events.append(replace(event, noise=sample))
        if sort == "Bool":
            return Scalar(sample, Kind.BOOL)
        if support.whole:
            return rounding.result_of("+", x, Scalar(sample, Kind.INT))
        return Scalar(x.term + sample, Kind.REAL)

    return m.each(centre, one)
