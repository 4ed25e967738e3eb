"""Counts the lines that each verdict rests on, by following the imports.

    python experiments/trusted_lines.py [CHECKOUT]

These are the figures of docs/architecture.md. CHECKOUT may be an earlier release.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support import trusted

# Where release 1.1.0 made and worded the same objects.
EARLIER_MAKERS = {
    "proved": ("tester.prove.prover",),
    "passed": ("tester.kernel.passes", "tester.kernel.preconditions", "tester.setup.setups"),
    "violated": ("tester.refute.investigation", "tester.setup.setups"),
    "violated by a black box": ("tester.blackbox.search", "tester.blackbox.subject"),
}
EARLIER_WORDING = ("tester.report.record", "tester.blackbox.session")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkout", nargs="?", type=Path, default=trusted.ROOT)
    root = parser.parse_args().checkout.resolve()
    if not (root / "dpcheck").is_dir():
        parser.error(f"{root} has no folder dpcheck")
    sys.path.insert(0, str(root))
    imports = trusted.Imports(root)
    if "dpcheck.tester.prove" in imports.graph.modules:
        rows = imports.rested_on(EARLIER_MAKERS, EARLIER_WORDING)
    else:
        rows = imports.rested_on()
    for name, modules in rows.items():
        lines = imports.lines(modules)
        folders = ", ".join(f"{folder or 'modules'} {lines[folder]:,}" for folder in sorted(lines))
        print(f"{name}: {lines.total():,} ({folders})")
    for name, modules in (
        ("a proof, with its wording", rows["proved"] | rows["wording"]),
        ("all verdicts", set().union(*rows.values())),
        ("all of dpcheck", imports.graph.modules),
    ):
        print(f"{name}: {imports.lines(modules).total():,}")


if __name__ == "__main__":
    main()
