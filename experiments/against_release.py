"""The benchmark mechanisms under this version and under an earlier one: verdicts and CPU time.

    python experiments/against_release.py EARLIER [--seeds 2]

EARLIER is a checkout of that version, or its installed `dpcheck` program. The two versions check
each mechanism at the same moment, so that they meet the same load. The last lines give the ratio
of their times, start-up included, for the whole table and for the rows proved for all sizes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from dpcheck.mechanisms.catalogue import CORRECT, FAULTY

# Both versions keep their bytecode, as an installed package does.
IGNORED = ("PYTHONDONTWRITEBYTECODE", "PYTHONPATH")


@dataclass(frozen=True)
class Checked:
    verdict: str
    proved: bool  # for all sizes
    seconds: float


def start(version: Path, words: list[str], folder: str) -> subprocess.Popen[bytes]:
    """Python, with these words, in the environment of a checkout or of an installed program."""
    environment = {name: value for name, value in os.environ.items() if name not in IGNORED}
    environment["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode"))
    if version.is_dir():
        python, environment["PYTHONPATH"] = Path(sys.executable), str(version)
    else:
        python = version.with_name("python")
    command = [str(python), "-P", *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder, env=environment)


def together(versions: list[Path], name: str, seed: int, folder: str) -> list[Checked]:
    words = ["-m", "dpcheck", "check", f"dpcheck.mechanisms:{name}", "--seed", str(seed), "--json"]
    checked = []
    for process in [start(version, words, folder) for version in versions]:
        result = json.load(process.stdout)
        proved = (result.get("proof") or {}).get("sizes") == "all"
        checked.append(Checked(result["verdict"], proved, sum(os.wait4(process.pid, 0)[2][:2])))
    return checked


def print_ratio(title: str, rows: list[list[Checked]]) -> None:
    if rows:
        before, after = (sum(each.seconds for each in side) for side in zip(*rows, strict=True))
        times = f"{before:.1f} s, now {after:.1f}"
        print(f"{title} ({len(rows)} checks): {times}, which is {after / before:.2f} of the time")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="a checkout, or an installed `dpcheck` program")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", nargs="+", default=[*CORRECT, *FAULTY], metavar="NAME")
    options = parser.parse_args()
    versions, rows = [options.earlier.absolute(), Path(__file__).absolute().parent.parent], []
    with tempfile.TemporaryDirectory() as folder:
        listing = ["-c", "import dpcheck.mechanisms as m; print(*m.__all__)"]
        known = start(versions[0], listing, folder).communicate()[0].decode().split()
        if not (names := [name for name in options.only if name in known]):
            parser.error(f"{options.earlier} has none of these mechanisms")
        for name in {"analytic_gaussian", "noisy_max", "noisy_max_value"}.intersection(known):
            together(versions, name, 0, folder)  # which compiles the modules, and is not counted
        for seed in range(options.seeds):
            for name in names:
                rows.append(row := together(versions, name, seed, folder))
                old, new = row
                verdict = new.verdict + f", was {old.verdict}" * (old.verdict != new.verdict)
                times = f"{old.seconds:.2f} s, now {new.seconds:.2f}"
                print(f"{seed} {name}: {verdict}; {times}", flush=True)
    changed = sum(old.verdict != new.verdict for old, new in rows)
    print(f"{changed} verdicts changed")
    print_ratio("The whole table", rows)
    print_ratio("Proved for all sizes", [row for row in rows if row[-1].proved])
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
