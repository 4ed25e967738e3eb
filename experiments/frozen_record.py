"""Checks that no verdict, proof or delta is weaker than in tests/compatibility/record.json.

    python experiments/frozen_record.py [--group GROUP...] [--only NAME...] [--write]

It prints each row that is weaker or stronger than the record, and exits with 1 if any is weaker.
`--write` stores the rows that are new or stronger. It never stores a weaker one.
"""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
sys.path.insert(0, str(Path(__file__).parent.parent))  # or tests/dpcheck would hide the package

from support import frozen

GROUPS = tuple(dict.fromkeys(name.partition("/")[0] for name in frozen.CASES))


def compared(name: str, row: dict[str, object]) -> tuple[str, str]:
    """Whether a row is new, weaker, stronger or the same, and in what."""
    if name not in frozen.recorded():
        return "new", json.dumps(row)
    weaker, stronger = frozen.changes(frozen.recorded()[name], row, frozen.CASES[name].private)
    if weaker:
        return "weaker", "; ".join(weaker)
    return ("stronger", "; ".join(stronger)) if stronger else ("the same", "")


def outcome_of(name: str, write: bool) -> tuple[str, str]:
    try:
        row = frozen.CASES[name].measure()
    except Exception as error:  # the other rows are still worth knowing
        return "weaker", f"it raised {type(error).__name__}: {error}"
    outcome, how = compared(name, row)
    if write and outcome in ("new", "stronger"):
        frozen.store(frozen.recorded() | {name: row})
    return outcome, how


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--group", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="as CASE or as GROUP/CASE")
    parser.add_argument("--write", action="store_true", help="store the new and stronger rows")
    options = parser.parse_args()

    names = [name for name in frozen.CASES if name.partition("/")[0] in options.group]
    spellings = {name: {name, name.partition("/")[2]} for name in names}
    if options.only:
        if unknown := set(options.only).difference(*spellings.values()):
            parser.error(f"no row is named {min(unknown)!r} in {', '.join(options.group)}")
        names = [name for name in names if spellings[name].intersection(options.only)]

    outcomes: Counter[str] = Counter()
    for name in names:
        outcome, how = outcome_of(name, options.write)
        outcomes[outcome] += 1
        if how:
            print(f"{outcome}: {name}: {how}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
    return 1 if outcomes["weaker"] else 0


if __name__ == "__main__":
    sys.exit(main())
