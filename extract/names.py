"""Keeps the author's names and ours apart. Ours give way, except `rng`, which callers rely on."""

from collections import defaultdict
from collections.abc import Iterable

from dpcheck.lang import tree
from extract.library import library

RNG = "rng"
RENAMED = "__renamed__"  # in an extracted module: our names that gave way, and what they became


class Names:
    """The spelling of each name in one extracted module.

    Print the program once, to learn which of our names it uses; then `settle`, and print again.
    """

    def __init__(self, program: tree.Program) -> None:
        self.top_level = {*program.functions, *program.constants}
        self._locals = {name: _local_names(body) for name, body in program.functions.items()}
        self._taken = {*self.top_level, *library().edition.words()}.union(*self._locals.values())
        self._uses: dict[str | None, set[str]] = defaultdict(set)
        self._authors_rng = self.fresh(RNG + "_")
        self.renamed: dict[str, str] = {}

    def fresh(self, name: str) -> str:
        """`name`, with underscores added until nothing else is called that."""
        while name in self._taken:
            name += "_"
        return name

    def authors(self, slot: str) -> str:
        """The spelling of one of the author's names."""
        name = slot.partition("@")[0]
        return self._authors_rng if name == RNG else name

    def ours(self, name: str, within: str | None) -> str:
        """The spelling of a built-in or a library name, in the function `within`."""
        self._uses[within].add(name)
        return self.renamed.get(name, name)

    def needed(self) -> set[str]:
        """Our names that the module must define or import, and the built-ins that it uses."""
        return library().edition.closure(set().union(*self._uses.values()))

    def settle(self) -> None:
        """Rename those of our names that the author's would hide."""
        hidden = self.top_level & (library().edition.top_level | self.needed())
        for function, names in self._locals.items():
            hidden |= names & self._uses[function]
        for name in sorted(hidden):
            self.renamed[name] = self.fresh(name + "_")
            self._taken.add(self.renamed[name])


def _local_names(function: tree.Function) -> set[str]:
    nodes: Iterable[tree.Node] = list(tree.walk(function))
    slots = [node.name for node in nodes if isinstance(node, tree.Local | tree.Parameter)]
    slots += [node.parameter for node in nodes if isinstance(node, tree.Lambda)]
    return {slot.partition("@")[0] for slot in slots}
