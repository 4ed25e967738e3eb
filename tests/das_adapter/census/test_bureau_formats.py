"""Our 1940 file and our MDF, against the Bureau's own reader and writer.

Only the definitions are taken from the checkout: none of its imports or top-level code runs.
"""

import ast
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_matrix

from das_adapter.census.read import read_census
from das_adapter.census.synthetic import synthetic_census, write_synthetic
from das_adapter.census.write import write_outputs


@pytest.fixture
def definitions(checkout):
    def load(module):
        path = checkout("DAS_E2E_HOME") / "programs" / module
        body = [
            node
            for node in ast.parse(path.read_text()).body
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and not getattr(node, "bases", ())
        ]
        names = {"np": np, "int_wlog": lambda text, _name: int(text)}
        exec(compile(ast.Module(body, []), path.name, "exec"), names)
        return SimpleNamespace(**names)

    return load


def _parsed(classes, line):
    record = getattr(classes, line[0])()
    record.parse_position_specified(line)
    return SimpleNamespace(**{name.lower(): getattr(record, name) for name in record.__slots__})


def test_both_readers_count_the_synthetic_file_alike(definitions, tmp_path):
    classes = definitions("reader/ipums_1940_classes.py")
    reader = definitions("reader/e2e_1940_reader.py")
    path = write_synthetic(tmp_path / "sample.dat")
    records = [_parsed(classes, line) for line in path.read_text().splitlines()]
    units = dict(reader.unit_keyed_by_joinkey(r) for r in records if r.rectype == "H")
    persons = [reader.per_keyed_by_joinkey(r) for r in records if r.rectype == "P"]
    census = read_census(path)

    def ours(array):
        return {(census.leaves.codes[i], *rest): array[i, *rest] for i, *rest in np.argwhere(array)}

    theirs = Counter(reader.per_to_agg(traits + units[serial])[0] for serial, traits in persons)
    assert ours(census.counts.reshape(-1, *census.shape)) == theirs
    theirs = Counter(reader.unit_to_agg(unit)[0] for unit in units.items())
    assert ours(np.column_stack((census.units, census.vacant))) == theirs


def test_both_writers_give_the_same_records(definitions, tmp_path):
    writer, census = definitions("writer/e2e_1940_writer.py"), synthetic_census()
    person_lines, unit_lines = [], []
    for leaf, code in enumerate(census.leaves.codes):
        dwellings, first = np.append(census.units[leaf], census.vacant[leaf]), len(unit_lines)
        sparse = SimpleNamespace(sparse_array=csr_matrix(census.counts[leaf]), shape=census.shape)
        persons = writer.to_micro_from_sparse((sparse, dwellings))
        for cell, (unit, turn) in persons:
            person_lines.append(writer.to_per_line((code, first + unit, turn, *map(int, cell))))
        sizes = Counter(unit for _, (unit, _) in persons)
        for unit, kind in enumerate(np.repeat(range(9), dwellings)):
            unit_lines.append(writer.to_unit_line((code, first + unit, sizes[unit], kind)))
    write_outputs(tmp_path, census, census.counts)
    assert (tmp_path / "MDF_PER.txt").read_text().splitlines()[13:] == person_lines
    assert (tmp_path / "MDF_UNIT.txt").read_text().splitlines()[13:] == unit_lines
