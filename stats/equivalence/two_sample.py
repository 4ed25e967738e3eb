"""`compare`: do two sets of runs come from one distribution?"""

import math
import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from html import escape
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stats.equivalence.effects import CellGap, largest_gaps
from stats.equivalence.permutation import (
    MAX_PERMUTATIONS,
    MIN_RUNS,
    check_sizes,
    least_p_value,
    permutation_test,
)
from stats.equivalence.pooled import TILE_VALUES, Pooled
from stats.equivalence.second_opinion import check_samples, hyppo_p_value, parse_test
from stats.errors import InputError
from stats.runs.read import Source, read_pair

DEFAULT_ALPHA = 0.01
DEFAULT_PERMUTATIONS = 1999
PLACES_SHOWN = 5
_EXTREME_SPLITS_AT_ALPHA = 20  # by default, so that chance in the permutations hardly matters


@dataclass(frozen=True)
class Comparison:
    """`p_value` is corrected over mean, spread and energy, whose own p-values are in `tests`.

    A second opinion is in `tests` too, under its name, and does not decide the verdict. Without
    `power`, no data of these sizes could have given a p-value as low as `alpha`.
    """

    verdict: Literal["different", "no-difference-found"]
    p_value: float
    tests: dict[str, float]
    alpha: float
    power: bool
    differences: dict[str, CellGap]
    runs: tuple[int, int]
    cells: int
    varying_cells: int
    permutations: int
    seed: int
    notes: tuple[str, ...]

    @property
    def exit_code(self) -> int:
        """1 for a difference, 3 for a test that could not have found one, otherwise 0."""
        return 1 if self.verdict == "different" else 0 if self.power else 3

    def to_json(self) -> dict[str, Any]:
        places = [{"cell": name, **asdict(gap)} for name, gap in self.differences.items()]
        lists = {"runs": list(self.runs), "notes": list(self.notes), "differences": places}
        return {"format_version": 1, **asdict(self), **lists}

    def __str__(self) -> str:
        lines = [
            f"{self.verdict}: p = {self.p_value:.3g} at alpha {self.alpha:g}",
            *(f"  {name:<14}p = {p_value:.3g}" for name, p_value in self.tests.items()),
            f"  {self.runs[0]:,} + {self.runs[1]:,} runs, {self.varying_cells:,} of "
            f"{self.cells:,} cells vary, {self.permutations:,} permutations, seed {self.seed}",
            *(
                f"  differs at {name}: {gap.statistic} {gap.first:.6g} against {gap.second:.6g}"
                for name, gap in self.differences.items()
            ),
        ]
        if not self.power:
            lines.append("These are too few runs or permutations ever to reach alpha.")
        elif self.verdict != "different":
            lines.append("Finding no difference does not show that the two are equivalent.")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def compare(
    first: Source,
    second: Source,
    *,
    alpha: float = DEFAULT_ALPHA,
    permutations: int | None = None,
    test: str | None = None,
    seed: int | None = None,
) -> Comparison:
    """Compare two sets of runs: arrays with a row for each run, or the paths of files of them.

    The verdict is "different" if the corrected p-value is at most `alpha`. `test` adds a second
    opinion, as in "hyppo:Energy". Raises `stats.errors.InputError` on bad input.
    """
    if not 1 / MAX_PERMUTATIONS <= alpha < 1:
        raise InputError(
            f"alpha must be at least {1 / MAX_PERMUTATIONS:g} and under 1, not {alpha}"
        )
    if permutations is None:
        wanted = math.ceil(_EXTREME_SPLITS_AT_ALPHA / alpha) - 1
        permutations = min(max(DEFAULT_PERMUTATIONS, wanted), MAX_PERMUTATIONS)
    check_sizes(MIN_RUNS, permutations)
    if seed is not None and seed < 0:
        raise InputError(f"the seed must not be negative, and is {seed}")
    test = None if test is None else parse_test(test)
    left, right = read_pair(first, second)
    one, other, names = left.values, right.values, left.names or right.names
    if test:
        check_samples(test, len(one), len(other))

    def blocks() -> Iterator[NDArray[Any]]:
        step = max(TILE_VALUES // (len(one) + len(other)), 1)
        for start in range(0, one.shape[1], step):
            yield np.concatenate([one[:, start : start + step], other[:, start : start + step]])

    seed = secrets.randbits(32) if seed is None else seed
    rng = np.random.default_rng(seed)
    pooled = Pooled(blocks, len(one), len(other))
    p_values = permutation_test(pooled, permutations, rng)
    opinion = {test: hyppo_p_value(test, pooled, permutations, rng)} if test else {}
    different = p_values.joint <= alpha
    gaps = largest_gaps(blocks, len(one), PLACES_SHOWN) if different else []
    reachable = max(least_p_value(len(one), len(other)), 1 / (1 + permutations)) <= alpha
    return Comparison(
        verdict="different" if different else "no-difference-found",
        p_value=p_values.joint,
        tests=p_values.tests | opinion,
        alpha=alpha,
        power=reachable or different,
        differences={names[g.column] if names else f"column {g.column + 1}": g for g in gaps},
        runs=(len(one), len(other)),
        cells=one.shape[1],
        varying_cells=pooled.cells,
        permutations=permutations,
        seed=seed,
        notes=left.notes + right.notes,
    )
