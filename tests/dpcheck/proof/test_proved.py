"""What is proved: the benchmarks, ordinary variations of them, and none of their leaky mutants."""

import pytest

from dpcheck import L1, AddRemove, Linf, Mechanism, PerElement, Replace, check, mechanisms
from support import variations
from support.mutants import mutants
from support.proofs import proved_sizes, prover_of
from support.sources import from_text

VARIATIONS = [name for name, value in vars(variations).items() if isinstance(value, Mechanism)]


def test_permute_and_flip():
    """The table's tests hold the other benchmarks to their proofs; this one's row is slow."""
    assert proved_sizes(mechanisms.permute_and_flip) == "all"


def test_noisy_max_with_gap_up_to_eight():
    prover = prover_of(mechanisms.noisy_max_gap)
    assert prover.go_size_by_size() == [] and prover.proof.sizes >= 8


def test_bounds_and_a_claim_that_read_the_values():
    assert proved_sizes(mechanisms.das_loop_rational, max_size=3) == 3


@pytest.mark.parametrize(
    ("scale", "bounds", "claim", "proved"),
    [
        ("s / e", lambda x: [(s, 0, 0) for _, s, _ in x], lambda x: sum(e for *_, e in x), 2),
        (
            "s / e",
            lambda x: [(s, 0, 0) for _, s, _ in x],
            lambda x: max([0, *(r[2] for r in x)]),
            1,
        ),
        ("1 / e", lambda x: [(s, 0, 0) for _, s, _ in x], lambda x: sum(e for *_, e in x), None),
        ("s / e", lambda x: [(s, 1, 0) for _, s, _ in x], lambda x: sum(e for *_, e in x), None),
        ("1", lambda x: [(min(s, 2), 0, 0) for _, s, _ in x], 4, 2),
        ("1", lambda x: [(2 * s, 0, 0) for _, s, _ in x], 7, None),
        ("1", lambda x: [(s if s > 2 else 0, 0, 0) for _, s, _ in x], 1, None),
        ("9", lambda x: [(abs(v), 0, 0) for v, _, _ in x], 100, None),
    ],
)
def test_what_such_bounds_prove(scale, bounds, claim, proved):
    body = f"return [laplace(v, {scale}) for v, s, e in x]"
    text = f"def f(x: list[tuple[float, int, float]]):\n    {body}"
    neighbors = PerElement(bounds, low=(-5, 1, 0.1), high=(5, 4, 2))
    assert proved_sizes(text, epsilon=claim, neighbors=neighbors, max_size=2) == proved


@pytest.mark.parametrize("name", VARIATIONS)
def test_variations(name):
    bounded = name.startswith("bounded")
    sizes = proved_sizes(getattr(variations, name), max_size=4 if bounded else None)
    assert sizes == (4 if bounded else "all")


@pytest.mark.parametrize(
    "name", ["noisy_mean", "noisy_max", pytest.param("sparse_vector_1", marks=pytest.mark.long)]
)
def test_no_mutant_with_less_noise_or_no_stop_is_proved(name):
    leaky = [text for kind, _, text in mutants(name) if kind in ("scale", "no noise", "break")]
    assert leaky
    for text in leaky:
        prover = prover_of(from_text(text, name), proof_effort=0.1)
        prover.try_all_sizes()
        assert prover.proof is None, text


@pytest.mark.parametrize(
    ("layout", "centre", "neighbors", "size"),
    [
        ("list[tuple[bool, bool]]", "sum(a - b for a, b in x)", Replace(), 1),
        ("list[list[int]]", "sum(min(2, len({v: 1 for v in row})) for row in x)", AddRemove(), 2),
        ("dict[str, int]", "x.get('a', 0) + x.get('b', 0)", Linf(1), 2),
        ("list[float]", "sum(v * (2 if v > 700.5 else 1) for v in x)", L1(1), 1),
        ("list[int]", "len(x) + (len(x) == 5 and x[1] == x[3] + 17)", AddRemove(), 5),
        ("list[tuple[int, int]]", "sum(a for a, b in x[:1] if b == 9)", PerElement((1, 1)), 1),
        ("list[int | None]", "sum(2 for v in x if v is None)", AddRemove(), 1),
    ],
)
def test_the_solver_finds_a_pair_that_breaks_the_claim(layout, centre, neighbors, size):
    text = f"def f(x: {layout}):\n    return laplace({centre}, 1)"
    (_, (left, right)), *_ = prover_of(text, epsilon=1, neighbors=neighbors).go_size_by_size()
    assert neighbors.holds(left, right) and max(len(left), len(right)) == size
    assert abs(eval(centre, {"x": left}) - eval(centre, {"x": right})) > 1


def test_a_proof_takes_the_same_work_each_time():
    def work_left():
        prover = prover_of(mechanisms.noisy_max)
        prover.try_all_sizes()
        return prover.prover._solver.work

    assert len({work_left() for _ in range(3)}) == 1


@pytest.mark.long
def test_a_pair_that_clears_itself_is_tried_with_its_elements_repeated():
    texts = (text for kind, _, text in mutants("adaptive_sparse_vector") if kind == "scale")
    text = next(text for text in texts if "8.0 * limit * 9 / 10" in text)
    assert check(from_text(text, "adaptive_sparse_vector"), seed=0, proof_effort=1).exit_code == 1
