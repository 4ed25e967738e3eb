"""PrivTree on the unit interval, with faulty variants.

Source: Zhang, Xiao and Xie, "PrivTree: A Differentially Private Algorithm for Hierarchical
Decompositions" (2016).
"""

import math

from dpcheck import AddRemove, laplace, mechanism

SCALE = 1.0
DECAY = 1.0
THRESHOLD = 2.0
EPSILON = (2 * math.e - 1) / (math.e - 1)


def count_within(points: list[float], start: float, end: float) -> int:
    """How many points lie in [start, end)."""
    return sum(1 for point in points if start <= point < end)


@mechanism(epsilon=EPSILON, neighbors=AddRemove(low=0, high=1))
def priv_tree(points: list[float]) -> list[tuple[float, float]]:
    """The leaves of a tree that halves an interval while it holds enough points."""
    queue, leaves = [(0.0, 1.0, 0)], []
    while queue:
        start, end, depth = queue.pop(0)
        biased = max(count_within(points, start, end) - depth * DECAY, THRESHOLD - DECAY)
        if laplace(biased, SCALE) > THRESHOLD:
            middle = (start + end) / 2
            queue.append((start, middle, depth + 1))
            queue.append((middle, end, depth + 1))
        else:
            leaves.append((start, end))
    return leaves


@mechanism(epsilon=EPSILON, neighbors=AddRemove(low=0, high=1))
def priv_tree_no_bias(points: list[float]) -> list[tuple[float, float]]:
    """Faulty: counts do not decay with depth, so a point pays at every level."""
    queue, leaves = [(0.0, 1.0)], []
    while queue:
        start, end = queue.pop(0)
        if laplace(count_within(points, start, end), SCALE) > THRESHOLD:
            middle = (start + end) / 2
            queue.append((start, middle))
            queue.append((middle, end))
        else:
            leaves.append((start, end))
    return leaves


@mechanism(epsilon=EPSILON, neighbors=AddRemove(low=0, high=1))
def priv_tree_releases_counts(points: list[float]) -> list[tuple[float, float, float]]:
    """Faulty: every node comes with the noisy count that decided its split."""
    queue, nodes = [(0.0, 1.0, 0)], []
    while queue:
        start, end, depth = queue.pop(0)
        biased = max(count_within(points, start, end) - depth * DECAY, THRESHOLD - DECAY)
        noisy = laplace(biased, SCALE)
        nodes.append((start, end, noisy))
        if noisy > THRESHOLD:
            middle = (start + end) / 2
            queue.append((start, middle, depth + 1))
            queue.append((middle, end, depth + 1))
    return nodes
