"""What each verdict rests on, as the imports show it."""

import tomllib
from collections import Counter
from pathlib import Path

import grimp

ROOT = Path(__file__).parent.parent.parent
# For each verdict, the modules that make the object from which it is worded.
MAKERS = {
    "proved": ("proof.prover",),
    "passed": ("traces.kernel.tested", "traces.kernel.preconditions", "setup.question"),
    "violated": ("witness.observer", "setup.question"),
    "violated by a black box": ("blackbox.sampling",),
}
WORDING = ("report.record", "report.certificate_file", "blackbox.verdict")


def sides():
    """The parts of dpcheck that the contract calls untrusted, and those that it calls trusted."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contracts = project["tool"]["importlinter"]["contracts"]
    (layers,) = (each["layers"] for each in contracts if each.get("id") == "layers")
    cut = layers.index("search") + 1
    return tuple(
        {name.strip() for layer in side for name in layer.split("|")}
        for side in (layers[:cut], layers[cut:])
    )


class Imports:
    """The imports of the `dpcheck` that Python finds, which lies in `root`."""

    def __init__(self, root=ROOT):
        self.graph, self._root = grimp.build_graph("dpcheck", cache_dir=None), root

    def reached_from(self, names):
        """These modules, all that they import however indirectly, and the packages around those.

        The package `dpcheck` itself is left out: it only finds the public names on first use.
        """
        reached, waiting = set(), [f"dpcheck.{name}" for name in names]
        while waiting:
            module = waiting.pop()
            if module != "dpcheck" and module not in reached:
                reached.add(module)
                waiting += self.graph.find_modules_directly_imported_by(module)
                waiting.append(module.rpartition(".")[0])
        return reached

    def rested_on(self, makers=MAKERS, wording=WORDING):
        """The modules under each verdict's object, and those that only its wording adds."""
        rows = {verdict: self.reached_from(names) for verdict, names in makers.items()}
        words = self.reached_from(wording)
        of_reports = {module for module in words if ".report" in module}
        rows["wording"] = (words - set().union(*rows.values())) | of_reports
        return rows

    def lines(self, modules):
        """By folder of dpcheck; those of its top-level modules count under an empty name."""
        counts = Counter()
        for module in modules:
            path = self._root.joinpath(*module.split("."))
            file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
            parts = file.relative_to(self._root).parts
            folder = parts[1] if len(parts) > 2 else ""
            counts[folder] += len(file.read_text(encoding="utf-8").splitlines())
        return counts
