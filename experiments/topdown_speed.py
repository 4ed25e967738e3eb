"""CPU time of one embedded run at the paper's size, beside the Bureau's code without Spark.

    python experiments/topdown_speed.py

Both use the operating system's randomness: ours the extracted exact mechanism, the Bureau's its
own. The Bureau's is run where DAS_E2E_HOME names a checkout of the 2018 release.
"""

import os
import resource
import statistics
import time
from dataclasses import astuple

from das_adapter.census.model import Census
from das_adapter.census.synthetic import PAPER, Size, synthetic_census
from das_adapter.config import builtin_config
from das_adapter.core_mechanism import Extracted
from das_adapter.releases import recognise
from das_adapter.releases.child import guarded
from das_adapter.topdown.plan import make_plan
from das_adapter.topdown.v2018.embedded import Embedded
from extract import to_python

TENFOLD = Size(*(10 * count for count in astuple(PAPER)))


def embedded_seconds(census: Census, runs: int) -> float:
    """The mean of `runs` runs, after one that loads the compiled loops."""
    noise = Extracted(to_python("dpcheck.mechanisms.das:das_core"), "das_core")
    engine = Embedded(census, make_plan(census, builtin_config(census)))
    engine.run(noise, None)
    times = []
    for _ in range(runs):
        start = time.process_time()
        engine.run(noise, None)
        times.append(time.process_time() - start)
    mean, peak = statistics.mean(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"embedded, {sum(level.size for level in census.levels):,} units: {mean:.3f} s a run "
        f"(slowest of {runs}: {max(times):.3f} s); the process peaked at {peak:.0f} MB"
    )
    return mean


def bureau_seconds(home: str, census: Census) -> float:
    """One run, in the guarded process and in this one, which passes the noise between them."""
    release, config = recognise(home), builtin_config(census)
    engine, noise, child = (
        release.engine(census, config),
        release.original(config),
        guarded(release),
    )
    start = child.call(time.process_time) + time.process_time()
    engine.run(noise, None)
    seconds: float = child.call(time.process_time) + time.process_time() - start
    print(f"{engine.description}: {seconds:.1f} s a run")
    return seconds


def main() -> None:
    census = synthetic_census(PAPER)
    ours = embedded_seconds(census, 100)
    tenfold = embedded_seconds(synthetic_census(TENFOLD), 20)
    print(f"ten times the units take {tenfold / ours:.1f} times as long")
    if home := os.environ.get("DAS_E2E_HOME"):
        print(f"the embedded run is {bureau_seconds(home, census) / ours:,.0f} times cheaper")


if __name__ == "__main__":
    main()
