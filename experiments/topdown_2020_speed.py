"""CPU time of a run down to blocks: the embedded 2020 TopDown beside the Redistricting release.

    python experiments/topdown_2020_speed.py DAS_2020 perry-county-2010-ppmf.csv

Each draws its own exact noise at the production budget. A run goes from the histograms to the
protected counts, the spine included. Imports, compiling and the reading of the files are left out
of both.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

from das_adapter.config.production import production_config
from das_adapter.job import prepare_whole
from das_adapter.releases.child import guarded
from das_adapter.topdown.v2020.embedded import Embedded
from das_adapter.topdown.v2020.plan import make_plan

LEAST_RATIO = 100


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("das_home", type=Path, help="a checkout of the Redistricting release")
    parser.add_argument("data", type=Path, help="a PPMF, or P.L. 94-171 files")
    parser.add_argument("--runs", type=int, default=10, help="of the embedded TopDown, each time")
    options = parser.parse_args()
    job = prepare_whole(das_home=options.das_home, data=options.data)
    census, release = job.census, job.release
    config = production_config(census)
    assert release is not None
    print(census)

    def embedded() -> None:
        Embedded(census, make_plan(census, config)).run(job.replacement, None)

    embedded()  # loads the compiled loops
    times = [seconds(embedded) for _ in range(options.runs)]
    own = seconds(
        lambda: release.engine(census, job.config).run(job.original, None),
        lambda: guarded(release).call(time.process_time) + time.process_time(),
    )
    times += [seconds(embedded) for _ in range(options.runs)]  # so that both meet the same load
    ours, engine = statistics.mean(times), Embedded(census, make_plan(census, config))
    again = statistics.mean(seconds(lambda: engine.run(job.replacement, None)) for _ in times)
    print(f"{job.engine.description}: {own:.1f} s")
    print(f"embedded: {ours:.3f} s (slowest of {len(times)}: {max(times):.3f} s)")
    print(f"a further run on the same plan, as in the trials: {again:.3f} s")
    print(f"{own / ours:.0f} times cheaper")
    return int(own / ours < LEAST_RATIO)


if __name__ == "__main__":
    raise SystemExit(main())
