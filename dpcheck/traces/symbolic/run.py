"""One symbolic run: its forks, and the merging of the two arms of a branch into one state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from dpcheck.constants import Neutral
from dpcheck.core.limits import deep_stack
from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.traces.limits import (
    MAX_MERGE_STEPS,
    LimitReached,
    check_deadline,
)
from dpcheck.traces.symbolic.accidents import ACCIDENTS, own_faults, require_accident
from dpcheck.traces.symbolic.noisy import Noisy, Unmergeable, choose

T = TypeVar("T")
Frame = dict[str, Value]
Arm = Callable[["Run", Frame], Value]
_Journal = dict[int, tuple[Value, Value]]  # each list or dict that was changed, with its contents

_STEPS_BETWEEN_CHECKS: Neutral[int] = 512


class Site(NamedTuple):
    """A branch or a draw in the source. They are numbered as the program is compiled."""

    number: int
    line: int
    pure_noise: bool = False  # a draw whose centre is written as 0


@dataclass(frozen=True)
class Pin:
    """Fixes one coin: the `bernoulli` at `site`, after `skip` calls, gives `side`.

    If its bias is not `bias` that time, it is tossed as usual.
    """

    site: Site
    skip: int
    bias: Value
    side: bool


PIN = "@pin"  # its name among the arguments of a run


class Restart(BaseException):
    """`Exemptions` has changed, so every tree that was built under it is stale."""


class Deliberate(Exception):
    """An `assert` failed or a `raise` ran. Its arguments are the kind, the message and the line."""


@dataclass
class Exemptions:
    """The places where earlier runs showed that a merge or a rewrite cannot be. It only grows."""

    unmergeable: set[Site] = field(default_factory=set)
    not_coins: set[Site] = field(default_factory=set)  # draws that are used more than once
    not_lumped: set[Site] = field(default_factory=set)  # coins that are used more than once

    def copy(self) -> "Exemptions":
        return Exemptions(set(self.unmergeable), set(self.not_coins), set(self.not_lumped))


class Run:
    """The state of a run, beside its frames. `decide` says which way each fork goes."""

    def __init__(
        self,
        decide: Callable[[Noisy, bool], Value],
        exemptions: Exemptions,
        *,
        merges: bool,
        max_steps: int,
        deadline: float | None,
    ) -> None:
        self.decide, self.exemptions, self.merges = decide, exemptions, merges
        self.max_steps, self.deadline = max_steps, deadline
        self.line = 0
        self.site: Site | None = None  # of the branch that is forking
        self.item: Value = None  # that the innermost loop is at
        self.steps = 0
        self.forks = 0
        self.depth = 0
        self.merged_lines: set[int] = set()
        self.indices: list[Noisy] = []
        self.pin: Pin | None = None
        self.tosses = 0  # at the site of the pin
        self.coins: list[tuple[Site, Value, Value]] = []  # each call's site, bias and item
        self.lost: dict[str, Site] = {}  # variables on which two arms could not agree
        self.merging: list[tuple[Site, int, _Journal]] = []  # the arms that are being tried

    def tick(self) -> None:
        """Count one round of a loop, or one call."""
        self.steps += 1
        if self.steps % _STEPS_BETWEEN_CHECKS:
            return
        check_deadline(self.deadline)
        if self.merging and self.steps - self.merging[0][1] > MAX_MERGE_STEPS:
            self.never_merge(self.merging[0][0])
        if self.steps > self.max_steps:
            raise LimitReached(
                f"a loop near line {self.line} may never end: it passed {self.max_steps:,} steps"
            )

    def fork(self, value: Noisy, *, guard: bool = False) -> Value:
        """The value of `value` on this path. A `guard` only asks whether an operation raises."""
        if self.merging:
            self.never_merge(self.merging[-1][0])
        self.forks += 1
        value.known = self.decide(value, guard)
        return value.known

    def pinned(self, site: Site, bias: Value) -> bool | None:
        """The side that this call of `bernoulli` must give, if any."""
        self.coins.append((site, bias, self.item))
        if self.pin is None or self.pin.site != site:
            return None
        if self.merging:  # where a call is made for some noise only, and so cannot be counted
            self.never_merge(self.merging[-1][0])
        self.tosses += 1
        self.forks += 1  # so that no memo stands in for a call
        due = self.tosses == self.pin.skip + 1 and type(bias) is not Noisy
        return self.pin.side if due and bias == self.pin.bias else None

    def never_merge(self, site: Site) -> None:
        self.exemptions.unmergeable.add(site)
        raise Restart

    def touch(self, container: Value) -> None:
        """Announce a change to a list or a dict."""
        if self.merging and isinstance(container, list | dict):
            journal = self.merging[-1][2]
            if id(container) not in journal:
                journal[id(container)] = container, container.copy()

    def branch(
        self, test: Noisy, site: Site, frame: Frame, if_true: Arm, if_false: Arm, at_hand: bool
    ) -> Value:
        """Run both arms and merge what they did, or else fork and run one.

        Arms that are `at_hand` only give a value, so that there is nothing else to merge.
        """
        if not self.merges or site in self.exemptions.unmergeable:
            self.line, self.site = site.line or self.line, site
            arm = if_true if test else if_false
            self.site = None
            return arm(self, frame)
        self.merged_lines.add(site.line or self.line)
        if at_hand:
            try:
                return choose(test, if_true(self, frame), if_false(self, frame))
            except Unmergeable:
                self.never_merge(site)
        # What an arm takes from an iterator cannot be put back, so the arms do not get any.
        held = {name: value for name, value in frame.items() if hasattr(value, "__next__")}
        self.lost.update(dict.fromkeys(held, site))
        shared = {name: value for name, value in frame.items() if name not in held}
        frames = shared, dict(shared)
        first, first_changes = self._try(site, if_true, frames[0])
        second, second_changes = self._try(site, if_false, frames[1])
        try:
            self._merge_containers(test, first_changes, second_changes)
            result = choose(test, first, second)
        except Unmergeable:
            self.never_merge(site)
        self._merge_frames(test, site, frame, *frames)
        frame.update({name: held[name] for name in held.keys() - {*frames[0], *frames[1]}})
        return result

    def _try(self, site: Site, arm: Arm, frame: Frame) -> tuple[Value, _Journal]:
        """Run an arm, undo its changes to lists and dicts, and return them."""
        journal: _Journal = {}
        self.merging.append((site, self.steps, journal))
        try:
            result = arm(self, frame)
        except (*ACCIDENTS, Deliberate, LimitReached) as error:
            if not isinstance(error, Deliberate | LimitReached | RecursionError | InputError):
                require_accident(error)
            check_deadline(self.deadline)
            self.never_merge(site)
        self.merging.pop()
        changes = {key: (item, item.copy()) for key, (item, _) in journal.items()}
        for container, before in journal.values():
            _refill(container, before)
        return result, changes

    def _merge_containers(self, test: Noisy, first: _Journal, second: _Journal) -> None:
        for key, (container, _) in (first | second).items():
            one, other = (arm[key][1] if key in arm else container for arm in (first, second))
            if len(one) != len(other) or (isinstance(one, dict) and list(one) != list(other)):
                raise Unmergeable
            merged = one.copy()
            for place in one if isinstance(one, dict) else range(len(one)):
                if one[place] is not other[place]:
                    merged[place] = choose(test, one[place], other[place])
            self.touch(container)
            _refill(container, merged)

    def _merge_frames(
        self, test: Noisy, site: Site, frame: Frame, one: Frame, other: Frame
    ) -> None:
        frame.clear()
        for name in one | other:
            try:
                same = one[name] is other[name]
                frame[name] = one[name] if same else choose(test, one[name], other[name])
            except (KeyError, Unmergeable):
                self.lost[name] = site  # which matters only if it is read


def _refill(container: Value, contents: Value) -> None:
    if isinstance(container, list):
        container[:] = contents
    elif list(container) == list(contents):
        container.update(contents)  # a loop over the dict may be under way
    else:
        container.clear()
        container.update(contents)


def until_settled(attempt: Callable[[], T], forget: Callable[[], None] = lambda: None) -> T:
    """Repeat `attempt` for as long as it adds exemptions, of which a program has only so many."""
    with deep_stack(), own_faults():
        while True:
            try:
                return attempt()
            except Restart:
                forget()
