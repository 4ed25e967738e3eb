"""Sums the leaves up, measures every unit, and goes down again, on Spark's RDDs or their like."""

from fractions import Fraction
from operator import add
from types import SimpleNamespace

import numpy as np
from programs import dashboard
from programs.das_setup import matrix
from programs.engine import primitives
from programs.nodes import manipulate_nodes
from programs.strategies.strategies import Small


class DPquery:
    def __init__(self, name, answer, variance):
        self.name, self.DPanswer, self.Var = name, answer, variance

    def unzipDPanswer(self):
        return self


class TopdownEngine:
    def __init__(self, name, config, das, setup):
        self.setup, self.budget = setup, SimpleNamespace()
        self.rho = Fraction(config["budget"]["global_scale"]) ** -2

    def run(self, leaves):
        setup, levels = self.setup, [leaves]
        for _ in setup.levels[1:]:
            sums = levels[0].map(lambda node: (node.parentGeocode, node)).reduceByKey(add)
            parents = sums.map(lambda pair: pair[1].as_parent())
            levels.insert(0, parents.map(lambda n: n.makeAdditionalInvariantsConstraints(setup)))
        levels = [level.map(lambda node: self.makeDPNode(node)).persist() for level in levels]
        above = levels[0].flatMap(lambda root: step([root], None))
        for level in levels[1:]:
            parents = above.map(lambda node: (node.geocode, node.syn))
            families = level.map(lambda node: (node.parentGeocode, node)).cogroup(parents)
            above = families.flatMap(lambda pair: step(pair[1][0], *pair[1][1]))
        dashboard.das_log("done")
        return {setup.levels[0]: above}, {}

    def getAdjustedInverseScalePerQuery(self, query, unit):
        return self.rho * query * unit

    def makeDPNode(self, node):
        share = self.budget.plb_allocation.value[node.geocode]
        names, shares = (each[node.geolevel] for each in Small.make([node.geolevel]).values())
        for name, own in zip(names, shares, strict=True):
            true, rho = matrix(name) @ node.raw, self.getAdjustedInverseScalePerQuery(own, share)
            noisy, variance = true * np.nan, np.inf
            if rho:
                drawn = primitives.RationalDiscreteGaussianMechanism(rho, true)
                noisy, variance = drawn.protected_answer, drawn.variance
            node.dp_queries[name] = DPquery(name, noisy, variance)
        return node


def step(children, parent):
    children = sorted(children, key=lambda child: child.geocode)
    if parent is None or (len(children) > 1 and parent.any()):
        return manipulate_nodes.makeInputsAndRunOptimizer(children, (parent,))
    for child in children:
        child.syn = parent
    return children
