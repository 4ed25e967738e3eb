"""A user's program, written against what the README and the manual of version 1.1.0 added.

It passes on that version, and is never edited to follow a change. The signatures, attributes, flags
and JSON keys in `offered.json` were recorded from it; each may only be added to.
"""

import inspect
import json
import math
import re
import shutil
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from click.testing import CliRunner

import das_adapter
import dpcheck
import extract
from das_adapter.census.read import read_census
from das_adapter.core_mechanism import Noise
from das_adapter.job import Job
from dpcheck import (
    L1,
    AddRemove,
    InternalError,
    Linf,
    exponential,
    gaussian,
    laplace,
    mechanism,
    softmax_choice,
    uniform_int,
)
from dpcheck.cli import main
from dpcheck.mechanisms import catalogue, noisy_max
from dpcheck.tester.coupling import Coupler
from dpcheck.tester.coupling.outcomes import Budget
from dpcheck.tester.kernel.passes import recheck
from stats.accounting import (
    Exponential,
    Gaussian,
    Laplace,
    SoftmaxChoice,
    UniformInt,
    account,
    delta_at_epsilon,
)

KEPT = Path(__file__).parent
OFFERED = json.loads((KEPT / "offered.json").read_text())
TOWNS = {
    "data": "towns.csv",
    "geography": ["region", "town"],
    "attributes": ["sex"],
    "count": "count",
}
TOWN_FLAGS = "--data towns.csv --geography region,town --attributes sex --count count"
FEW = {"pairs": 2, "traces": 200, "seed": 1}


@pytest.fixture(autouse=True)
def _in_a_folder_of_ones_own(tmp_path, monkeypatch):
    shutil.copy(KEPT / "towns.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


def command(line, kind, code=0):
    """Run a command line with --json, and hold its output to the keys recorded as `kind`."""
    done = CliRunner().invoke(main, [*line.split(), "--json"])
    assert done.exit_code == code, done.output
    return has_keys(json.loads(done.stdout), kind)


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {key for k, item in value.items() for key in (path + k, *keys(item, f"{path}{k}."))}
    return set()


def has_keys(document, kind):
    assert set(OFFERED["keys"][kind].split(", ")) - keys(document) == set()
    return document


def has_attributes(result, kind):
    assert [name for name in OFFERED["attributes"][kind].split() if not hasattr(result, name)] == []
    return result


@pytest.mark.parametrize(("name", "released"), OFFERED["signatures"].items())
def test_arguments_keep_their_names_and_positions(name, released):
    positional, _, by_keyword = (part.split() for part in released.partition("*"))
    signature = inspect.signature(resolve_name(name))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(by_keyword))


@pytest.mark.parametrize(("module", "names"), OFFERED["names"].items())
def test_names_stay_where_they_are(module, names):
    assert [name for name in names.split() if not hasattr(import_module(module), name)] == []


@pytest.mark.parametrize(("path", "flags"), OFFERED["flags"].items())
def test_commands_keep_their_flags(path, flags):
    shown = CliRunner().invoke(main, [*path.split(), "--help"]).stdout
    assert set(flags.split()) - set(re.findall(r"(?<![\w-])-[\w-]+", shown)) == set()


def test_the_new_benchmarks_are_listed():
    listed = {name for row in catalogue.ROWS for name in row.correct + row.faulty}
    assert set(OFFERED["names"]["dpcheck.mechanisms"].split()) <= listed


def test_the_new_noise_repeats_with_a_generator():
    def draws(rng):
        return (
            gaussian(center=[0.0, 1.0], sigma=2, rng=rng),
            exponential(center=0.0, scale=2, rng=rng),
            softmax_choice(scores=[0.0, 1.0, 2.0], scale=2, rng=rng),
            uniform_int(n=1000, rng=rng),
        )

    first, again, other = (draws(np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert first == again != other


@mechanism(epsilon=1, neighbors=AddRemove())
def count(records: list[int]) -> float:
    return laplace(len(records), 1)


@mechanism(epsilon=1, delta=1e-5, neighbors=L1(1))
def noisy_cell(cell: float) -> float:
    return gaussian(cell, 3.74)


@mechanism(epsilon=1, neighbors=AddRemove())
def clipped(values: list[float]) -> float:
    return laplace(sum(min(max(value, 0), 1) for value in values), 1)


@mechanism(epsilon=1, neighbors=Linf(1))
def added_afterwards(value: float) -> float:
    return value + laplace(0, 1)


def top(scores: np.ndarray, epsilon, rng):
    return np.argmax(scores + rng.laplace(0, 0.05 / epsilon, scores.shape))


def test_proofs():
    proved = dpcheck.check(count, require_proof=True, certificate="a.smt2", proof_effort=2, **FEW)
    assert has_attributes(proved, "CheckResult").passed and proved.proof_stopped is None
    assert has_attributes(proved.proof, "Proof").sizes == "all"
    assert "proved for all sizes" in str(proved)
    assert "(set-logic" in Path("a.smt2").read_text()
    assert dpcheck.check(count, proof_effort=0, **FEW).proof is None
    dpcheck.assert_private(noisy_cell, require_proof=True, **FEW)
    assert not issubclass(InternalError, dpcheck.InputError)

    flags = "--require-proof --certificate a.smt2 --proof-effort 1 --pairs 2 --traces 200 --seed 1"
    printed = command(f"check dpcheck.mechanisms:noisy_count {flags}", "check, proof")
    assert printed["proof"]["sizes"] == "all"


def test_claims_with_a_delta():
    result = dpcheck.check(noisy_cell, pair=(0.0, 1.0), traces=200, seed=1)
    assert (result.verdict, result.delta) == ("passed", 1e-5)
    assert result.delta_needed == pytest.approx(9.592e-6, rel=1e-3)
    assert result.cost == pytest.approx(0.99725, rel=1e-4)
    assert result.curve
    options = {"epsilon": 1, "claim_delta": 1e-3, "pair": (0.0, 1.0), "traces": 200, "seed": 1}
    assert dpcheck.check(noisy_cell, **options).delta == 1e-3

    target = "check dpcheck.mechanisms:analytic_gaussian --epsilon 1 --claim-delta 1e-4"
    assert command(f"{target} --pair [0] [1] --traces 200 --seed 1", "check, delta")["curve"]


def test_the_guarantee_and_values_that_are_not_finite():
    options = {"pairs": 1, "max_size": 1, "proof_effort": 0, "seed": 1}
    assert dpcheck.check(count, guarantee_delta=0.05, **options).guarantee.delta <= 0.05
    target = "check dpcheck.mechanisms:noisy_count --pairs 1 --max-size 1 --proof-effort 0"
    command(f"{target} --guarantee-delta 0.05 --non-finite --seed 1", "check, guarantee")

    found = dpcheck.check(clipped, non_finite=True, pair=([math.nan], []), traces=200, seed=1)
    assert found.verdict == "violated"
    has_attributes(found.counterexample.witness, "Witness")
    has_keys(found.to_json(), "check, finding")


def test_the_black_box():
    options = {"input_type": "ndarray[float]", "ignore_low_bits": True, "timeout": 60, "seed": 1}
    pair = [0.0, 0.5], [1.0, 0.0]
    found = dpcheck.check(top, black_box=True, epsilon=1, pair=pair, traces=1000, **options)
    assert (has_attributes(found, "black box").verdict, found.exit_code) == ("violated", 1)

    Path("mine.py").write_text("def constant(scores):\n    return 0\n")
    flags = "--black-box --input-type list[int] --ignore-low-bits --epsilon 1 --neighbors linf"
    printed = command(f"check mine.py:constant {flags} --pair [0] [1] --traces 2000", "black box")
    assert printed["verdict"] == "no-violation-found"


def test_certificates_and_the_coupler():
    left, right = [0.0, 0.0, 0.0], [1.0, -1.0, 1.0]
    result = dpcheck.check(noisy_max, pair=(left, right), traces=500, seed=0)
    assert [accepted.cost for accepted in result.certificates] == [2, 2]
    assert all(recheck(noisy_max.program, accepted) for accepted in result.certificates)
    coupler = Coupler(noisy_max.program, {}, Budget(Fraction(2)))
    assert coupler.couple(left, right, traces=500, seed=0).cost == 2


def test_leaks_through_floats():
    assert extract.float_leaks(added_afterwards) and not extract.float_leaks(clipped)
    with pytest.warns(extract.LeakWarning):
        extract.to_python(added_afterwards)


def test_accounting():
    sampler = Gaussian(sigma=3.74, sensitivity=1)
    result = account(sampler, claim=1, delta=1e-5)
    assert has_attributes(result, "Account").verdict == "within-budget"
    assert float(delta_at_epsilon(sampler, epsilon=1)) == pytest.approx(9.592e-6, rel=1e-3)
    assert float(account(Gaussian(sigma=2, sensitivity_sq=4), claim=1).spent) == 0.5
    assert float(account(Laplace(scale=1), claim=1, unit="rho").spent) == 0.5
    choices = SoftmaxChoice(scale=2, sensitivity=1, monotonic=True), UniformInt(n=5)
    assert float(account(*choices, claim=1).spent) == 0.5
    winner = Exponential(scale=2, sensitivity=1, argmax=True)
    assert account(winner, claim=1).verdict == "within-budget"


def test_counted_rows_and_blocks():
    census = read_census("towns.csv", **{key: TOWNS[key] for key in TOWNS if key != "data"})
    part = das_adapter.subsample(**TOWNS, fraction=0.5, seed=1, out="part.csv")
    assert 0 < part.persons < census.persons
    command(f"das subsample {TOWN_FLAGS} --fraction 0.5 --seed 1 --out half.csv", "subsample")
    command("das synthesize --blocks 12 --seed 1 --out blocks.csv", "synthesize")
    assert read_census("blocks.csv", down_to="block").persons == 672


def test_the_2020_algorithm():
    steps = []
    protected = das_adapter.run(
        **TOWNS, algorithm=2020, seed=1, step_progress=lambda step, done, total: steps.append(step)
    )
    assert steps and has_attributes(protected, "RunResult").persons == protected.census.persons
    command(f"das run {TOWN_FLAGS} --algorithm 2020 --jobs 1 --seed 1 --out protected", "run")

    audit = das_adapter.audit_budget(**TOWNS, algorithm=2020, seed=1)
    assert has_attributes(audit, "AuditResult").verdict == "within-budget"
    command(f"das audit {TOWN_FLAGS} --algorithm 2020 --seed 1 --out audit", "audit")
    assert {"audit.json", "audit.html"} <= {path.name for path in Path("audit").iterdir()}

    job = Job(**TOWNS, algorithm=2020)
    noise: Noise = job.original
    assert noise.name and job.whole().engine.description


def test_trials_of_the_2020_algorithm():
    small = {"trials": 1, "runs": 2, "permutations": 9, "seed": 1, "jobs": 1, "out": "trials"}
    trials = das_adapter.run_trials(**TOWNS, algorithm=2020, topdown=True, **small)
    assert has_attributes(trials, "TrialsResult").verdict == "inconclusive"
    flags = "--algorithm 2020 --topdown --trials 1 --runs 2 --permutations 9 --seed 1 --jobs 1"
    command(f"das trials {TOWN_FLAGS} {flags} --out trials", "trials", 3)
