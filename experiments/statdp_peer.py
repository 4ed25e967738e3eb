"""CPU seconds to reject the four faulty sparse vectors: DPCheck against StatDP, in one run.

    STATDP_HOME=/path/to/statdp python experiments/statdp_peer.py

StatDP runs with its defaults on one core, and with the threshold and limit of its own benchmark.
It needs NumPy, numba and tqdm; `--python` names an interpreter that has them. Both tools are timed
as whole processes, on the same algorithm at an epsilon of 1.
"""

import argparse
import os
import statistics
import sys

from paper_tables import timed, timed_check

# Ours, its arguments, and StatDP's name for the same algorithm.
PEERS = (
    ("sparse_vector_3", ("threshold=1", "limit=1"), "iSVT4"),
    ("sparse_vector_4", ("threshold=1", "limit=1"), "iSVT3"),
    ("sparse_vector_5", ("threshold=1",), "iSVT1"),
    ("sparse_vector_6", ("threshold=1",), "iSVT2"),
)
SIGNIFICANCE = 0.05
RUN_STATDP = """
import sys
from statdp import algorithms, detect_counterexample
algorithm = getattr(algorithms, sys.argv[1])
found = detect_counterexample(algorithm, 1.0, {"epsilon": 1.0, "N": 1, "T": 1}, cores=1, quiet=True)
print(found[0][1])
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", default=sys.executable, help="the interpreter for StatDP")
    parser.add_argument("--seeds", type=int, default=3, help="runs of DPCheck to average")
    options = parser.parse_args()
    if not os.environ.get("STATDP_HOME"):
        parser.error("set STATDP_HOME to a checkout of StatDP")
    environment = os.environ | {"PYTHONPATH": os.environ["STATDP_HOME"]}
    print("| mechanism | DPCheck | CPU s | StatDP | CPU s | ratio |\n|" + " --- |" * 6)
    for name, arguments, peer in PEERS:
        flags = [word for argument in arguments for word in ("--arg", argument)]
        runs = [timed_check(name, seed, *flags) for seed in range(options.seeds)]
        verdicts = ", ".join(sorted({result["verdict"] for result, _ in runs}))
        ours = statistics.mean(seconds for _, seconds in runs)
        p_value, theirs = timed([options.python, "-B", "-c", RUN_STATDP, peer], env=environment)
        found = f"{peer} {'rejected' if p_value < SIGNIFICANCE else 'not rejected'}"
        cells = (
            f"`{name}`",
            verdicts,
            f"{ours:.2f}",
            found,
            f"{theirs:.1f}",
            f"{theirs / ours:.0f}",
        )
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
