"""Read a 1940-format file, whose persons follow their unit, into a node for each district."""

import os
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from das_framework.driver import Stage

SHAPE = (8, 2, 2, 6)
HHGQ_BY_GQTYPE = "02346789"


@dataclass
class Histogram:
    cells: np.ndarray

    def toDense(self):
        return self.cells.reshape(SHAPE)


@dataclass
class Node:
    geocode: str
    geolevel: str
    raw: Histogram
    syn: Histogram | None = None
    dp: object = None
    dp_queries: dict = field(default_factory=dict)


class reader(Stage):
    def read(self):
        context = self.setup.sparkContext
        lines = context.textFile(os.path.expandvars(self.config["reader"]["ipums_file"]))
        districts = defaultdict(lambda: np.zeros(SHAPE, dtype=int))
        for line in lines.collect():
            if line[0] == "H":
                unit = districts[line[53:59] + line[124:128]][HHGQ_BY_GQTYPE.index(line[94])]
            else:
                unit[int(int(line[73:76]) >= 18), int(line[88] != "0"), int(line[84]) - 1] += 1
        rows = (((code,), (persons, None)) for code, persons in districts.items())
        return context.parallelize(list(map(self.make_block_node, rows)))

    def make_block_node(self, row):
        (geocode,), (persons, _units) = row
        level = self.config["geodict"]["geolevel_names"].split(",")[0]
        return Node(geocode, level, Histogram(persons))
