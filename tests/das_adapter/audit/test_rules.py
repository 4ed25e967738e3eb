"""The audit's engine has a rule for all of the core, and its short cuts change no result."""

from fractions import Fraction
from typing import get_args

import pytest

import dpcheck
from das_adapter.audit.sizes.library import OVERRIDES, PRIMITIVES
from das_adapter.audit.sizes.machine import FORMS
from das_adapter.audit.sizes.survey import Surveyor
from dpcheck.core.forms import Form
from dpcheck.core.primitives import Op
from support.cores import write_core

USES = {
    "list(items)": "list(range(2, 5))[1]",
    "sum(items, start)": "sum([1, 2.5], 3)",
    "max(items)": "max([1, 7, 2])",
    "min(items)": "min([4, 2, 3])",
    "divmod(top, bottom)": "divmod(17, 5)[1]",
    ".copy(container)": "[4, 5].copy()[1]",
}


def survey(folder, body):
    target = write_core(folder, body)
    file = folder / "core.py"
    file.write_text("import statistics\n" + file.read_text())
    return Surveyor(dpcheck.load(target).core)(0.5, 2.0)


def test_no_rule_is_missing():
    assert set(FORMS) == set(get_args(Form))
    assert set(PRIMITIVES) == set(Op)
    assert set(OVERRIDES) == set(USES)


@pytest.mark.parametrize("name", USES)
def test_an_override_agrees_with_its_definition_and_python(tmp_path, monkeypatch, name):
    body = f"out = geometric(counts, {USES[name]})"
    expected = (("geometric", "scale", eval(USES[name])),)
    assert survey(tmp_path, body).samplers == expected
    monkeypatch.delitem(OVERRIDES, name)
    assert survey(tmp_path, body).samplers == expected


@pytest.mark.parametrize(
    "body",
    [
        "out = geometric(counts, b * statistics.median([3, 1, 0]))",
        "out = geometric(counts, b * sum(k for k in [0.25, 0.75]) * Fraction(1))",
        "out = [c + z for c, z in zip(counts, (geometric(0, b) for _ in counts))]",
        "for i, z in enumerate(geometric(c, b) for c in counts):\n    out.append(z)",
        "ps = counts[:5], counts[5:]\n"
        "out = [geometric(c, b) for i, c in enumerate(c for p in ps for c in p)]",
        "out = geometric(counts, b * sum(dict(one=1).values()))",
    ],
)
def test_the_prelude_and_generators_are_followed(tmp_path, body):
    found = survey(tmp_path, body)
    assert found.even
    assert found.samplers[0][2] == pytest.approx(Fraction(404, 100))


@pytest.mark.parametrize(
    "body",
    [
        "for i, z in enumerate(geometric(c, b) for c in counts):\n    out.append(z)\n    b = 1",
        "s = [b]\nfor i, z in enumerate(geometric(c, s[0]) for c in counts):\n"
        "    out.append(z)\n    s[0] = 1",
        "s = [b, 1]\nfirsts = [k for k, _ in zip([1], (s.pop() for _ in [1, 2]))]\n"
        "out = geometric(counts, 1 if s else b)",
    ],
)
def test_a_generator_is_not_run_ahead_of_a_change(tmp_path, body):
    assert survey(tmp_path, body).gap
