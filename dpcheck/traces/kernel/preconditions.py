"""Tells a pair that the mechanism does not accept from one on which failing is an output."""

import copy

import numpy as np

from dpcheck.constants import Cutoff, Skips
from dpcheck.core.forms import Program
from dpcheck.core.operations import Value
from dpcheck.core.run import run
from dpcheck.errors import InternalError
from dpcheck.privacy.families import COIN, family_of
from dpcheck.traces.kernel.rulings import Excluded
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.shapes import Raised
from dpcheck.traces.symbolic.accidents import ACCIDENTS
from dpcheck.traces.symbolic.draws import draw
from dpcheck.traces.symbolic.noisy import choose
from dpcheck.traces.symbolic.paths import Leaf, Node, Tree
from dpcheck.traces.symbolic.run import PIN, Exemptions, Frame, Run, Site, until_settled
from dpcheck.traces.symbolic.vocabulary import APART, Strategy, Vocabulary
from dpcheck.traces.terms import Kind

# So many paths are followed to see what a test depends on.
_MOST_PATHS = Cutoff(64, "pairs refused for their size, though not every path was followed")
_NOWHERE = Site(number=-1, line=0)
_SOMETHING_ELSE = "\0"  # what a string might have been


class RefusedForSize(Excluded):
    """One input is refused for its size alone. Its neighbour is not, or not by that line."""


def exclusion(pair: TreePair, private: str) -> Excluded | None:
    """Why the pair says nothing, if so. `private` names the private parameter."""
    left, right = _always_raised(pair.left), _always_raised(pair.right)
    if left and left == right and all(map(_has_one_message, (pair.left, pair.right))):
        return Excluded("left", left)
    if left and _tests_size_alone(left, pair.left, pair.right, private, pair.skips):
        return RefusedForSize("left", left, pair.skips)
    if right and _tests_size_alone(right, pair.right, pair.left, private, pair.skips):
        return RefusedForSize("right", right, pair.skips)
    return None


def _has_one_message(tree: Tree) -> bool:
    return len(tree.nodes) == 1 and not tree.leaves[0].terms


def confirm_crash(program: Program, tree: Tree) -> None:
    """A crash that no noise decides must also happen in a plain run. If not, the fault is ours."""
    marked = PIN in tree.arguments or APART in tree.arguments
    raised = _always_raised(tree) if len(tree.nodes) == 1 and not marked else None
    if raised is not None and not raised.deliberate:
        try:
            run(program, copy.deepcopy(dict(tree.arguments)), np.random.default_rng(0))
        except ACCIDENTS:
            return
        raise InternalError(f"the tester met {raised}, which a plain run does not")


def _always_raised(tree: Tree) -> Raised | None:
    raised = {leaf.raised for leaf in tree.leaves}
    return raised.pop() if len(raised) == 1 else None


def _tests_size_alone(
    raised: Raised, failing: Tree, other: Tree, private: str, skips: Skips
) -> bool:
    """Whether every input of the one size is refused, and none of the other size at that line.

    The message must not hold its values, and they must not choose between ways to refuse it.
    """
    if not raised.deliberate:
        return False
    leaves, complete = _ends_for_any_values(failing, private)
    if not complete or not all(leaf.raised and leaf.raised.deliberate for leaf in leaves):
        return False
    here = [leaf for leaf in leaves if leaf.raised and leaf.raised.line == raised.line]
    if any(leaf.terms or leaf.raised != raised for leaf in here):
        return False
    others, complete = _ends_for_any_values(other, private)
    ours, theirs = ({x.raised.line for x in each if x.raised} for each in (leaves, others))
    if ours - theirs != {raised.line}:
        return False
    skips.add(_MOST_PATHS, not complete)
    return True


def _ends_for_any_values(tree: Tree, private: str) -> tuple[list[Leaf], bool]:
    """How runs end when the values in the private input are unknown; and whether that is all."""
    exemptions = Exemptions()

    def code(run: Run, frame: Frame) -> Value:
        return tree.code(run, {**frame, private: _unknown(run, frame[private])})

    def attempt() -> tuple[list[Leaf], bool]:
        blind = Tree(code, tree.arguments, Vocabulary(Strategy(), exemptions))
        blind.deadline = tree.deadline
        blind.vocabulary.most_steps = tree.vocabulary.most_steps
        blind.vocabulary.most_cells = tree.vocabulary.most_cells
        tried: set[tuple[Node, float]] = set()
        end: tuple[Node, float] | None = blind.top, 0.0
        while end and len(tried) < _MOST_PATHS.at:
            tried.add(end)
            blind.descend(lambda node: None if node.leaf else 1.0, end, grow=True, detour=True)
            end = next((end for end in blind.frontier() if end not in tried), None)
        forks = [node for node in blind.nodes if node.test is not None]
        complete = all(n.test and n.test.kind is Kind.BOOL and len(n.children) == 2 for n in forks)
        return blind.leaves, complete and bool(blind.leaves)

    return until_settled(attempt)


def _unknown(run: Run, value: object) -> Value:
    """`value` with its lengths kept, and an unknown for each scalar."""
    if isinstance(value, dict):
        return {_unknown(run, key): _unknown(run, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_unknown(run, item) for item in value)
    if type(value) in (int, float):
        noise = "geometric" if type(value) is int else "laplace"
        return draw(run, _NOWHERE, family_of(noise, "scale"), 0, 1)
    coin = draw(run, _NOWHERE, COIN, None, 0.5)
    return coin if type(value) is bool else choose(coin, value, _SOMETHING_ELSE)
