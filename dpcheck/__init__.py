"""Write a differentially private mechanism in a subset of Python, and test it."""

from dpcheck.lazy import lazy_exports

__version__ = "1.0.0"

_HOMES = {
    "InputError": "dpcheck.errors",
    "bernoulli": "dpcheck.noise",
    "discrete_gaussian": "dpcheck.noise",
    "geometric": "dpcheck.noise",
    "laplace": "dpcheck.noise",
    "Mechanism": "dpcheck.lang",
    "load": "dpcheck.lang",
    "mechanism": "dpcheck.lang",
    "AddRemove": "dpcheck.tester.neighbors",
    "L1": "dpcheck.tester.neighbors",
    "Linf": "dpcheck.tester.neighbors",
    "Pairs": "dpcheck.tester.neighbors",
    "PerElement": "dpcheck.tester.neighbors",
    "CheckResult": "dpcheck.tester.result",
    "assert_private": "dpcheck.tester.api",
    "check": "dpcheck.tester.api",
    "Replace": "dpcheck.tester.neighbors",
}
__getattr__ = lazy_exports(__name__, _HOMES)
