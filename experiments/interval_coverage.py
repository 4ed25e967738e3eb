"""How often `das intervals` holds the true count, and what it costs beside its runs.

    python experiments/interval_coverage.py alaska-2000-blocks.csv.gz --seeds 3

For each seed the data is protected at the 2020 production budget, and 90% intervals are made from
the protected counts alone. Coverage is given by level and by the size of the published count, which
is what a reader knows. Counts that are zero both as published and in truth are left out, since
nearly all are, and every interval holds them. Imports and compiling are left out of the cost.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyarrow as pa

from das_adapter import run
from das_adapter.accuracy.geographies import levels_of
from das_adapter.accuracy.measures import SIZES, by_size
from das_adapter.audit.text import table
from das_adapter.census.model import Census
from das_adapter.census.tables import queries_of
from das_adapter.topdown.v2020.embedded import Embedded
from das_adapter.uncertainty.errors import measure_errors
from das_adapter.uncertainty.intervals import estimate_intervals

MOST_RATIO = 1.3
TOTALS = "totals"


def timed_intervals(protected: Path, out: Path, seed: int) -> tuple[pa.Table, float, float]:
    """The intervals, their CPU seconds, and the part of those that TopDown took."""
    in_runs, one_run = [], Embedded.run

    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        made = one_run(*arguments)
        in_runs.append(time.process_time() - start)
        return made

    with mock.patch.object(Embedded, "run", timed):
        start = time.process_time()
        result = estimate_intervals(data=protected, out=out, seed=seed, jobs=1)
        whole = time.process_time() - start
    return result.table(), whole, sum(in_runs)


def held(census: Census, intervals: pa.Table) -> Iterator[tuple[str, str, np.ndarray]]:
    """For each level, and each size or the totals, whether each interval holds the truth."""
    queries = queries_of(census)
    queries, start = queries.only([name for name in queries.names if name < "P005"]), 0
    for level in levels_of(census):
        true = level.members @ queries.answer(census.histograms)
        rows, start = intervals.slice(start, true.size), start + true.size
        count, low, high = (
            rows[n].to_numpy().reshape(true.shape) for n in ("count", "low", "high")
        )
        holds = (low <= true) & (true <= high)
        yield level.name, TOTALS, holds[:, 0]
        for size, own in by_size(count):
            yield level.name, size, holds[own & ((count > 0) | (true > 0))]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="true counts, down to blocks")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    found, errors, seconds = defaultdict(list), defaultdict(list), np.zeros(2)
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            protected = Path(folder, "protected")
            census = run(data=options.data, algorithm=2020, seed=seed, jobs=1, out=protected).census
            intervals, *cost = timed_intervals(protected, Path(folder, "intervals"), seed)
            for level, own in measure_errors(data=options.data, protected=protected).totals.items():
                errors[level].append(own.mean_absolute_error)
        seconds += cost
        for level, size, holds in held(census, intervals):
            found[level, size] += holds.tolist()
    columns = [TOTALS, *SIZES]
    rows = [["level", "error of a total", *columns]]
    for level in (each.name for each in census.levels[1:]):
        shares = (found[level, column] for column in columns)
        cells = [f"{np.mean(own):.0%} of {len(own):,}" if own else "" for own in shares]
        rows.append([level, f"{np.mean(errors[level]):.1f}", *cells])
    print(*table(rows), sep="\n")
    whole, in_runs = seconds / options.seeds
    print(f"{whole:.1f} CPU seconds, of which {in_runs:.1f} in runs: {whole / in_runs:.2f} times")
    return int(whole > MOST_RATIO * in_runs)


if __name__ == "__main__":
    raise SystemExit(main())
