"""The spine and its bounds, on blocks few enough to work out by hand."""

from collections import defaultdict

import numpy as np
import pytest

from das_adapter.census.synthetic_2020 import Size, synthetic_2020
from das_adapter.config.production import production_config
from das_adapter.job import Job
from das_adapter.topdown.v2020.spine import make_spine
from dpcheck.errors import InputError
from support.blocks import block, write_blocks, write_config_2020


def job_of(folder, rows, *options, **config):
    path = write_config_2020(folder, *options, **config)
    return Job(data=write_blocks(folder, rows), config=path, algorithm=2020)


def block_groups(spine):
    groups = defaultdict(list)
    for code, parent in zip(spine.levels[-1].codes, spine.levels[-1].parents, strict=True):
        groups[parent].append(int(code[-4:]))
    return sorted(groups.values())


def test_a_run_of_blocks_is_one_longer_than_the_limit(tmp_path):
    spine = job_of(tmp_path, [block(f"0111{1000 + 50 * n}") for n in range(40)]).spine
    assert [len(group) for group in block_groups(spine)] == [6 + 13, 6 + 13, 2]
    assert block_groups(spine)[-1] == [2900, 2950]


@pytest.mark.parametrize(
    ("state", "option", "groups"),
    [
        ("01", "", [[1000, 1002], [1001], [1003], [1004, 1005]]),
        ("44", "", [[1000, 1001], [1002], [1003], [1004, 1005]]),
        ("01", "ignore_gqs_in_block_groups = yes", [[1000, 1002, 1003], [1001], [1004, 1005]]),
        ("01", "target_das_aian_areas = True", [[1000, 1002], [1001], [1003], [1004], [1005]]),
        ("01", "strong_mcd_states = 01", [[1000, 1001], [1002], [1003], [1004, 1005]]),
    ],
)
def test_blocks_are_grouped_by_what_they_lie_in(tmp_path, state, option, groups):
    rows = [
        block(f"{state}111000", place=7, town=1),
        block(f"{state}111001", place=8, town=1),
        block(f"{state}111002", place=7, town=2, tribe=8000),  # a kind that is not split off
        block(f"{state}111003", place=7, town=1, hhgq=5),
        block(f"{state}111004", place=7, town=1, tribe=10),
        block(f"{state}111005", place=7, town=2, tribe=5000),
        block(f"{state}111006", 0, homes=0),
    ]
    spine = job_of(tmp_path, rows, f"spine = opt_spine\n{option}").spine
    assert block_groups(spine) == groups
    assert (spine.levels[1].codes, spine.states.tolist()) == ((state, f"{state} (tribal)"), [0, 0])


TWO_STATES = [
    *(block(code) for code in ("01111000", "01111001", "01121000", "01211000")),
    block("01211001", hhgq=1, homes=0),
    block("02111000", 7, tribe=10),
    block("02111001", 11),
]


@pytest.mark.parametrize(
    ("kind", "shares"),
    [
        (
            "opt_spine",
            [[1], [2, 62, 62], [4, 12, 0, 0], [24, 56, 0, 0, 0], [0, 0, 48, 48, 0, 0], [32, 32]],
        ),
        ("aian_spine", [[1], [2] * 3, [4] * 4, [8] * 5, [16] * 5, [32] * 7]),
        ("non_aian_spine", [[1], [2] * 2, [4] * 3, [8] * 4, [16] * 4, [32] * 7]),
    ],
)
def test_only_the_optimised_spine_moves_an_only_childs_budget_up(tmp_path, kind, shares):
    *upper, blocks = job_of(tmp_path, TWO_STATES, f"spine = {kind}").spine.levels
    found = [[63 * share for share in level.shares] for level in upper]
    assert [*found, [63 * share for share in blocks.shares if share]] == shares


def test_every_path_of_a_large_spine_has_the_whole_budget():
    census = synthetic_2020(Size(3000, states=3))
    spine = make_spine(census, production_config(census))
    shares = [np.array(level.shares)[spine.ancestors(d)] for d, level in enumerate(spine.levels)]
    assert set(sum(shares)) == {1}
    assert sorted(spine.leaves) == list(range(3000))
    for depth in (1, 2, 3):  # tribal parts cut states, counties and tracts, and join none
        pairs = {*zip(spine.ancestors(depth), census.ancestors(depth)[spine.leaves], strict=True)}
        assert census.levels[depth].size < len(pairs) == spine.levels[depth].size


def test_a_state_keeps_the_tighter_of_its_own_bounds_and_its_blocks(tmp_path):
    declared = "theConstraints.US = total\ntheConstraints.State = hhgq_total_lb, hhgq_total_ub"
    nation, states, *_, blocks = job_of(
        tmp_path, TWO_STATES, constraints=declared
    ).engine.plan.levels
    assert blocks.bounds.upper[0, :2].tolist() == [2 * 99_999, 0]
    assert states.bounds.lower[:, :2].tolist() == [[0, 1], [11, 0], [7, 0]]
    assert states.bounds.upper[:, :3].tolist() == [[24, 25, 0], [11, 0, 0], [7, 0, 0]]
    assert states.groups == (((0,), 25), ((1, 2), 18))
    assert (nation.bounds.lower[0, [0, 1, -1]].tolist(), nation.bounds.upper[0, -1]) == (
        [18, 1, 43],
        43,
    )


def test_a_state_total_that_nothing_holds_is_a_warning(tmp_path):
    (warning,) = job_of(tmp_path, TWO_STATES, "").engine.plan.warnings
    assert "Add total to theConstraints.State" in warning
    held = job_of(tmp_path, TWO_STATES, "", constraints="theConstraints.State = total")
    assert held.engine.plan.warnings == job_of(tmp_path, TWO_STATES).engine.plan.warnings == ()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("spine = best", r"line 5 \(spine\): expected non_aian_spine or"),
        ("spine = opt_spine\nfanout_cutoff = 1.5", "expected a whole number"),
        ("spine = opt_spine\nredefine_counties = everywhere", "expected nowhere"),
        ("target_das_aian_areas = maybe", "not 'maybe'"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(tmp_path, option, message):
    with pytest.raises(InputError, match=message):
        _ = job_of(tmp_path, TWO_STATES, option).engine
