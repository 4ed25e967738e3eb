"""A user's own Gurobi, as a mock of version 12: it is used if it can be, or the reason is given."""

import json
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from das_adapter.census.synthetic import write_synthetic
from das_adapter.job import prepare
from das_adapter.releases import recognise, solver
from das_adapter.releases.child import close_children
from das_adapter.releases.solver import gurobi_api, matrix_api
from das_adapter.releases.solver.licensed import fault_in_trial
from das_adapter.trials.experiment import subject_of
from dpcheck.errors import InputError
from support import gurobi_12
from support.releases import MINIATURE, TINY, KeyedNoise, NoNoise, inputs


@pytest.fixture(autouse=True)
def no_trace(monkeypatch):
    monkeypatch.setenv(solver.SOLVER_VARIABLE, "")
    yield
    sys.modules.pop("gurobipy", None)
    close_children()


def installed():
    solver.install_solver()
    return solver.installed_choice()


def test_the_matrix_calls_of_2020_reach_a_gurobi_that_has_renamed_one(monkeypatch):
    class Model(matrix_api.Model):
        addLConstr = addMConstrs = None
        addMConstr = matrix_api.Model.addMConstrs

    gurobi = SimpleNamespace(**vars(matrix_api) | {"Model": Model})
    monkeypatch.setitem(sys.modules, "gurobipy", gurobi)
    monkeypatch.setenv("GRB_LICENSE_FILE", "gurobi.lic")
    assert fault_in_trial(matrix=True) is None


@pytest.mark.parametrize("wish", ["", "gurobi"])
def test_every_form_of_a_constraint_reaches_gurobi_12(tmp_path, monkeypatch, wish):
    gurobi_12.install(tmp_path / "gurobi", monkeypatch)
    monkeypatch.setenv(solver.SOLVER_VARIABLE, wish)
    assert installed() == solver.Choice("gurobi", None)
    model = sys.modules["gurobipy"].Model()
    x = model.addVars(4)
    model.addConstr(lhs=x[0], sense="=", rhs=1, name="named")
    model.addConstr(x[1], ">", x[0] + 1)
    model.addConstr(3, sense="<", rhs=x[2])
    model.addConstr(x[3] == 4, "whole")
    model.setObjective(x.sum())
    model.optimize()
    assert [variable.X for variable in x.values()] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("file", "text", "reason"),
    [
        ("gurobi.lic", '{"variables": 2000, "seats": 1}', "2,001 variables (GurobiError: too lar"),
        ("gurobi.lic", None, "gurobi.lic (GurobiError: no licence found)"),
        ("gurobipy.py", "import its_library", "cannot be imported (ModuleNotFoundError: No mod"),
    ],
)
def test_a_gurobi_that_cannot_serve_is_named_with_its_fault(
    tmp_path, monkeypatch, file, text, reason
):
    path = gurobi_12.install(tmp_path / "gurobi", monkeypatch).with_name(file)
    path.write_text(text) if text else path.unlink()
    assert reason in installed().reason
    assert sys.modules["gurobipy"] is gurobi_api
    with pytest.raises(InputError, match="one process and not another"):
        solver.require_solver(solver.Choice("gurobi"))


def test_without_gurobipy_the_reason_is_given_and_gurobi_cannot_be_forced(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    assert solver.evident_choice().reason == "gurobipy is not installed"
    monkeypatch.setenv(solver.SOLVER_VARIABLE, "gurobi")
    with pytest.raises(InputError, match="is gurobi, but gurobipy is not installed"):
        solver.evident_choice()


def test_the_reason_reaches_the_result_and_is_no_part_of_what_resumes(cli, tmp_path, monkeypatch):
    gurobi_12.install(tmp_path / "gurobi", monkeypatch, variables=2_000)
    data = write_synthetic(tmp_path / "census.dat", TINY)
    options = "--das-home", MINIATURE, "--data", data, "--out", tmp_path / "out"
    result = json.loads(cli("das", "run", *options, "--json").stdout)
    (warning,) = result["warnings"]
    assert "Gurobi was not used" in warning and "too large for this licence" in warning
    assert json.loads(cli("das", "audit", *options[:4], "--json").stdout)["warnings"] == [warning]
    monkeypatch.setenv(solver.SOLVER_VARIABLE, "stand-in")
    trials = subject_of(prepare(das_home=MINIATURE, data=data))
    assert trials.warnings[0].endswith("DPCHECK_SOLVER is stand-in.")
    assert trials.identity["engine"] == result["engine"]


def test_a_process_that_gets_no_seat_does_not_pass_for_gurobi(checkout, tmp_path, monkeypatch):
    gurobi_12.install(tmp_path / "gurobi", monkeypatch, seats=1)
    engine = recognise(checkout("DAS_E2E_HOME")).engine(*inputs())
    assert engine.description.endswith("solved by Gurobi")
    close_children()
    with pytest.raises(InputError, match=r"one process and not another.*every seat is taken"):
        engine.run(NoNoise(), None)


def test_the_real_release_runs_on_gurobi_12(checkout, tmp_path, monkeypatch):
    release = recognise(checkout("DAS_E2E_HOME"))
    monkeypatch.setenv(solver.SOLVER_VARIABLE, "stand-in")
    expected = release.engine(*inputs()).run(KeyedNoise(), None).counts
    licence = gurobi_12.install(tmp_path / "gurobi", monkeypatch)
    engine = release.engine(*inputs())
    assert (engine.description.endswith("solved by Gurobi"), release.warnings) == (True, ())
    assert np.array_equal(engine.run(KeyedNoise(), None).counts, expected)
    assert str(os.getpid()) not in gurobi_12.solvers(licence)
