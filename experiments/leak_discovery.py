"""How often the hard cases get the right verdict, over many seeds.

    python experiments/leak_discovery.py [--seeds 10] [--verdicts-only] [--no-proof]

Each `leaky_*` of tests/support/hard_cases.py must be rejected with default settings, and each
`sound_*` must pass. `nan_survives` must pass with a warning.
"""

import argparse
import runpy
import statistics
import sys
import time
from pathlib import Path

import dpcheck
from dpcheck.search.refute import investigation

CASES = Path(__file__).parent.parent / "tests" / "support" / "hard_cases.py"


def is_right(name: str, result: dpcheck.CheckResult) -> bool:
    if name.startswith("leaky_"):
        return result.verdict in ("violated", "no-coupling")
    return result.passed and bool(result.warnings) == name.startswith("nan_")


def main() -> int:
    names = [
        name for name in runpy.run_path(str(CASES)) if name.startswith(("leaky_", "sound_", "nan_"))
    ]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument(
        "--verdicts-only", action="store_true", help="do not shrink a finding or seek its witness"
    )
    parser.add_argument("--no-proof", action="store_true", help="leave the searches on their own")
    options = parser.parse_args()
    effort = 0 if options.no_proof else None
    if options.verdicts_only:
        investigation.investigate = lambda failure, *_: iter([investigation.Finding(failure)])
    print("| mechanism | right | disproved | CPU s |\n| --- | --- | --- | --- |")
    wrong = 0
    for name in options.only:
        results, seconds = [], []
        for seed in range(options.seeds):
            start = time.process_time()
            results.append(dpcheck.check(f"{CASES}:{name}", seed=seed, proof_effort=effort))
            seconds.append(time.process_time() - start)
        right = sum(is_right(name, result) for result in results)
        disproved = sum(result.verdict == "violated" for result in results)
        wrong += options.seeds - right
        row = (
            f"`{name}` | {right} of {options.seeds} | {disproved} | {statistics.mean(seconds):.1f}"
        )
        print(f"| {row} |", flush=True)
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
