"""Checks that the paper could not run: a delta of 1e-5, and long lists of queries.

python experiments/large_checks.py
"""

from paper_tables import timed_check

CHECKS = (
    ("noisy_max", "--min-size 50 --max-size 50"),
    ("sparse_vector_1", "--min-size 30 --max-size 30"),
    ("noisy_max", "--guarantee-delta 1e-5"),
)


def main() -> None:
    print("| mechanism | flags | verdict | pairs | traces in all | delta | CPU s |")
    print("|" + " --- |" * 7, flush=True)
    for name, flags in CHECKS:
        result, seconds = timed_check(name, 0, *flags.split())
        delta = f"{result['guarantee']['delta']:.2g}" if result["guarantee"] else ""
        counts = (f"{result['pairs']}", f"{result['total_traces']:,}")
        cells = (f"`{name}`", f"`{flags}`", result["verdict"], *counts, delta, f"{seconds:.0f}")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
