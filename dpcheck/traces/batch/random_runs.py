"""The traced interpreter: random runs of a mechanism, as arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dpcheck.constants import Coverage, Neutral, T
from dpcheck.core.forms import Program
from dpcheck.core.operations import Value
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import Runs, groups, side_by_side
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.shapes import Raised, Shape
from dpcheck.traces.symbolic.compiler import compile_program, frame_for
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import Exemptions, until_settled
from dpcheck.traces.symbolic.vocabulary import Strategy, Vocabulary
from dpcheck.traces.terms import Floats

PILOT_RUNS: Coverage[int] = 16  # show how fast the tree grows
# Traces times the terms and cells of a run: tables of some 30 MB each.
_BATCH_NUMBERS: Neutral[int] = 1 << 22
_BATCH_RANGE: Neutral[tuple[int, ...]] = 16, 1 << 16
_KEPT_NODES: Neutral[int] = 100_000
_NODES_PER_TREE: Neutral[int] = 5_000  # a tree without forks may still have many terms


@dataclass(frozen=True)
class OutputGroup:
    """The runs with one shape of output. `holes` has a row for each run."""

    shape: Shape
    holes: Floats

    @property
    def count(self) -> int:
        return len(self.holes)


def batch_size(tree: Tree) -> int:
    """How many traces to hold at once."""
    forks = len(tree.nodes) - len(tree.leaves)
    terms = min(len(tree.vocabulary.terms), len(tree.vocabulary.terms) // (forks + 1) * 8 + 8)
    cells = max((len(leaf.cells) for leaf in tree.leaves), default=0)
    size = _BATCH_NUMBERS // (terms + cells + len(tree.vocabulary.families) + 1)
    return max(_BATCH_RANGE[0], min(size, _BATCH_RANGE[1]))


def affordable(
    tree: Tree, rng: np.random.Generator, least: int, most: int, work: int, *, priced: bool
) -> tuple[int, list[Runs], int]:
    """How many runs, from `least` to `most`, about `work` steps of growth will pay for.

    Also gives the walks that it made to find out, and how many more runs fill the first batch.
    """
    walks: list[Runs] = []
    done, size, end = 0, min(least, PILOT_RUNS), tree.work + work
    while True:
        before = tree.work
        walks.append(walk(tree, size, NoiseSource(rng), random=size, priced=priced))
        done += size
        if least >= most or len(tree.nodes) == 1:
            total = most
            break
        # A path that one run took alone counts as new, even if the other way had grown it; and
        # one more than that, as the next run may be the first to take a new one.
        lonely = int(np.count_nonzero(np.bincount(walks[-1].leaf_of) == 1))
        per_path = tree.work // len(tree.leaves)
        spent = max(tree.work - before, lonely * per_path) + per_path
        total = max(least, min(most, done + max(end - tree.work, 0) * size // spent))
        size = min(total - done, 8 * done, batch_size(tree) - done)
        if total == most or size <= done // 2:
            break
    return max(total, done), walks, max(min(total, batch_size(tree)) - done, 0)


class OutputSampler:
    """Random runs of a mechanism. It keeps the paths of its last few inputs for the next call."""

    def __init__(
        self, program: Program, arguments: Mapping[str, object], deadline: float | None = None
    ) -> None:
        self.program, self._arguments, self._deadline = program, arguments, deadline
        self._code, self._exemptions = compile_program(program), Exemptions()
        self._trees: dict[str, Tree] = {}
        self.work = 0  # the steps spent on new paths

    def sample(
        self, private: object, *, runs: int, seed: int, work: int | None = None
    ) -> list[OutputGroup]:
        """The outputs of independent runs, by shape. Raises `LimitReached` if a run cannot finish.

        Given `work`, it makes only as many runs as about so many steps on new paths pay for.
        """

        def attempt() -> list[OutputGroup]:
            tree, rng = self._tree(private), np.random.default_rng(seed)
            before, least = tree.work, runs if work is None else min(PILOT_RUNS, runs)
            left, walks, more = affordable(tree, rng, least, runs, work or 0, priced=False)
            given = side_by_side(*(each.samples for each in walks), np.zeros((0, more)))
            found: dict[int, tuple[Shape, list[Floats]]] = {}
            while left:
                size = given.shape[1]
                _collect(
                    walk(tree, size, NoiseSource(rng, given), random=size, priced=False), found
                )
                left -= size
                given = np.zeros((0, min(left, batch_size(tree))))
            self.work += tree.work - before
            return _by_shape(found)

        return until_settled(attempt, self._trees.clear)

    def on_paths(self, inputs: Iterable[object], read: Callable[[list[Tree]], T]) -> T:
        """What `read` makes of the trees of these inputs, which it may grow."""
        return until_settled(lambda: read([*map(self._tree, inputs)]), self._trees.clear)

    def frame(self, private: object) -> dict[str, Value]:
        return frame_for(self.program, private, self._arguments)

    def _tree(self, private: object) -> Tree:
        tree = self._trees.pop(repr(private), None)
        if tree is None:
            tree = Tree(self._code, self.frame(private), Vocabulary(Strategy(), self._exemptions))
            tree.deadline = self._deadline
        while sum(len(kept.nodes) + _NODES_PER_TREE for kept in self._trees.values()) > _KEPT_NODES:
            del self._trees[next(iter(self._trees))]
        self._trees[repr(private)] = tree
        return tree


def _collect(runs: Runs, found: dict[int, tuple[Shape, list[Floats]]]) -> None:
    by_leaf = all(leaf.has_one_shape for leaf in runs.leaves)
    for columns in groups(runs.leaf_of if by_leaf else runs.keys):
        first = int(columns[0])
        key = int(runs.keys[first])
        if key not in found:
            found[key] = runs.shape(first), []
        places = np.flatnonzero(runs.holes[:, first] & (not isinstance(found[key][0], Raised)))
        found[key][1].append(runs.values[places[:, None], columns].T)


def _by_shape(found: dict[int, tuple[Shape, list[Floats]]]) -> list[OutputGroup]:
    """Shapes that Python holds equal, such as 1 and True, make one group."""
    parts: dict[Shape, list[Floats]] = {}
    for shape, tables in found.values():
        parts.setdefault(shape, []).extend(tables)
    return [OutputGroup(shape, np.concatenate(tables)) for shape, tables in parts.items()]
