"""Censuses, configs and steps for the tests of the embedded TopDown, built without any reader."""

import math
from fractions import Fraction

import numpy as np

from das_adapter.census.model import Attribute, Census, Format, Level
from das_adapter.config import DETAILED, DasConfig, Number, Place, Query
from das_adapter.config import Level as ConfigLevel
from das_adapter.topdown.plan import margin_index
from das_adapter.topdown.step import Step

LEVELS = ("nation", "state", "county", "enumdist", "block", "lot")
ATTRIBUTES_1940 = {"hhgq": 8, "voting_age": 2, "hispanic": 2, "race": 6}
STOCK_QUERIES = {("hhgq",): "0.225", ("voting_age", "hispanic", "race"): "0.675", None: "0.1"}
UNIT_INVARIANTS = ("gqhh_vect", "gqhh_tot")
HHGQ_BOUNDS = ("hhgq_total_lb", "hhgq_total_ub")


def census_of(parents, attributes, counts, units=None):
    """A census whose levels below the root have these parents."""
    levels = []
    for name, above in zip(LEVELS, [[-1], *parents], strict=False):
        codes = tuple(str(index) for index in range(len(above)))
        levels.append(Level(name, codes, np.array(above, dtype=np.int64), name, codes))
    axes = []
    for name, size in attributes.items():
        codes = tuple(map(str, range(size)))
        axes.append(Attribute(name, codes, name, codes))
    counts = np.array(counts, dtype=np.int64).reshape(levels[-1].size, -1)
    units = None if units is None else np.array(units, dtype=np.int64)
    return Census(Format.TABLE, tuple(levels), tuple(axes), counts, units, (), "")


def random_census(seed, sizes=(2, 5, 24), attributes=ATTRIBUTES_1940, persons=170):
    """Skewed counts, about `persons` to a leaf. With hhgq, a few leaves have group quarters."""
    rng = np.random.default_rng(seed)
    parents = [
        np.sort(np.concatenate([np.arange(above), rng.integers(above, size=size - above)]))
        for above, size in zip((1, *sizes), sizes, strict=False)
    ]
    shape, leaves = tuple(attributes.values()), (1, *sizes)[-1]
    shares = rng.dirichlet(np.full(math.prod(shape), 0.3)).reshape(shape)
    means = persons * rng.lognormal(-0.5, 1, leaves).reshape(-1, *[1] * len(shape)) * shares
    if "hhgq" not in attributes:
        return census_of(parents, attributes, rng.poisson(means))
    counts = rng.poisson(means).reshape(leaves, shape[0], -1)
    counts[:, 0] = rng.poisson(means.sum(axis=1)).reshape(leaves, -1)
    counts[:, 1:] *= rng.random((leaves, shape[0] - 1, 1)) < 0.1
    units = np.ceil(counts.sum(axis=2) / ([4] + [30] * (shape[0] - 1)))
    return census_of(parents, attributes, counts, units)


def _number(text):
    return Number(Fraction(text), str(text), Place("test.ini"))


def config_for(census, total="0.25", queries=STOCK_QUERIES, declared=None, **fields):
    """Equal shares for the levels. By default the constraints are those of the 1940 config."""
    names = [level.name for level in census.levels]
    if declared is None:
        bounds = () if census.units is None else HHGQ_BOUNDS
        declared = {"state": (("tot",), ("total", *bounds))}
        if bounds:
            declared[names[-1]] = (UNIT_INVARIANTS, bounds)
            fields.setdefault("minimal_schema", ("hhgq",))
    asked = tuple(
        Query(DETAILED if keeps is None else "_".join(keeps) or "total", keeps, _number(share))
        for keeps, share in queries.items()
    )
    levels = tuple(
        ConfigLevel(name, name, _number(Fraction(1, len(names))), asked, *declared.get(name, ()))
        for name in names
    )
    fields.setdefault("framework", "pure")
    return DasConfig(
        "test.ini", total=_number(total), levels=levels, sensitivity=_number(2), **fields
    )


def random_step(seed, *, persons=3.0, noise=None):
    """A step that has a solution, with any margins and with bounds that are often active."""
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 5), rng.integers(1, 4), rng.integers(1, 5))
    is_root = rng.random() < 0.15
    children, cells = 1 if is_root else rng.integers(1, 9), math.prod(shape)
    types = margin_index(shape, (0,))
    truth = rng.poisson(persons * rng.lognormal(0, 1.5, cells), (children, cells))
    truth *= (rng.random((children, shape[0])) < 0.7)[:, types]
    noise = noise or rng.choice([0.3, 3, 30, 300])

    choices = [(1, 2), (0, 1), (0, 2), (0,), (2,), ()]
    picked = [choices[i] for i in rng.permutation(len(choices))[: rng.integers(1, 5)]]
    indices = sorted((margin_index(shape, axes) for axes in picked), key=lambda i: -i.max())
    exact = [truth @ (index[:, None] == np.arange(index.max() + 1)) for index in indices]
    offsets = np.cumsum([0] + [part.shape[1] for part in exact[:-1]])
    weights = rng.choice([0.2, 1.0, 5.0, 45.0], len(picked))
    answers = [
        part + np.rint(rng.laplace(0, noise / weight**0.5, part.shape))
        for part, weight in zip(exact, weights, strict=True)
    ]
    return Step(
        np.zeros(0, dtype=np.int64) if is_root else truth.sum(axis=0),
        truth + np.rint(rng.laplace(0, noise, truth.shape)),
        np.hstack(answers),
        np.array(indices) + offsets[:, None],
        weights,
        types,
        *_bounds_round(truth, types, rng),
    )


def _bounds_round(truth, types, rng):
    sums = truth @ (types[:, None] == np.arange(types.max() + 1))
    sums = np.column_stack([sums, truth.sum(axis=1)]).astype(float)
    lower = np.maximum(sums - rng.choice([0, 1, 5, np.inf], sums.shape), 0)
    upper = sums + rng.choice([0, 1, 5, np.inf], sums.shape)
    has_total = rng.random() < 0.4
    lower[:, -1], upper[:, -1] = (sums[:, -1], sums[:, -1]) if has_total else (0, np.inf)
    if rng.random() < 0.15:
        lower[:, :-1], upper[:, :-1] = 0, np.inf
    return lower, upper
