"""The optimiser behind the release's `import gurobipy`: the user's Gurobi, or a stand-in."""

import importlib
import importlib.util
import os
import sys
from importlib.metadata import version
from pathlib import Path

from dpcheck.errors import InputError

SOLVER_VARIABLE = "DPCHECK_SOLVER"
GUROBI, STAND_IN = "gurobi", "stand-in"
LICENCE_VARIABLE = "GRB_LICENSE_FILE"

# The licence that comes with the gurobipy package stops at 2,000 variables; the DAS needs more.
VARIABLES_IN_TRIAL = 2_001


def requested_solver() -> str | None:
    """The solver to use, unless it takes a trial of the installed Gurobi to tell."""
    choice = os.environ.get(SOLVER_VARIABLE)
    if choice and choice not in (GUROBI, STAND_IN):
        raise InputError(f"{SOLVER_VARIABLE} is {choice!r}; set it to {GUROBI} or {STAND_IN}")
    return choice or (None if importlib.util.find_spec("gurobipy") else STAND_IN)


def install_solver() -> None:
    """Settle what `import gurobipy` gives, in this process and in those that it starts."""
    choice = requested_solver() or (GUROBI if _gurobi_serves() else STAND_IN)
    os.environ[SOLVER_VARIABLE] = choice
    if choice == STAND_IN:
        sys.modules["gurobipy"] = importlib.import_module(f"{__name__}.gurobi_api")


def solver_name() -> str:
    """The solver in words. Where `requested_solver` cannot tell, call `install_solver` first."""
    if requested_solver() == GUROBI:
        return "Gurobi"
    return (
        f"a stand-in for Gurobi on Clarabel {version('clarabel')} and HiGHS "
        f"(SciPy {version('scipy')})"
    )


def licence_file() -> str:
    """Where Gurobi would look. The release overwrites its variable with the config's value."""
    shared = Path("/opt/gurobi/gurobi.lic")
    usual = shared if shared.exists() else Path.home() / "gurobi.lic"
    return os.environ.get(LICENCE_VARIABLE) or str(usual)


def _gurobi_serves() -> bool:
    """Whether the installed Gurobi is licensed for the DAS's sizes, and takes its calls."""
    os.environ[LICENCE_VARIABLE] = licence_file()
    try:
        gurobi = importlib.import_module("gurobipy")
        model = gurobi.Model("trial", env=gurobi.Env())
        variables = model.addVars(VARIABLES_IN_TRIAL)
        model.addConstr(lhs=variables.sum(), sense=gurobi.GRB.EQUAL, rhs=1)
        model.optimize()
        return bool(model.Status == gurobi.GRB.OPTIMAL)
    except Exception:
        return False
