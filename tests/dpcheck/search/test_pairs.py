"""The input generator: pairs are exactly neighbours, in range, and reach the corners."""

from collections import Counter
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpcheck import L1, AddRemove, InputError, Linf, PerElement, Replace, laplace, load, mechanisms
from dpcheck.inputs.code_constants import CodeConstants, find_constants
from dpcheck.inputs.drafts import Drafter
from dpcheck.privacy.claims import Pure
from dpcheck.report.candidates import History
from dpcheck.search.pairs.climbing import edited
from dpcheck.search.pairs.enumeration import all_drafts, rows_over
from dpcheck.search.pairs.sources import PairSource
from dpcheck.search.refute.shrink import shrink
from dpcheck.setup.layouts import conform, parse_layout
from dpcheck.setup.options import parse_options
from dpcheck.setup.setups import Setup, make_setups

ANNOTATIONS = [
    "float",
    "int",
    "bool",
    "list[float]",
    "list[int]",
    "list[Fraction]",
    "tuple[float, ...]",
    "tuple[int, float, bool]",
    "list[list[float]]",
    "list[tuple[str, int, float | None]]",
    "dict[str, int]",
    "dict[int, list[float]]",
    "tuple[list[int], dict[bool, Literal[1, 2] | None]]",
]
AWKWARD = (0.1, -1 / 3, 1e9 + 0.7, 1e-9, Fraction(1, 7))


def flat(value):
    if isinstance(value, list | tuple | dict):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in flat(part)]
    return [] if value is None or isinstance(value, str) else [Fraction(value)]


def drafter_for(annotation, relation):
    setup = Setup("x", {}, {}, Pure, Fraction(1), relation, True)
    marks = CodeConstants(AWKWARD, AWKWARD, (), ("x",))
    return Drafter(setup, parse_layout(annotation), marks, parse_options({"max_size": 40}))


def drawn(annotation, relation, seed):
    """A random pair or a corner, after a few of the climb's edits."""
    rng, drafter = Random(seed), drafter_for(annotation, relation)
    size = drafter.fit(rng.randrange(1, 6))
    rows = rng.choice([drafter.at_random(size, rng), rng.choice([*drafter.corners(size, 0.1)])])
    for _ in range(seed % 4):
        rows = edited(drafter, rows, rng, [0.3, 7])[:40]
    pair = drafter.pair(rows)
    for side in pair:
        assert repr(conform(side, drafter.space.layout, "test")) == repr(side)
        free = relation.low is None or "Literal" in annotation
        assert free or all(relation.low <= x <= relation.high for x in flat(side))
    assert relation.holds(*pair)
    return pair


limits = st.sampled_from([{}, {"low": 0, "high": 1}, {"low": Fraction(-7, 10), "high": 33.3}])


@settings(max_examples=200)
@given(
    st.sampled_from(ANNOTATIONS),
    st.sampled_from([(Linf, max), (L1, sum)]),
    st.sampled_from([1, 3, 0.1, 2.5, Fraction(1, 3)]),
    limits,
    st.integers(0, 10**6),
)
def test_numbers_never_move_further_than_the_distance(annotation, norm, distance, limits, seed):
    kind, total = norm
    left, right = drawn(annotation, kind(distance, **limits), seed)
    gaps = [abs(a - b) for a, b in zip(flat(left), flat(right), strict=True)]
    assert total([0, *gaps]) <= Fraction(distance)


@settings(max_examples=100)
@given(
    st.sampled_from(ANNOTATIONS[3:7] + ANNOTATIONS[8:10]),
    st.integers(1, 3),
    limits,
    st.integers(0, 10**6),
)
def test_records_are_added_or_replaced(annotation, distance, limits, seed):
    left, right = drawn(annotation, AddRemove(distance, **limits), seed)
    assert 0 <= len(left) - len(right) <= distance
    assert not Counter(map(repr, right)) - Counter(map(repr, left))
    left, right = drawn(annotation, Replace(distance, **limits), seed)
    assert sum(a != b for a, b in zip(left, right, strict=True)) <= distance


@pytest.mark.parametrize(
    ("relation", "left", "right", "expected"),
    [
        (Linf(1), [0.1], [1.1], False),  # these floats lie a little over 1 apart
        (Linf(1), [0, 0], [1, -1], True),
        (Linf(1), [0], [0, 0], False),
        (Linf(1, moved=1), [0, 0], [1, 1], False),
        (L1(1), {"a": 1, "b": 2}, {"b": 3, "a": 1}, True),
        (L1(1), [("a", 1)], [("b", 1)], False),
        (AddRemove(), [3, 1, 2], [2, 3], True),
        (AddRemove(), [1, 1, 1], [1], False),
        (AddRemove(), [1], [2], False),
        (Replace(), [[1, 2], [3]], [[9, 9], [3]], True),
        (Replace(), [1, 2], [2, 1], False),
        (PerElement([1, 2]), [0, 0], [1, 2], True),
        (PerElement([1, 2]), [0, 0], [2, 1], False),
        (PerElement((1, 0)), [(5, 2), (5, 2)], [(6, 2), (4, 2)], True),
        (PerElement((1, 0)), [(5, 2)], [(5, 3)], False),
    ],
)
def test_relations_hold_exactly(relation, left, right, expected):
    assert relation.holds(left, right) is relation.holds(right, left) is expected


BITS = list(product((False, True), repeat=2))


@pytest.mark.parametrize(
    ("annotation", "relation", "records"),
    [
        ("list[int]", Linf(1, low=0, high=1), (0, 1)),
        ("list[int]", L1(1, low=0, high=1), (0, 1)),
        ("list[tuple[bool, bool]]", Replace(), BITS),
        ("list[tuple[bool, bool]]", L1(), BITS),
        ("list[str]", Replace(), ("x", "a")),
        ("list[list[bool]]", Replace(), [[], [False], [True], *map(list, BITS)]),
        (
            "list[dict[int, bool]]",
            Replace(),
            [dict(enumerate(r)) for r in ([], [False], [True], *BITS)],
        ),
    ],
)
def test_the_enumeration_misses_no_pair_of_its_domain(annotation, relation, records):
    drafter = drafter_for(annotation, relation)
    pairs = map(drafter.pair, all_drafts(drafter, *rows_over(drafter, [0, 1]), 2))
    inputs = [list(each) for each in product(records, repeat=2)]
    every = [(a, b) for a, b in product(inputs, inputs) if a != b and relation.holds(a, b)]
    assert {frozenset(map(repr, pair)) for pair in pairs if pair[0] != pair[1]} == {
        frozenset(map(repr, pair)) for pair in every
    }


def test_the_enumeration_removes_each_record_of_each_input():
    drafter = drafter_for("list[int]", AddRemove())
    pairs = map(drafter.pair, all_drafts(drafter, *rows_over(drafter, [0, 1, 2]), 3))
    inputs = map(list, product(range(3), repeat=3))
    assert sorted(pairs) == sorted((x, x[:i] + x[i + 1 :]) for x in inputs for i in range(3))


def planned(function, **options):
    """The pairs of a check in which none passes, without those that the searches make."""
    mechanism, options = load(function), parse_options({"seed": 0, **options})
    layout = parse_layout(mechanism.program.main.parameters[0].annotation)
    source = PairSource(mechanism, options, make_setups(mechanism, options, layout), layout)
    source._schedule.searches = source._schedule.draws = lambda *_: ()
    return [candidate.pair for candidate in source.candidates(History()) if not candidate.caveat]


def test_the_corners_are_tried_on_long_inputs():
    steps = {
        tuple(b - a for a, b in zip(*pair, strict=True)) for pair in planned(mechanisms.noisy_max)
    }
    assert {(), (1,) * 24, (-1,) * 23 + (1,), (1,) * 12 + (-1,) * 12} <= steps


def test_clusters_and_the_empty_list_are_tried():
    pairs = planned(mechanisms.priv_tree)
    assert any(right == [] for _, right in pairs)
    assert any(len(left) >= 20 and len(set(left)) == 1 and left[0] < 1 for left, _ in pairs)


@pytest.mark.parametrize("target", [mechanisms.noisy_max, mechanisms.noisy_count])
def test_sizes_keep_to_their_limits_and_reach_them(target):
    sizes = {len(side) for pair in planned(target, min_size=7, max_size=50) for side in pair}
    assert (min(sizes), max(sizes)) == (7, 50)
    assert max(len(left) for left, _ in planned(target, pairs=1, max_size=50)) == 50


CAP = 25


def clipped(value, bound):
    return min(value, 3 * bound)


def with_constants(values: list[float], bound: float = 7.0) -> float:
    longest = 2 * CAP
    if len(values) > longest:
        return 0.0
    return laplace(sum(clipped(value, bound) for value in values), 1.0)


def test_constants_follow_variables_arguments_and_arithmetic():
    marks = find_constants(load(with_constants).core, {"bound": 7.0})
    assert marks.thresholds == (21,)
    assert marks.sizes == (50,)


def test_shrinking_keeps_the_record_that_matters():
    left = [0.25, 3.5, 99.5, 7.25, 1.5, 2.75]
    start = (left, left[:2] + left[3:])
    *_, last = shrink(
        start, lambda pair: AddRemove().holds(*pair), lambda pair: sum(pair[0]) - sum(pair[1]) > 50
    )
    assert last == ([100.0], [])


def test_json_takes_the_annotated_types():
    layout = parse_layout("dict[int, tuple[Fraction, float, bool]]")
    assert repr(conform({"2": ["1/3", 4, 1]}, layout, "x")) == "{2: (Fraction(1, 3), 4.0, True)}"
    with pytest.raises(InputError, match="does not fit"):
        conform([1.5], parse_layout("list[int]"), "x")
