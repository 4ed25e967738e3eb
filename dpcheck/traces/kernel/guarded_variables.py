"""The variables of one call in a guarded run. An assignment holds only where its guard is met."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dpcheck.core.analysis import is_temporary
from dpcheck.core.operations import Value
from dpcheck.traces.kernel.guarded_state import State
from dpcheck.traces.kernel.guarded_values import Formula, Guard, Maybe, Unfit, unmet

_NOTHING = object()


@dataclass(eq=False)
class _Assigned:
    """A variable that has `value` if `guard` is met, and else what it had `before`.

    One that is left from a round of a loop is `merged` just once, under the guard of that `loop`.
    So a running total takes one step for each round.
    """

    guard: Guard
    value: Value
    before: Value
    loop: Guard | None = None
    merged: Value = _NOTHING


class Variables:
    """A variable is simply set under the guard with which its call or its block began."""

    def __init__(self, state: State, slots: dict[str, Value]) -> None:
        self._state, self._slots = state, slots
        self._call_began = len(state.guard)
        self._block_began: dict[str, int] = {}
        self._any_guarded = False

    def begin(self, temporaries: Iterable[str]) -> None:
        for name in temporaries:
            self._slots.pop(name, None)
            self._block_began[name] = len(self._state.guard)

    def assign(self, name: str, value: Value) -> None:
        guard = self._state.guard
        if guard and len(guard) > self._block_began.get(name, self._call_began):
            before = self._slots.get(name, _NOTHING)
            if before is not value:
                self._any_guarded = True
                self._slots[name] = _Assigned(guard, value, before)
        else:
            self._slots[name] = value

    def end_round(self, before_the_loop: Mapping[str, Value]) -> None:
        if not self._any_guarded:
            return
        for name, held in self._slots.items():
            is_new = type(held) is _Assigned and held is not before_the_loop.get(name)
            if is_new and held.loop is not self._state.guard:
                held.loop, held.merged = self._state.guard, _NOTHING

    def read(self, name: str) -> Value:
        held = self._slots[name]
        return self._read(name, held, self._state.guard) if type(held) is _Assigned else held

    def _read(self, name: str, held: Value, known: Guard) -> Value:
        if held is _NOTHING:
            raise Unfit
        if type(held) is not _Assigned:
            return held
        if held.loop is None or unmet(held.loop, known) != () or unmet(held.guard, known) == ():
            return self._merged(name, held, known)
        if held.merged is _NOTHING:
            held.merged = self._merged(name, held, held.loop)
        return held.merged

    def _merged(self, name: str, held: _Assigned, known: Guard) -> Value:
        missing = unmet(held.guard, known)
        if missing is None:
            return self._read(name, held.before, known)
        if not missing:
            return held.value
        if len(missing) == 1:
            known += tuple((test, not side) for test, side in missing)
        found = self._state.choice(missing, held.value, self._read(name, held.before, known))
        if is_temporary(name) and type(found) is Formula and found is not held.value:
            found.entry = Maybe(held.guard, held.value)
        return found
