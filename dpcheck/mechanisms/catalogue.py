"""The benchmark table: every mechanism of this package, by row. Each carries its own claim."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """Mechanisms that must pass at their claims, and variants that must be rejected at theirs."""

    title: str
    module: str
    correct: tuple[str, ...]
    faulty: tuple[str, ...] = ()


ROWS = (
    Row("noisy count", "aggregates", ("noisy_count",), ("noisy_count_small_scale",)),
    Row("noisy mean", "aggregates", ("noisy_mean",), ("noisy_mean_unclipped",)),
    Row("noisy sum", "aggregates", ("noisy_sum",), ("noisy_sum_times_raw", "noisy_sum_half_scale")),
    Row("histogram", "aggregates", ("histogram",), ("histogram_epsilon_as_scale",)),
    Row("prefix sum", "streams", ("prefix_sum",), ("prefix_sum_raw_element",)),
    Row("SmartSum", "streams", ("smart_sum",), ("smart_sum_no_reset", "smart_sum_no_block_noise")),
    Row("PrivTree", "trees", ("priv_tree",), ("priv_tree_no_bias", "priv_tree_releases_counts")),
    Row("noisy max", "selection", ("noisy_max",), ("noisy_max_first_raw", "noisy_max_value")),
    Row("noisy max with gap", "selection", ("noisy_max_gap",), ("noisy_max_gap_first_two_raw",)),
    Row(
        "sparse vector",
        "sparse_vectors",
        ("sparse_vector_1", "sparse_vector_2"),
        (
            "sparse_vector_3",
            "sparse_vector_4",
            "sparse_vector_5",
            "sparse_vector_6",
            "sparse_vector_overspent",
        ),
    ),
    Row(
        "sparse vector with gap",
        "sparse_vector_gaps",
        ("sparse_vector_gap",),
        ("sparse_vector_gap_no_stop", "sparse_vector_gap_releases_query"),
    ),
    Row("numeric sparse vector", "sparse_vector_gaps", ("numeric_sparse_vector",)),
    Row(
        "adaptive sparse vector",
        "sparse_vector_gaps",
        ("adaptive_sparse_vector",),
        ("adaptive_sparse_vector_releases_query",),
    ),
    Row("clamped geometric", "discrete", ("clamped_geometric",)),
    Row(
        "randomised response",
        "discrete",
        ("randomized_response",),
        ("randomized_response_too_truthful",),
    ),
    Row(
        "exponential mechanism",
        "choices",
        ("exponential_mechanism",),
        ("exponential_mechanism_no_factor_two",),
    ),
    Row(
        "permute-and-flip", "choices", ("permute_and_flip",), ("permute_and_flip_as_bounded_range",)
    ),
    Row(
        "analytic Gaussian",
        "approximate",
        ("analytic_gaussian",),
        ("analytic_gaussian_textbook_sigma",),
    ),
    Row("unknown keys", "approximate", ("unknown_keys",), ("unknown_keys_low_threshold",)),
    Row(
        "propose-test-release",
        "approximate",
        ("propose_test_release",),
        ("propose_test_release_off_by_one",),
    ),
    Row("gradient step", "approximate", ("gradient_step",), ("gradient_step_clips_the_sum",)),
    Row(
        "DAS core, as a loop",
        "das_variants",
        ("das_loop", "das_loop_rational"),
        ("das_loop_wrong_alpha", "das_loop_off_by_one"),
    ),
    Row("DAS core", "das", ("das_core", "das_core_gaussian")),
    Row(
        "DAS core, faulty",
        "das_variants",
        (),
        ("das_core_half_noise", "das_core_off_by_one", "das_core_gaussian_half_variance"),
    ),
)

CORRECT = tuple(name for row in ROWS for name in row.correct)
FAULTY = tuple(name for row in ROWS for name in row.faulty)
