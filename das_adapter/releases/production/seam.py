"""The engine's measuring, inside a guarded process: a unit's calls, and the answers it keeps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from das_adapter.core_mechanism import Budget, Noise
from das_adapter.progress import MEASURING
from das_adapter.releases.later import seam
from das_adapter.releases.release import ReleaseError, SwapError
from das_adapter.releases.tally import tick
from das_adapter.seeding import stream


class Call(NamedTuple):
    """One call of the mechanism, by the release's names for the unit and the query."""

    unit: str
    query: str
    budget: Budget
    sensitivity: float
    cells: int
    variance: float


@dataclass
class Measurer:
    """Takes the place of the engine's `makeDPNode`, and travels in its tasks to the workers.

    It adds each unit's calls to `ledger`, a list or a Spark accumulator. Under a `seed`, each unit
    has a stream of its own, so that the noise does not depend on which worker drew it.
    """

    engine: Any
    noise: Noise
    seed: int | None
    ledger: Any

    def __call__(self, node: Any) -> Any:
        rng = None if self.seed is None else stream(self.seed, "unit", *node.geocode.encode())
        with seam.tapped(self.noise, rng) as answers:
            node = type(self.engine).makeDPNode(self.engine, node)
        queries = [*node.dp_queries.values(), *node.unit_dp_queries.values()]
        kept = [query for query in queries if not _is_blank(query.unzipDPanswer())]
        if len(kept) != len(answers) or not all(map(seam.holds, kept, answers)):
            raise SwapError(
                f"the {len(kept)} answers that the engine kept for its unit {node.geocode or 'US'} "
                f"are not those of the {len(answers)} calls of {self.noise.name}: it has noise "
                "from elsewhere"
            )
        if any(answer.variance == 0 for answer in answers):
            raise ReleaseError(
                f"the noise of {self.noise.name} has variance 0 at level {node.geolevel}, and the "
                "DAS weights each query by 1 / variance; lower the budget"
            )
        self.ledger += [
            Call(node.geocode, query.name, budget, sensitivity, noisy.size, variance)
            for query, (budget, sensitivity, noisy, variance) in zip(kept, answers, strict=True)
        ]
        tick(MEASURING)
        return node


def _is_blank(query: Any) -> bool:
    """A unit with no budget gets answers that say nothing, and no call."""
    return bool(np.isnan(query.DPanswer).all())
