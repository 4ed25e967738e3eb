"""The random traces of one input. The kernel draws them itself, in batches that a seed repeats."""

from dataclasses import dataclass

import numpy as np

from dpcheck.traces.batch.random_runs import affordable, batch_size
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import Runs, joined_runs
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.symbolic.paths import Tree


@dataclass(frozen=True)
class TraceSchedule:
    """`total` traces, of which a test must cover the `least`. `walks` make up the first batch."""

    seed: int
    least: int
    total: int
    walks: tuple[int, ...]

    @property
    def batches(self) -> int:
        return -(-self.total // sum(self.walks))

    def batch(self, tree: Tree, place: int) -> Runs:
        """One batch, which is the same each time."""
        rng, size = np.random.default_rng((self.seed, place)), sum(self.walks)
        counts = (min(size, self.total - place * size),) if place else self.walks
        return joined_runs(*(walk(tree, each, NoiseSource(rng), random=each) for each in counts))


def scheduled(
    tree: Tree, seed: int, least: int, most: int, work: int
) -> tuple[TraceSchedule, Runs]:
    """As many traces, from `least` to `most`, as `work` pays for; and their first batch."""
    rng = np.random.default_rng((seed, 0))
    if len(tree.nodes) == len(tree.leaves) == 1:  # without forks, no run takes any work
        total, walks, more = most, list[Runs](), min(most, batch_size(tree))
    else:
        total, walks, more = affordable(tree, rng, least, most, work, priced=True)
    if more:
        walks.append(walk(tree, more, NoiseSource(rng), random=more))
    return TraceSchedule(seed, least, total, tuple(map(len, walks))), joined_runs(*walks)
