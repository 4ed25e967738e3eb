"""The traced interpreter: random runs of a mechanism, as arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from dpcheck.interpret.lanes import Runs, groups, side_by_side
from dpcheck.interpret.limits import beyond_reach, deep_stack
from dpcheck.interpret.paths import Tree
from dpcheck.interpret.run import Lessons, Restart
from dpcheck.interpret.sampling import Sampler
from dpcheck.interpret.sealing import Strategy, Vocabulary
from dpcheck.interpret.shapes import Raised, Shape
from dpcheck.interpret.symbolic import compile_program
from dpcheck.interpret.terms import Floats
from dpcheck.interpret.walking import walk
from dpcheck.lang.tree import Program

T = TypeVar("T")

PILOT_RUNS = 16  # show how fast the tree grows
_BATCH_NUMBERS = 1 << 22  # lanes times the terms and cells of a run: tables of some 30 MB each
_BATCH_RANGE = 16, 1 << 16
_SAMPLING_WORK = 400_000  # steps spent on new paths before `sample_outputs` may stop: about 1 s


@dataclass(frozen=True)
class OutputGroup:
    """The runs with one shape of output. `holes` has a row for each run."""

    shape: Shape
    holes: Floats

    @property
    def count(self) -> int:
        return len(self.holes)


def frame_for(program: Program, private: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The mechanism's parameters, by name."""
    main = program.main
    return {**program.defaults(main), **arguments, main.parameters[0].name: private}


def until_settled(attempt: Callable[[], T], forget: Callable[[], None] = lambda: None) -> T:
    """Repeat `attempt` for as long as it learns lessons, of which a program has only so many."""
    with deep_stack():
        while True:
            try:
                return attempt()
            except Restart:
                forget()
            except (OverflowError, RecursionError) as error:
                raise beyond_reach(error) from None


def batch_size(tree: Tree) -> int:
    """How many lanes to hold at once."""
    forks = len(tree.nodes) - len(tree.leaves)
    terms = min(len(tree.vocabulary.terms), len(tree.vocabulary.terms) // (forks + 1) * 8 + 8)
    cells = max((len(leaf.cells) for leaf in tree.leaves), default=0)
    size = _BATCH_NUMBERS // (terms + cells + len(tree.vocabulary.families) + 1)
    return max(_BATCH_RANGE[0], min(size, _BATCH_RANGE[1]))


def affordable(
    tree: Tree, rng: np.random.Generator, least: int, most: int, work: int
) -> tuple[int, Floats]:
    """How many runs, from `least` to `most`, about `work` steps of growth will pay for.

    Also gives a column for each run of the first batch, with the samples of those already made.
    """
    samples, size, end = np.zeros((0, 0)), min(least, PILOT_RUNS), tree.work + work
    while True:
        before = tree.work
        runs = walk(tree, size, Sampler(rng), random=size, priced=False)
        samples = side_by_side(samples, runs.samples)
        done = samples.shape[1]
        if least >= most or len(tree.nodes) == 1:
            total = most
            break
        # A path that one run took alone counts as new, even if the other way had grown it; and
        # one more than that, as the next run may be the first to take a new one.
        lonely = int(np.count_nonzero(np.bincount(runs.leaf_of) == 1))
        per_path = tree.work // len(tree.leaves)
        spent = max(tree.work - before, lonely * per_path) + per_path
        total = max(least, min(most, done + max(end - tree.work, 0) * size // spent))
        size = min(total - done, 8 * done, batch_size(tree) - done)
        if total == most or size <= done // 2:
            break
    first = max(done, min(total, batch_size(tree)))
    return total, side_by_side(samples, np.zeros((0, first - done)))


def sample_outputs(
    program: Program,
    private: Any,
    arguments: Mapping[str, Any],
    *,
    runs: int,
    seed: int,
    deadline: float | None = None,
    min_runs: int | None = None,
) -> list[OutputGroup]:
    """The outputs of independent runs, by shape. Raises `LimitReached` if a run cannot finish.

    Where most runs take a path of their own, it makes as few as `min_runs`.
    """
    code, lessons = compile_program(program), Lessons()

    def attempt() -> list[OutputGroup]:
        tree = Tree(code, frame_for(program, private, arguments), Vocabulary(Strategy(), lessons))
        tree.deadline = deadline
        rng = np.random.default_rng(seed)
        left, given = affordable(tree, rng, min(min_runs or runs, runs), runs, _SAMPLING_WORK)
        found: dict[int, tuple[Shape, list[Floats]]] = {}
        while left:
            size = given.shape[1]
            _collect(walk(tree, size, Sampler(rng, given), random=size, priced=False), found)
            left -= size
            given = np.zeros((0, min(left, batch_size(tree))))
        return _by_shape(found)

    return until_settled(attempt)


def _collect(runs: Runs, found: dict[int, tuple[Shape, list[Floats]]]) -> None:
    for lanes in groups(runs.keys):
        first = int(lanes[0])
        key = int(runs.keys[first])
        if key not in found:
            found[key] = runs.shape(first), []
        places = np.flatnonzero(runs.holes[:, first] & (not isinstance(found[key][0], Raised)))
        found[key][1].append(runs.values[np.ix_(places, lanes)].T)


def _by_shape(found: dict[int, tuple[Shape, list[Floats]]]) -> list[OutputGroup]:
    """Shapes that Python holds equal, such as 1 and True, make one group."""
    parts: dict[Shape, list[Floats]] = {}
    for shape, tables in found.values():
        parts.setdefault(shape, []).extend(tables)
    return [OutputGroup(shape, np.concatenate(tables)) for shape, tables in parts.items()]
