"""Draws per CPU second of the extracted samplers, beside OpenDP's and the 2018 DAS's.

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
from dpcheck import exponential, gaussian, laplace, mechanism
from extract import to_python

LARGE, PEER_LARGE, PEER_FLOATS, UNIT = 1_000_000, 20_000, 5_000, 192
CENTER, SCALE = 0.3, 1.7  # of the continuous noise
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


@mechanism
def with_laplace(values: list[float]) -> list[float]:
    return laplace(values, SCALE)


@mechanism
def with_gaussian(values: list[float]) -> list[float]:
    return gaussian(values, SCALE)


@mechanism
def with_exponential(values: list[float]) -> list[float]:
    return exponential(values, SCALE)


def continuous() -> None:
    """OpenDP has no one-sided float noise, so its Laplace stands beside ours."""
    dp.enable_features("contrib")
    number = dp.atom_domain(T=float, nan=False)
    for found, make, distance in (
        (with_laplace, dp.m.make_laplace, dp.l1_distance),
        (with_gaussian, dp.m.make_gaussian, dp.l2_distance),
        (with_exponential, dp.m.make_laplace, dp.l1_distance),
    ):
        draw = getattr(Extracted(to_python(found), found.name).import_module(), found.name)
        name = found.name.removeprefix("with_")
        many = make(dp.vector_domain(number), distance(T=float), SCALE)
        peer_rate = rate(partial(many, [CENTER] * PEER_FLOATS), PEER_FLOATS)
        our_rate = rate(partial(draw, np.full(LARGE, CENTER)), LARGE)
        show(f"{name}, arrays", our_rate, "OpenDP", peer_rate)
        one = make(number, dp.absolute_distance(T=float), SCALE)
        our_rate = rate(partial(draw, CENTER), 1)
        show(f"{name}, single draws", our_rate, "OpenDP", rate(partial(one, CENTER), 1))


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
    continuous()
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
