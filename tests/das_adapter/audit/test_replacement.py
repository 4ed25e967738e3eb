"""A replacement is priced by what its sampler gets, and passed only if it is counts plus that."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import extract
from das_adapter.audit import probe
from das_adapter.audit.api import audit_budget
from das_adapter.audit.assess import assess
from das_adapter.audit.pricing import ReplacementPricer
from das_adapter.audit.sizes import loops
from das_adapter.config import read_config, require_valid
from das_adapter.replacement import find_replacement
from dpcheck.privacy.claims import Pure
from support.configs import ZCDP, write_config

SOURCE = """
import math
from fractions import Fraction
from dpcheck import bernoulli, discrete_gaussian, geometric, laplace, mechanism
from dpcheck import exponential, gaussian, softmax_choice, uniform_int

@mechanism
def noise(counts: list[int], budget: float, sensitivity: float) -> tuple[list[int], float]:
    b = Fraction(sensitivity) / Fraction(budget) * Fraction(101, 100)
    {}
"""
# One level and one query, with a budget of 1.
SMALL = {
    "levels": "National",
    "geolevel_budget_prop": "1",
    "DPqueries": "",
    "detailedprop": "1",
    "epsilon_budget_total": "1",
}


def audit(folder, body, **changes):
    (folder / "noise.py").write_text(SOURCE.format(body.replace("\n", "\n    ")))
    config = write_config(folder, **(SMALL | changes))
    return audit_budget(config=config, mechanism=f"{folder / 'noise.py'}:noise")


@pytest.mark.parametrize(
    "body",
    [
        "return geometric(counts, b), 0.0",
        "return laplace(counts, b), 1.0",
        "return [laplace(c, b) for c in counts], 1.0",
        "return geometric(center=counts, scale=b), 1e9",
        "return [geometric(c, b) for c in counts], 1.0",
        "return [int(c - geometric(0, b)) for c in counts], float(len(counts))",
        "return [c + z for c, z in zip(counts, geometric([0] * len(counts), b))], 1.0",
        "for i in range(len(counts)):\n    counts[i] += geometric(0, b)\nreturn counts, 1.0",
    ],
)
def test_counts_plus_noise_cost_what_the_scale_says(tmp_path, body):
    result = audit(tmp_path, body)
    assert (result.verdict, result.spent.upper) == ("within-budget", Fraction(100, 101))


@pytest.mark.parametrize(
    ("body", "spent"),
    [
        ("return geometric(counts, b / 2), float(2 * b**2)", Fraction(200, 101)),
        ("return laplace(counts, b / 2), 1.0", Fraction(200, 101)),
        ("return [c + geometric(0, b) / 2 for c in counts], 1.0", Fraction(200, 101)),
        ("return [geometric(3 * c, b) / 3 for c in counts], 1.0", Fraction(300, 101)),
        (
            "return [geometric(c, b if i else b / 4) for i, c in enumerate(counts)], 1.0",
            Fraction(400, 101),
        ),
        ("return [geometric(c + counts[0], b) for c in counts], 1.0", Fraction(200, 101)),
        ("return counts, 1.0", math.inf),
        ("geometric(counts, b)\nreturn counts, 1.0", math.inf),
        ("return [c + 2 * geometric(0, b) for c in counts], 1.0", math.inf),
        ("return [c + 0 * geometric(0, b) for c in counts], 1.0", math.inf),
        ("return geometric(counts[:-1], b) + counts[-1:], 1.0", math.inf),
        ("z = geometric(0, b)\nreturn [c + z for c in counts], 1.0", math.inf),
        ("return discrete_gaussian(counts, 100 * b), 1.0", math.inf),
        ("return gaussian(counts, 100 * b), 1.0", math.inf),
        ("return exponential(counts, 100 * b), 1.0", math.inf),
    ],
)
def test_overspending_that_can_be_shown(tmp_path, body, spent):
    result = audit(tmp_path, body)
    assert (result.verdict, result.spent.lower) == ("overspent", spent)
    assert [finding.kind for finding in result.findings] == ["mechanism"]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return [geometric(c, b * (1 + c)) for c in counts], 1.0", "depends on the counts"),
        ("return [c if c == 123457 else geometric(c, b) for c in counts], 1.0", "compares"),
        ("return [geometric(c, b) if c else 0 for c in counts], 1.0", "compares"),
        ("return [c + abs(geometric(0, b)) for c in counts], 1.0", "compares"),
        ("return [c + geometric(0, b) // 2 for c in counts], 1.0", "compares"),
        ("return [max(0, geometric(c, b)) for c in counts], 1.0", "compares"),
        ("return sorted(geometric(counts, b)), 1.0", "compares"),
        ("return geometric(counts, b)[::-1], 1.0", "not plainly"),
        ("return [geometric(float(c + 2**60) - 2**60, b) for c in counts], 1.0", "converts"),
        ("return [geometric(c * 0.1 / 0.1, b) for c in counts], 1.0", "not plainly"),
        ("return geometric(geometric(counts, b), b), 1.0", "one count plus one draw"),
        ("return [0 for c in counts], 1.0", "one count plus one draw"),
        ("return geometric(counts, b), float(counts[0])", "variance"),
        ("return geometric(counts, b) + counts, 1.0", "one value for each"),
        ("return (counts if bernoulli(1e-9) else geometric(counts, b)), 1.0", "coin"),
        ("return geometric(counts, b / 2 if len(counts) > 3e9 else b), 1.0", "3,000,000,001"),
        ("return geometric(counts, b * 0), 1.0", "refuses the scale"),
        ("return [c + laplace(0, b) for c in counts], 1.0", "low bits"),
        ("return [c + z for c, z in zip(counts, laplace([0] * len(counts), b))], 1.0", "low bits"),
        ("return [laplace(2 * c, b) - c for c in counts], 1.0", "low bits"),
        (
            "return [c + laplace(0, b) if counts[99:] else laplace(c, b) for c in counts], 1.0",
            "low bits",
        ),
        ("return [c + uniform_int(10**6) for c in counts], 1.0", "uniform index"),
        ("return [softmax_choice([c, 0], b) for c in counts], 1.0", "by its score"),
        ("while b > 0:\n    b = 1\nreturn geometric(counts, b), 1.0", "come to an end"),
    ],
)
def test_anything_else_is_inconclusive(tmp_path, monkeypatch, body, reason):
    monkeypatch.setattr(probe, "MAX_STEPS", 1000)
    monkeypatch.setattr(loops, "MAX_PLAIN_TURNS", 10)
    result = audit(tmp_path, body)
    assert (result.verdict, result.exit_code, result.spent) == ("inconclusive", 3, None)
    assert reason in result.reasons[0]


def test_a_float_alpha_is_priced_at_its_binary_value(tmp_path):
    body = "return geometric(counts, alpha=math.exp(-budget / sensitivity)), 1.0"
    result = audit(tmp_path, body, epsilon_budget_total="4")  # exp(-2) is rounded up
    assert -2e-16 < result.excess.upper < 0
    result = audit(tmp_path, body, epsilon_budget_total="3")  # exp(-1.5) is rounded down
    assert result.verdict == "rounding-overuse"
    assert float(result.excess) == pytest.approx(9.759e-17, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("noise", "verdict"),
    [
        ("discrete_gaussian(counts, b / 2)", "within-budget"),
        ("gaussian(counts, sigma=math.sqrt(b / 2))", "within-budget"),
        ("gaussian(counts, 0.99 * math.sqrt(b / 2))", "overspent"),
        ("[c + gaussian(0, math.sqrt(b)) for c in counts]", "inconclusive"),
        ("exponential(counts, 100 * b)", "overspent"),
        ("discrete_gaussian(counts, b / 4)", "overspent"),
        ("geometric(counts, b)", "inconclusive"),
    ],
)
def test_under_zcdp(tmp_path, noise, verdict):
    assert audit(tmp_path, f"return {noise}, 1.0", **ZCDP).verdict == verdict


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        ("", "", "within-budget"),
        ("geometric(counts, scale,", "geometric(counts, scale / 2,", "overspent"),
        ("both[:count] - both[count:]", "both[:count] * 0", "inconclusive"),
    ],
)
def test_an_extracted_file_is_priced_as_it_stands(tmp_path, old, new, verdict):
    text = extract.to_python("dpcheck.mechanisms.das:das_core")
    assert old in text
    (tmp_path / "core.py").write_text(text.replace(old, new))
    result = audit_budget(config=write_config(tmp_path), mechanism=tmp_path / "core.py")
    assert result.verdict == verdict


def shares(weights, style):
    parts = [Fraction(weight, sum(weights)) for weight in weights]
    if style == "fractions":
        return [str(part) for part in parts]
    if style == "floats":
        return [repr(float(part)) for part in parts]
    digits = [max(int(part * 10**6), 1) for part in parts[1:]]
    return [f"{n}e-6" for n in (10**6 - sum(digits), *digits)]


SHARES = st.builds(
    shares,
    st.lists(st.integers(1, 1000), min_size=2, max_size=7),
    st.sampled_from(["fractions", "floats", "decimals"]),
)
TOTALS = st.builds("{}e{}".format, st.integers(1, 10**6), st.integers(-4, 3))


@pytest.fixture(scope="module")
def built_in():
    return find_replacement(None, "pure")


@settings(max_examples=60)
@given(TOTALS, SHARES, SHARES)
@example("0.1", ["0.1", "0.9"], ["0.1", "0.9"])  # every one of these floats is rounded up
@example("1.1", [repr(1 / 11)] * 11, [repr(1 / 11)] * 11)  # and these sum to a hair over 1
def test_the_built_in_replacement_never_overspends(
    tmp_path_factory, built_in, total, levels, parts
):
    path = write_config(
        tmp_path_factory.getbasetemp(),
        epsilon_budget_total=total,
        levels=",".join(f"level{n}" for n in range(len(levels))),
        geolevel_budget_prop=",".join(levels),
        DPqueries=",".join(f"query{n}" for n in range(len(parts) - 1)),
        queriesprop=",".join(parts[1:]),
        detailedprop=parts[0],
    )
    config = require_valid(read_config(path))
    module, scales = built_in.noise.import_module(), []
    module.geometric = lambda center, scale, rng: scales.append(scale) or center
    for level in levels:
        for part in parts:
            handed = float(Fraction(part)) * (float(total) * float(Fraction(level)))
            module.das_core(np.zeros(3, int), handed, 2.0)
    spent = sum(2 / scale for scale in scales)
    assert Fraction(total) * (1 - Fraction(1, 10**14)) < spent <= Fraction(total)
    result = assess(config, ReplacementPricer(built_in, Pure), "das_core")
    assert (result.verdict, result.spent.upper) == ("within-budget", spent)
