"""Our three statistics together against one of hyppo's permutation tests, in CPU seconds.

    python experiments/statistics_speed.py

Both get the same 500 + 500 runs of 20,000 cells of geometric noise, 1,000 permutations and one
thread. Ours is the whole of `stats.compare`. Imports and hyppo's compilation are left out.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from hyppo.ksample import Energy
from threadpoolctl import threadpool_limits

from stats import Comparison, compare

TARGET = 40
REPEATS = 3


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    answer = work()
    return time.process_time() - start, answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--cells", type=int, default=20_000)
    parser.add_argument("--permutations", type=int, default=1000)
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    shape = (2, options.runs, options.cells)
    first, second = rng.geometric(0.1, shape) - rng.geometric(0.1, shape)

    def ours() -> Comparison:
        return compare(first, second, permutations=options.permutations, seed=0)

    def theirs(runs: int, reps: int) -> Any:
        return Energy().test(first[:runs], second[:runs], reps=reps, auto=False, random_state=0)

    with threadpool_limits(1):
        theirs(20, 1000)
        timings = [cpu_seconds(ours) for _ in range(REPEATS)]
        peer_seconds, peer = cpu_seconds(lambda: theirs(options.runs, options.permutations))
    seconds = float(np.median([seconds for seconds, _ in timings]))
    print(f"stats.compare  {seconds:7.2f} s  energy p = {timings[0][1].tests['energy']:.3f}")
    print(f"hyppo Energy   {peer_seconds:7.2f} s  energy p = {peer.pvalue:.3f}")
    print(f"{peer_seconds / seconds:.0f} times faster; the target is {TARGET}")


if __name__ == "__main__":
    main()
