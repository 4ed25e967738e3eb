"""`--black-box` on mechanisms written in NumPy, and on those of OpenDP and diffprivlib.

    python experiments/black_box.py numpy
    python experiments/black_box.py libraries

A library that does not import is left out, with the reason. diffprivlib 0.6.6 does not import
beside the newest scikit-learn; it does beside 1.5.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import dpcheck
from dpcheck.lang import LanguageError

Case = tuple[str, Callable[..., Any], dict[str, Any]]
PURE = {"epsilon": 1, "neighbors": "linf", "input_type": "float"}
APPROXIMATE = PURE | {"claim_delta": 1e-5}


def in_numpy() -> Iterator[Case]:
    from black_box_mechanisms import CORRECT, FAULTY, FLOATS

    for label, table in (("faulty", FAULTY), ("correct", CORRECT)):
        for function, options in table.items():
            try:
                dpcheck.load(function)
            except LanguageError as refusal:
                places = len(getattr(refusal, "refusals", ()))
            name = f"{label}: `{function.__name__}`, refused at {places} places"
            yield name, function, options
            if function in FLOATS:
                yield "the same, low bits ignored", function, options | {"ignore_low_bits": True}


def own() -> Iterator[Case]:
    yield "NumPy Laplace", lambda x: np.random.laplace(x, 1), PURE
    yield "DPCheck Laplace", lambda x: dpcheck.laplace(x, 1), PURE
    yield "DPCheck Gaussian", lambda x: dpcheck.gaussian(x, 3.74), APPROXIMATE


def opendp() -> Iterator[Case]:
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = dp.atom_domain(T=float, nan=False), dp.absolute_distance(T=float)
    yield "OpenDP Laplace", dp.m.make_laplace(*space, 1.0), PURE
    yield "OpenDP Gaussian", dp.m.make_gaussian(*space, 3.74), APPROXIMATE


def diffprivlib() -> Iterator[Case]:
    from diffprivlib import mechanisms

    yield "diffprivlib Laplace", mechanisms.Laplace(epsilon=1, sensitivity=1).randomise, PURE
    for name in ("Gaussian", "GaussianAnalytic"):
        made = getattr(mechanisms, name)(epsilon=1, delta=1e-5, sensitivity=1)
        yield f"diffprivlib {name}", made.randomise, APPROXIMATE


def in_libraries() -> Iterator[Case]:
    for library in (own, opendp, diffprivlib):
        try:
            yield from library()
        except ImportError as error:
            print(f"| {library.__name__} | not run: {error} | | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", choices=("numpy", "libraries"))
    parser.add_argument("--only", default="", help="text that a row's name must have")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--traces", type=int, help="runs of an input in the last round")
    parser.add_argument("--timeout", type=float)
    flags = parser.parse_args()
    limits = {"seed": flags.seed, "traces": flags.traces, "timeout": flags.timeout}
    print("| mechanism | verdict | witness, or the loss that would have shown | CPU s |")
    print("|" + " --- |" * 4)
    for name, function, options in in_numpy() if flags.which == "numpy" else in_libraries():
        if flags.only not in name:
            continue
        start = sum(os.times()[:4])
        result = dpcheck.check(function, black_box=True, **options, **limits)
        if found := result.counterexample:
            seen = found.witness
            evidence = (
                f"`{seen.event:.90}` on {found.left!r:.40} against {found.right!r:.40}: "
                f"{seen.left_hits} to {seen.right_hits} in {seen.runs}"
            )
        else:
            evidence = result.reason or f"{result.detectable_loss:.3g}"
        seconds = sum(os.times()[:4]) - start
        print(f"| {name} | {result.verdict} | {evidence} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
