"""Every row of the benchmark table, with default settings, and held to the frozen record."""

import math
import shlex

import pytest

import dpcheck
from dpcheck import mechanisms
from dpcheck.mechanisms.catalogue import CORRECT, FAULTY
from support.frozen import assert_holds, row_of_check

# The table's claims. The DAS's rows claim whatever budget they are given.
CLAIMS = {
    "noisy_mean": 3,
    "histogram": 0.5,
    "smart_sum": 2,
    "priv_tree": (2 * math.e - 1) / (math.e - 1),
    "noisy_max": 2,
    "noisy_max_gap": 2,
    "clamped_geometric": math.log(9 / 8),
    "randomized_response": math.log(3),
}
# These are tested on long inputs beside their proofs, and give no cause for a warning.
PLAIN = ("noisy_count", "noisy_mean", "das_core")
SLOW = (
    "das_loop",
    "sparse_vector_overspent",
    "sparse_vector_gap_no_stop",
    "sparse_vector_6",
    "priv_tree_no_bias",
    "gradient_step_clips_the_sum",
    "propose_test_release_off_by_one",
    "unknown_keys_low_threshold",
    "noisy_max_gap",
    "das_loop_rational",
    "sparse_vector_gap_releases_query",
    "priv_tree",
    "unknown_keys",
    "gradient_step",
    "permute_and_flip",
    "priv_tree_releases_counts",
    "adaptive_sparse_vector_releases_query",
)


def rows(names):
    return [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in names]


@pytest.mark.parametrize("name", rows(CORRECT))
def test_correct_mechanism_passes(name):
    result = dpcheck.check(f"dpcheck.mechanisms:{name}", seed=0)
    assert result.verdict == "passed", result
    assert_holds(f"benchmarks/{name}", row_of_check(result))
    covered = math.inf if result.proof and result.proof.sizes == "all" else result.largest_size
    if name.startswith("das_"):
        assert covered >= 100
    else:
        assert result.epsilon == pytest.approx(CLAIMS.get(name, 1))
        assert covered >= 24 or name in ("clamped_geometric", "randomized_response")
    claim = result.epsilon or result.rho
    assert (0.6 if name == "priv_tree" else 0.9) * claim < result.cost <= claim * (1 + 1e-9)
    if name in PLAIN:
        assert result.largest_size >= 100 and result.proof.longest_run >= 3000
        assert not result.warnings


@pytest.mark.parametrize("name", rows(FAULTY))
def test_faulty_mechanism_is_rejected_and_so_is_its_replay(name, cli, request):
    result = dpcheck.check(getattr(mechanisms, name), seed=0)
    undisproved = ["no-coupling"] * (name == "priv_tree_releases_counts")
    assert result.verdict in ("violated", *undisproved), result
    assert_holds(f"benchmarks/{name}", row_of_check(result))
    assert result.counterexample.left != result.counterexample.right
    request.getfixturevalue("unexplained")
    assert cli(*shlex.split(result.counterexample.replay)[1:]).exit_code == 1


def test_priv_tree_on_short_inputs():
    assert dpcheck.check(mechanisms.priv_tree, max_size=3, pairs=6, proof_effort=0, seed=0).passed


def test_smart_sum_is_rejected_at_the_epsilon_in_the_papers_text():
    result = dpcheck.check(mechanisms.smart_sum, epsilon=1, seed=0)
    assert result.verdict == "violated"
    # The first value enters its own draw and its block's, so moving it by 1 costs 2.
    first_moves = dpcheck.check(mechanisms.smart_sum, epsilon=1, pair=([0, 0], [1, 0]), seed=0)
    assert first_moves.cost == 2
