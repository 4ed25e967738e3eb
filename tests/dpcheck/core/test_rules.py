"""No engine lacks a rule, and none reads the author's syntax in place of the core."""

from typing import get_args

import pytest

from dpcheck.core import forms, primitives, run
from dpcheck.core.prelude import DEFINITIONS
from dpcheck.proof.running import overrides as provers_overrides
from dpcheck.proof.running import primitives as provers_primitives
from dpcheck.proof.running import walker as prover
from dpcheck.traces.symbolic import compiler as traces
from dpcheck.traces.symbolic import overrides
from dpcheck.traces.symbolic import primitives as traces_primitives


@pytest.mark.parametrize("table", [run.FORMS, traces.FORMS, prover.FORMS])
def test_an_engine_has_a_rule_for_each_form(table):
    assert set(table) == set(get_args(forms.Form))


@pytest.mark.parametrize(
    "table", [primitives.MEANINGS, traces_primitives.PRIMITIVES, provers_primitives.PRIMITIVES]
)
def test_an_engine_has_a_rule_for_each_primitive(table):
    assert set(table) == set(primitives.Op)


@pytest.mark.parametrize("table", [overrides.OVERRIDES, provers_overrides.OVERRIDES])
def test_an_override_names_a_definition(table):
    assert set(table) < set(DEFINITIONS)
