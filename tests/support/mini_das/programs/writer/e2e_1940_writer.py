"""Write a line for each person, and one for each district in place of its units."""

import os
from pathlib import Path

from das_framework.driver import Stage


class writer(Stage):
    def write(self, output):
        (leaves,) = output[0].values()
        persons = leaves.flatMap(lambda node: [node.geocode] * int(node.syn.toDense().sum()))
        for key, lines in ("per_path", persons), ("unit_path", leaves.map(lambda n: n.geocode)):
            folder = os.path.expandvars(self.config["writer"][key])
            lines.saveAsTextFile(folder)
            Path(folder, "metadata").write_text("# miniature\n")
        return leaves
