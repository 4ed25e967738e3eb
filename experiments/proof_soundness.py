"""Seeks a false proof or delta, in random programs of known loss and in mutated benchmarks.

    python experiments/proof_soundness.py [--programs 200] [--only programs|deltas|mutants]

A mutant that is proved must not be rejected by the whole of the tests, which know nothing of it.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
sys.path.insert(0, str(Path(__file__).parent.parent))  # or tests/dpcheck would hide the package

from dpcheck import check, mechanisms
from dpcheck.mechanisms.catalogue import CORRECT
from support.known_losses import NOISES, judged, judged_with_delta
from support.mutants import mutants
from support.proofs import proved_sizes
from support.sources import from_text

PROVED_AND_TESTED = {
    "passed": "proved, and passes its tests",
    "inconclusive": "proved, and its tests are inconclusive",
}


def programs(count: int, judge: Callable[[str, int], str], noises: Iterable[str]) -> int:
    false = 0
    for noise in noises:
        verdicts = [judge(noise, seed) for seed in range(count)]
        wrong = [seed for seed, verdict in enumerate(verdicts) if verdict.startswith("false")]
        print(noise, dict(Counter(verdicts)), *wrong, flush=True)
        false += len(wrong)
    return false


def mutated() -> int:
    outcomes: Counter[str] = Counter()
    for name in CORRECT:
        if proved_sizes(getattr(mechanisms, name)) != "all":
            continue
        for kind, place, text in mutants(name):
            mutant = from_text(text, name)
            result = check(mutant, seed=0)
            outcome = "rejected" if result.exit_code == 1 else result.verdict
            if result.is_proved or (
                not result.passed and proved_sizes(mutant, max_size=1) == "all"
            ):
                tested = check(mutant, seed=1, proof_effort=0).verdict
                outcome = PROVED_AND_TESTED.get(tested, "false proof")
            print(f"{name:24}{kind:12}{place:50.48}{outcome}", flush=True)
            outcomes[outcome] += 1
    print(dict(outcomes))
    return outcomes["false proof"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--programs", type=int, default=200, help="for each kind of noise")
    parser.add_argument("--only", choices=("programs", "deltas", "mutants"))
    options = parser.parse_args()
    whole = [noise for noise in NOISES if noise != "laplace"]  # whose sums are exact
    parts = {
        "programs": lambda: programs(options.programs, judged, NOISES),
        "deltas": lambda: programs(options.programs, judged_with_delta, whole),
        "mutants": mutated,
    }
    return int(sum(part() for name, part in parts.items() if options.only in (None, name)) > 0)


if __name__ == "__main__":
    sys.exit(main())
