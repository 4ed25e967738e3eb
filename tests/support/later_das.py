"""Miniatures of the later releases, with their seams and none of their code; and probes of a seam.

The probes run in a guarded process.
"""

import importlib
import sys
from contextlib import nullcontext
from fractions import Fraction

import numpy as np

from das_adapter.releases import recognise
from das_adapter.releases.known import RELEASES
from das_adapter.releases.later import seam
from das_adapter.releases.release import PRIMITIVES
from support.releases import MINIATURE

VARIABLES = {"ddp": "DAS_DDP_HOME", "redistricting": "DAS_2020_HOME", "dhc": "DAS_DHC_HOME"}
KINDS = tuple(VARIABLES)

RNGS = """
import os

import numpy as np


def difference(uniform, ratio, shape):
    size = int(np.prod(shape))
    steps = np.floor(np.log1p(-np.array([uniform() for _ in range(2 * size)])) / -ratio)
    return (steps[:size] - steps[size:]).astype(int).reshape(shape)


def hardware():
    import randomgen

    raw = randomgen.RDRAND().random_raw
    return lambda: ((raw() ^ os.urandom(1)[0] << 56) >> 11) / 2**53


def gaussian(sigma_sq, shape):
    uniform, values = hardware(), np.arange(-200, 201)
    sums = np.cumsum(np.exp(-(values**2) / float(2 * sigma_sq)))
    points = np.random.default_rng(int(uniform() * 2**53)).random(shape) * sums[-1]
    return values[np.searchsorted(sums, points)]
"""

PRIMITIVES_2010 = """
import mkl_random
import numpy as np
import rdrand

from programs.engine import rngs

StillsonRDRandRNGPython = rdrand.RdSeedom


class GeometricMechanism(object):
    rng = staticmethod(lambda: mkl_random.RandomState())

    def __init__(self, epsilon, sensitivity, true_answer):
        ratio, self.epsilon, self.sensitivity = epsilon / sensitivity, epsilon, sensitivity
        self.p, self.variance = 1 - np.exp(-ratio), 1 / (np.cosh(ratio) - 1)
        uniform = type(self).rng().random
        self.protected_answer = true_answer + rngs.difference(uniform, ratio, np.shape(true_answer))


def basic_dp_answer(*, true_data, query, epsilon, bounded_dp):
    return GeometricMechanism(epsilon=epsilon, sensitivity=2.0, true_answer=true_data)
"""

PRIMITIVES_2020 = """
from fractions import Fraction

import numpy as np

from das_framework.driver import LOGGING_SECTION
from programs.engine import rngs


class Base:
    pass


class RationalGeometricMechanism(Base):
    def __init__(self, inverse_scale, sensitivity, true_answer):
        ratio = float(inverse_scale / int(sensitivity))
        self.epsilon, self.sensitivity = float(inverse_scale), int(sensitivity)
        self.p, self.variance = 1 - np.exp(-ratio), 1 / (np.cosh(ratio) - 1)
        noise = rngs.difference(rngs.hardware(), ratio, np.shape(true_answer))
        self.protected_answer = true_answer + noise


class RationalDiscreteGaussianMechanism(Base):
    def __init__(self, inverse_scale, true_answer):
        self.epsilon = None
        self.sensitivity, self.sigma_sq = 2.0, 1 / inverse_scale
        self.variance = float(self.sigma_sq)
        self.protected_answer = true_answer + draw(self.sigma_sq, np.shape(true_answer))


draw = rngs.gaussian


def basic_dp_answer(*, true_data, query, inverse_scale, bounded_dp, mechanism_name):
    if mechanism_name == "geometric_mechanism":
        return RationalGeometricMechanism(inverse_scale, 2, true_data)
    return RationalDiscreteGaussianMechanism(inverse_scale=inverse_scale, true_answer=true_data)
"""

PRIMITIVES_DHC = (
    PRIMITIVES_2020.replace("self.epsilon = None", "self.plb = inverse_scale")
    + """

def plb(self):
    return self._plb


Base.plb = Base.epsilon = property(plb, lambda self, value: setattr(self, "_plb", value))


def draw(sigma_sq, shape):
    import dprng

    try:
        return dprng.discrete_gaussian(sigma_sq, strat=dprng.TotalOverflowStrategy(bound=1))
    except dprng.OverflowBoundError:
        return rngs.gaussian(sigma_sq, shape)
"""
)

QUERY_BASE = """
class QueryFactory:
    makeTabularGroupQuery = dict
"""

DP_QUERY = """
class DPquery:
    def __init__(self, query, mechanism):
        self.DPanswer, self.Var = mechanism.protected_answer, mechanism.variance
        self.{budget}, self.mechanism_sensitivity = mechanism.{budget}, mechanism.sensitivity
"""

CONFIG = """
[geodict]
geolevel_names = Block, Tract_Group, State
[budget]
{total}
geolevel_budget_prop = 1/3, 1/3, 1/3
dpqueries = age * votingage
queriesprop = 1/4
detailedprop = 3/4
"""
TOTALS = {"pure": "epsilon_budget_total = 3", "zcdp": "privacy_framework = zcdp\nglobal_scale = 2"}


def write_config(path, framework):
    """Three levels and two queries, at two scales. No data that we read fits it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(CONFIG.format(total=TOTALS[framework]))
    return path


def write_miniature(home, kind, old="", new=""):
    """A checkout of this kind, laid out as the real one, with `old` made `new` in its seam."""
    release = next(each for each in RELEASES if each.kind == kind)
    primitives = dict(zip(KINDS, (PRIMITIVES_2010, PRIMITIVES_2020, PRIMITIVES_DHC), strict=True))
    assert old in primitives[kind]
    files = {
        "programs/__init__.py": (MINIATURE / "programs/__init__.py").read_text(),
        "programs/engine/rngs.py": RNGS,
        "programs/engine/primitives.py": primitives[kind].replace(old, new),
        "programs/queries/querybase.py": QUERY_BASE,
        "programs/queries/constraints_dpqueries.py": DP_QUERY.format(
            budget="plb" if kind == "dhc" else "epsilon"
        ),
        "das_framework/driver.py": "raise ImportError('the driver needs the cloud')",
    }
    root = home / ("source" if kind == "redistricting" else "das_decennial")
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    write_config(root / release.production, release.frameworks[0])
    if kind == "dhc":
        (home / "source").symlink_to(root.name)
    return recognise(home)


def build(route, counts, budget, sensitivity, noise=None, own=False):
    """The attributes of the class that a caller binds, or with `own` of the one it replaces."""
    bound = getattr(importlib.import_module(PRIMITIVES), route.class_name)
    arguments = route.class_arguments(Fraction(budget), sensitivity)
    with seam.tapped(noise, np.random.default_rng(0)) if noise else nullcontext():
        made = (bound.__base__ if own else bound)(*arguments.values(), counts)
    found = dict(vars(made))
    if hasattr(made, "pmf"):
        found |= {"pmf": made.pmf(3), "quantile": made.inverseCDF(0.9)}
    return found, str(made)


def draw_without_us(route, counts, budget):
    """A patched checkout's `DPquery`, with our packages and the checkout's own bits barred."""
    ours = {"dpcheck", "extract", "stats", "das_adapter"}
    barred = ours | {name for name in sys.modules if name.partition(".")[0] in ours}
    kept = dict(sys.modules)
    sys.modules.update(dict.fromkeys(barred))
    state = seam.BITS.getstate()
    try:
        query = seam._detailed_query(counts.size)
        mechanism = importlib.import_module(PRIMITIVES).basic_dp_answer(
            true_data=counts, query=query, bounded_dp=True, **route.caller_arguments(budget)
        )
        callers = importlib.import_module("programs.queries.constraints_dpqueries")
        answer = callers.DPquery(query, mechanism)
    finally:
        for name in barred:
            del sys.modules[name]
        sys.modules.update(kept)
    assert seam.BITS.getstate() == state, "the release's own sampler drew"
    return answer.DPanswer, answer.Var, answer.mechanism_sensitivity
