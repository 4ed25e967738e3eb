"""Measure every unit, then fit each level to the one above. Only the nation's total is kept."""

from functools import partial
from types import SimpleNamespace

import numpy as np
from das_framework.driver import Stage
from programs.engine import geoimpgbopt, primitives
from programs.reader.e2e_1940_reader import Histogram, Node

SUMMED_AXES = {"hhgq": (1, 2, 3), "va_hisp_race": (0,), "detailed": ()}


def make_dp_node(config, node):
    budget = config["budget"]
    levels = config["geodict"]["geolevel_names"].split(",")[::-1]
    share = float(budget["geolevel_budget_prop"].split(",")[levels.index(node.geolevel)])
    names = [*budget["dpqueries"].split(","), "detailed"]
    shares = [*budget["queriesprop"].split(","), budget["detailedprop"]]
    for name, part in zip(map(str.strip, names), shares, strict=True):
        epsilon = float(part) * (float(budget["epsilon_budget_total"]) * share)
        true = node.raw.toDense().sum(axis=SUMMED_AXES[name])
        noisy, variance = primitives.geometric_mechanism(true, epsilon, 2.0, np.random)
        node.dp_queries[name] = SimpleNamespace(DPanswer=noisy, Var=variance)
    node.dp = node.dp_queries.pop("detailed")
    return node


def fit(family):
    parent = next((node.syn.toDense().ravel() for node in family if node.syn), None)
    children = sorted((node for node in family if not node.syn), key=lambda node: node.geocode)
    noisy = np.stack([child.dp.DPanswer.ravel() for child in children])
    total = sum(child.raw.toDense().sum() for child in children)
    fitted = geoimpgbopt.l2geoimp(noisy=noisy, parent=parent, total=total, backup_feas=False)
    for child, cells in zip(children, geoimpgbopt.round_cells(fitted, parent, total), strict=True):
        child.syn = Histogram(cells.astype(int))
    return children


def keyed(length, node):
    return node.geocode[:length] if length > 1 else "0", node


def merged(level, group):
    return Node(group[0], level, Histogram(sum(node.raw.toDense() for node in group[1])))


class engine(Stage):
    def run(self, leaves):
        config = self.config
        names = config["geodict"]["geolevel_names"].split(",")
        lengths = map(int, config["geodict"]["geolevel_leng"].split(","))
        measured = []
        for name, length in zip(names, lengths, strict=True):
            nodes = leaves.map(partial(keyed, length)).groupByKey().map(partial(merged, name))
            measured.append((length, nodes.map(lambda node: make_dp_node(config, node)).persist()))
        length, nation = measured.pop()
        fitted = nation.flatMap(lambda node: fit([node])).persist()
        for next_length, children in reversed(measured):
            families = fitted.union(children).map(partial(keyed, length)).groupByKey()
            fitted = families.flatMap(lambda family: fit(list(family[1]))).persist()
            length = next_length
        return {names[0]: fitted}, {"relaxed": self.setup.sparkContext.accumulator(0)}
