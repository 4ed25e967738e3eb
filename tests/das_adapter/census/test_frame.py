"""What the 2020 algorithm is told of each block, and the sparse counts that it works on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from das_adapter.census.histograms import Histograms
from das_adapter.census.read import read_census
from das_adapter.census.synthetic_2020 import Size, synthetic_2020
from dpcheck.errors import InputError
from support.blocks import block, write_blocks
from support.summary_files import write_summary_files

ROWS = [
    block("01111002", 0, homes=0),
    block("01111001", hhgq=5, homes=0, tribe="0010"),
    block("01111000", homes=3, place="00100", town=7),
    block("01111000", 900, hhgq=1, homes="3.0", place=100, town=7),
]


def test_a_table_states_housing_units_and_areas(tmp_path):
    census = read_census(write_blocks(tmp_path, ROWS), frame=True)
    frame = census.frame
    assert frame.units[:, [0, 1, 5]].tolist() == [[3, 1, 0], [0, 0, 1], [0, 0, 0]]
    assert (frame.place.tolist(), frame.tribal_area.tolist()) == (
        [100, 99999, 99999],
        [9999, 10, 9999],
    )
    assert frame.subdivision[0] == 7 and frame.counted
    plain = read_census(tmp_path / "blocks.csv", down_to="block")
    assert (plain.frame, plain.sha256) == (None, census.sha256)


@pytest.mark.parametrize(
    ("without", "units", "caveat"),
    [
        (["HU100"], [[1, 1, 0], [0, 0, 1], [1, 0, 0]], "the fewest are assumed: one of each hhgq"),
        (["GQTYPE_PL"], [[3, 0, 0], [0, 0, 0], [0, 0, 0]], "everybody is taken to live in a house"),
        (["HU100", "GQTYPE_PL"], [[1, 0, 0]] * 3, "any block that is listed may get persons"),
    ],
)
def test_what_the_data_lacks_is_assumed_and_said(tmp_path, without, units, caveat):
    census = read_census(write_blocks(tmp_path, ROWS, without), frame=True)
    assert census.frame.units[:, [0, 1, 5]].tolist() == units
    assert census.frame.inhabitable.tolist() == [True, True, "HU100" in without]
    assert caveat in " ".join(census.caveats) and "nothing bounds" not in " ".join(census.caveats)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (block("01111000", homes=4, place=100, town=7), "line 6: HU100 is '4', but an earlier row"),
        (block("01111003", place="Alba"), "line 6: PLACEFP is 'Alba', not a 5-digit code"),
        (block("01111003", tribe=12345), "line 6: AIANNHCE is '12345', not a 4-digit code"),
        (block("01111003", homes=-1), "line 6: HU100 is '-1'; expected a whole number"),
        (block("01111003", homes=""), "line 6: HU100 is blank"),
        (block("01111003", homes=0), "11003 has 5 persons in households, but 0 housing units"),
    ],
)
def test_facts_that_cannot_be_are_refused(tmp_path, row, message):
    path = write_blocks(tmp_path, [*ROWS, row])
    with pytest.raises(InputError, match=message):
        read_census(path, frame=True)
    assert read_census(path).persons == 915  # the 2018 algorithm does not read them


def test_summary_files_without_housing_units_leave_every_block_open(tmp_path):
    census = read_census(write_summary_files(tmp_path / "pl"), frame=True)
    assert (census.frame.inhabitable.tolist(), census.frame.counted) == ([True] * 4, False)


def test_providence(real_data):
    folder = real_data("providence-2018")
    rows = [
        line.split("|") for line in (folder / "rigeo2018_2020Style.pl").read_text().splitlines()
    ]
    blocks = sorted((row[9], int(row[90]), int(row[91])) for row in rows if row[2] == "750")
    frame = read_census(folder, frame=True).frame
    assert frame.units[:, 0].tolist() == [homes for _, _, homes in blocks]
    assert frame.inhabitable.tolist() == [bool(persons or homes) for _, persons, homes in blocks]
    assert {*frame.place, *frame.subdivision} == {59000} and frame.units[:, 5].sum() == 4
    assert read_census(folder, frame=True, down_to="tract").frame.units.sum() == frame.units.sum()


@pytest.mark.parametrize("flags", [{"blocks": 1}, {"blocks": 700, "states": 5, "persons": 9000}])
def test_the_synthetic_file_reads_back_as_its_census(cli, tmp_path, flags):
    words = [word for name, value in flags.items() for word in (f"--{name}", value)]
    assert cli("das", "synthesize", *words, "--seed", 3, "--out", tmp_path / "s.csv").exit_code == 0
    read, size = read_census(tmp_path / "s.csv", frame=True), Size(**flags)
    made = synthetic_2020(size, seed=3)
    assert (read.sha256, read.frame.sha256) == (made.sha256, made.frame.sha256)
    assert ([level.size for level in read.levels[1:]], read.persons) == (
        size.units,
        size.population,
    )
    assert synthetic_2020(size, seed=4).sha256 != made.sha256


@pytest.mark.parametrize("flags", [(0,), (5, "--states", 6), (5, "--districts", 2)])
def test_a_synthetic_census_that_cannot_be_is_refused(cli, tmp_path, flags):
    done = cli("das", "synthesize", "--blocks", *flags, "--out", tmp_path / "s.csv")
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])


@settings(max_examples=40)
@given(
    arrays(np.int64, array_shapes(min_dims=2, max_dims=2), elements=st.integers(0, 2)), st.data()
)
def test_sparse_histograms_agree_with_dense_ones(counts, data):
    held, size = Histograms.of(counts), len(counts)
    rows = np.array(data.draw(st.lists(st.integers(-1, size - 1), min_size=1)))
    assert np.array_equal(held.take(rows).dense(), counts[rows] * (rows >= 0)[:, None])
    assert np.array_equal(Histograms.stacked([held.cut(0, 1), held.cut(1, size)]).dense(), counts)
    assert np.array_equal(held.totals(), counts.sum(axis=1))
    assert np.array_equal(held.margin(np.arange(held.width) % 2)[:, 0], counts[:, ::2].sum(axis=1))
    twice = (np.tile(each, 2)[::-1] for each in (held.rows, held.cells, held.values))
    assert np.array_equal(Histograms.summed(*twice, counts.shape).dense(), 2 * counts)
