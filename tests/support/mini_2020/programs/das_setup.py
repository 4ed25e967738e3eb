"""The config, and the queries as matrices."""

from fractions import Fraction
from functools import cache

import numpy as np
from pyspark import SparkContext  # noqa: F401
from scipy import sparse

SHAPE = (8, 2, 2, 63)
HHGQ, ADULT, HISPANIC, RACE = np.indices(SHAPE).reshape(4, -1)
VALUES = {
    "total": 0 * HHGQ,
    "hhgq": HHGQ,
    "hhinstlevels": np.digitize(HHGQ, [1, 5]),
    "votingage": ADULT,
    "hispanic": HISPANIC,
    "cenrace": RACE,
    "detailed": np.arange(HHGQ.size),
}


@cache
def matrix(query):
    values = [VALUES[name] for name in query.split(" * ")]
    rows = np.ravel_multi_index(values, [each.max() + 1 for each in values])
    return sparse.csr_matrix((np.ones(rows.size, int), (rows, np.arange(rows.size))))


class DASDecennialSetup:
    hist_shape, unit_hist_shape = SHAPE, (8,)

    def __init__(self, name, config, das):
        self.config, budget = config, config["budget"]
        self.levels = config["geodict"]["geolevel_names"].split(",")
        widths = map(int, config["geodict"]["geolevel_leng"].split(","))
        self.geocode_dict = dict(zip(widths, self.levels, strict=True))
        self.geolevel_prop_budgets = [*map(Fraction, budget["geolevel_budget_prop"].split(","))]
        self.spine_type = config["geodict"]["spine"]
        self.privacy_framework = budget["privacy_framework"]

    def getconfig(self, key, section, default):
        return self.config.get(section, key, fallback=default)

    def getint(self, key, section, default):
        return self.config.getint(section, key, fallback=default)

    def getboolean(self, key, section, default):
        return self.config.getboolean(section, key, fallback=default)
