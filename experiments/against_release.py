"""The benchmark mechanisms under this version and under an earlier one: verdicts and CPU time.

    python experiments/against_release.py EARLIER/bin/dpcheck [--seeds 2]

The two versions check each mechanism at the same moment, so that they meet the same load.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dpcheck.mechanisms.catalogue import CORRECT, FAULTY


def together(programs: list[str], name: str, seed: int) -> list[tuple[str, float]]:
    """Each program's verdict and CPU seconds, start-up included."""
    words = ["check", f"dpcheck.mechanisms:{name}", "--seed", str(seed), "--json"]
    with tempfile.TemporaryDirectory() as folder:
        started = [
            subprocess.Popen([program, *words], stdout=subprocess.PIPE, cwd=folder)
            for program in programs
        ]
        verdicts = [json.load(process.stdout)["verdict"] for process in started]
        seconds = [sum(os.wait4(process.pid, 0)[2][:2]) for process in started]
    return list(zip(verdicts, seconds, strict=True))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="the `dpcheck` program of the earlier version")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", nargs="+", default=[*CORRECT, *FAULTY], metavar="NAME")
    options = parser.parse_args()
    python = options.earlier.absolute().with_name("python")
    listing = [python, "-P", "-c", "import dpcheck.mechanisms as m; print(*m.__all__)"]
    known = subprocess.run(listing, capture_output=True, text=True, check=True).stdout.split()
    programs = [str(options.earlier.absolute()), str(Path(sys.executable).with_name("dpcheck"))]
    before = after = changed = 0
    for seed in range(options.seeds):
        for name in filter(known.__contains__, options.only):
            (old, old_seconds), (new, new_seconds) = together(programs, name, seed)
            before, after, changed = (
                before + old_seconds,
                after + new_seconds,
                changed + (old != new),
            )
            verdict = new if old == new else f"{new}, was {old}"
            print(
                f"{seed} {name}: {verdict}; {old_seconds:.2f} s, now {new_seconds:.2f}", flush=True
            )
    print(
        f"{changed} verdicts changed; {before:.0f} s, now {after:.0f}: {after / before:.3f} times"
    )
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
