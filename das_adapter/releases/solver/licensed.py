"""The user's own Gurobi: its licence, the calls that it no longer takes, and a trial of both."""

import importlib
import os
from pathlib import Path
from typing import Any

import numpy as np

LICENCE_VARIABLE = "GRB_LICENSE_FILE"

# The licence that comes with the gurobipy package stops at 2,000 variables; the DAS needs more.
VARIABLES_IN_TRIAL = 2_001


def licence_file() -> str:
    """Where Gurobi would look. The release overwrites its variable with the config's value."""
    shared = Path("/opt/gurobi/gurobi.lic")
    usual = shared if shared.exists() else Path.home() / "gurobi.lic"
    return os.path.abspath(os.environ.get(LICENCE_VARIABLE) or usual)


def bridged_gurobi() -> Any:
    """Import gurobipy, with a `Model` that takes the releases' calls.

    From version 12, only `addLConstr` takes a constraint in three parts; those of 2018 are linear.
    What 2020 knows as `addMConstrs` is now `addMConstr`.
    """
    gurobi: Any = importlib.import_module("gurobipy")
    if gurobi.Model.__module__ == __name__ or not hasattr(gurobi.Model, "addLConstr"):
        return gurobi

    class Model(gurobi.Model):  # type: ignore[misc]
        def addConstr(self, *parts: Any, **named: Any) -> Any:
            if len(parts) >= 3 or "rhs" in named:
                return self.addLConstr(*parts, **named)
            return super().addConstr(*parts, **named)

        def addMConstrs(self, *parts: Any, **named: Any) -> Any:
            add = getattr(super(), "addMConstr", None) or super().addMConstrs
            return add(*parts, **named)

    gurobi.Model = Model
    return gurobi


def fault_in_trial(*, matrix: bool = False) -> str | None:
    """Why the installed Gurobi cannot solve a model of the DAS's size through its calls, if so."""
    licence = os.environ[LICENCE_VARIABLE] = licence_file()
    stage = "gurobipy cannot be imported"
    try:
        gurobi = bridged_gurobi()
        stage = f"it did not start with the licence {licence}"
        environment = gurobi.Env()
        stage = f"it failed on a trial model of {VARIABLES_IN_TRIAL:,} variables"
        model = gurobi.Model("trial", env=environment)
        if matrix:
            variables = gurobi.MVar(model.addMVar(VARIABLES_IN_TRIAL).tolist())
            ones = np.ones((1, VARIABLES_IN_TRIAL))
            model.addMConstrs(A=ones, x=variables, sense=gurobi.GRB.EQUAL, b=np.ones(1))
        else:
            variables = model.addVars(VARIABLES_IN_TRIAL)
            model.addConstr(lhs=variables.sum(), sense=gurobi.GRB.EQUAL, rhs=1)
        model.optimize()
        return None if model.Status == gurobi.GRB.OPTIMAL else f"{stage} (status {model.Status})"
    except Exception as error:
        return f"{stage} ({type(error).__name__}: {' '.join(str(error).split())})"
