"""Draws per CPU second of the extracted exact samplers, beside OpenDP's and the 2018 DAS's.

    python experiments/noise_speed.py

Every sampler uses the operating system's randomness. The DAS's own is measured where
DAS_E2E_HOME names a checkout of that release.
"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import opendp.prelude as dp

from das_adapter.core_mechanism import Extracted
from das_adapter.job import Job
from das_adapter.releases.child import guarded
from extract import to_python

LARGE, PEER_LARGE, UNIT = 1_000_000, 20_000, 192
SENSITIVITY = 2.0
DETAILED_EPSILON = 0.1 * (0.2499 * 0.25)  # of the Bureau's config: a scale of 320


def rate(
    draw: Callable[[], object], size: int, clock: Callable[[], float] = time.process_time
) -> float:
    """The best of three rounds of half a CPU second, after one call to warm up."""
    draw()
    best = 0.0
    for _ in range(3):
        start, calls = clock(), 0
        while (spent := clock() - start) < 0.5:
            draw()
            calls += 1
        best = max(best, calls * size / spent)
    return best


def ours(name: str, budget: float, size: int) -> float:
    module = Extracted(to_python(f"dpcheck.mechanisms.das:{name}"), name).import_module()
    return rate(partial(getattr(module, name), np.zeros(size, np.int64), budget, SENSITIVITY), size)


def opendp(gaussian: bool, scale: float) -> float:
    dp.enable_features("contrib")
    domain = dp.vector_domain(dp.atom_domain(T=int))
    if gaussian:
        measure = dp.m.make_gaussian(domain, dp.l2_distance(T=int), scale)
    else:
        measure = dp.m.make_laplace(domain, dp.l1_distance(T=int), scale)
    return rate(partial(measure, [0] * PEER_LARGE), PEER_LARGE)


def bureau(home: str) -> float:
    """Timed in the guarded process that runs the release, so the pipe to it is not counted."""
    job = Job(das_home=home)
    assert job.release is not None
    draw = partial(job.original, np.zeros(UNIT, np.int64), DETAILED_EPSILON, SENSITIVITY, None)
    return rate(draw, UNIT, partial(guarded(job.release).call, time.process_time))


def show(case: str, our_rate: float, peer: str, peer_rate: float) -> None:
    print(
        f"{case:<36}{our_rate:>13,.0f}  {peer:<7}{peer_rate:>9,.0f}{our_rate / peer_rate:>7,.0f}x"
    )


def main() -> None:
    for epsilon in (1.0, DETAILED_EPSILON):
        scale = SENSITIVITY / epsilon
        our_rate = ours("das_core", epsilon, LARGE)
        show(f"geometric, scale {scale:.0f}", our_rate, "OpenDP", opendp(False, scale))
    for sigma in (1, 10):
        our_rate = ours("das_core_gaussian", 1 / sigma**2, LARGE)
        show(f"discrete Gaussian, sigma {sigma}", our_rate, "OpenDP", opendp(True, sigma))
    if home := os.environ.get("DAS_E2E_HOME"):
        our_rate = ours("das_core", DETAILED_EPSILON, UNIT)
        show(f"geometric, scale 320, arrays of {UNIT}", our_rate, "DAS", bureau(home))


if __name__ == "__main__":
    main()
