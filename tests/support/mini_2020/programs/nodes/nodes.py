"""A geographic unit, and the bounds that its units and its total give."""

from types import SimpleNamespace

import numpy as np

LOWER, UPPER = "hhgq_total_lb", "hhgq_total_ub"


class GeounitNode:
    def __init__(self, geocode, geocode_dict, raw, raw_housing, cons=()):
        self.geocode, self.geocode_dict, self.cons = geocode, geocode_dict, dict(cons)
        self.raw, self.raw_housing = raw.ravel(), raw_housing
        self.geolevel = geocode_dict[len(geocode)]
        self.parentGeocode = geocode[: max(w for w in geocode_dict if w < len(geocode) or not w)]
        self.dp_queries, self.unit_dp_queries = {}, {}

    def __add__(self, other):
        cons = {n: SimpleNamespace(rhs=c.rhs + other.cons[n].rhs) for n, c in self.cons.items()}
        counts = self.raw + other.raw, self.raw_housing + other.raw_housing
        return GeounitNode(self.geocode, self.geocode_dict, *counts, cons)

    def as_parent(self):
        counts = self.raw, self.raw_housing
        return GeounitNode(self.parentGeocode, self.geocode_dict, *counts, self.cons)

    def makeAdditionalInvariantsConstraints(self, setup):
        units, total = self.raw_housing, self.raw.sum()
        sides = {LOWER: np.array([0, *units[1:]]), UPPER: 99_999 * units}
        if self.geolevel == "State":
            for kind in range(8):
                others = np.arange(8) != kind
                sides[UPPER][kind] = min(sides[UPPER][kind], total - units[1:][others[1:]].sum())
                if not units[others].any():
                    sides[LOWER][kind] = total
        sides |= {"total": np.array([total]), "nurse_nva_0": np.zeros(1)}
        declared = setup.getconfig(f"theconstraints.{self.geolevel}", "constraints", "")
        for name in filter(None, declared.split(",")):
            self.cons[name] = SimpleNamespace(rhs=sides[name])
        return self

    def getDenseSyn(self):
        return self.syn
