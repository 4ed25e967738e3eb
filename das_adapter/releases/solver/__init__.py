"""The optimiser behind the release's `import gurobipy`: the user's Gurobi, or a stand-in."""

import importlib
import importlib.util
import os
import sys
from dataclasses import dataclass
from importlib.metadata import version

from das_adapter.releases.solver.licensed import (
    LICENCE_VARIABLE,
    bridged_gurobi,
    fault_in_trial,
    licence_file,
)
from dpcheck.errors import InputError

SOLVER_VARIABLE = "DPCHECK_SOLVER"
GUROBI, STAND_IN = "gurobi", "stand-in"
# The stand-in's modules: for the 2018 release's calls, and for those of 2020.
TERMS, MATRIX = "gurobi_api", "matrix_api"


@dataclass(frozen=True)
class Choice:
    """GUROBI or STAND_IN, and for the stand-in, why Gurobi is not used."""

    solver: str
    reason: str | None = None

    @property
    def name(self) -> str:
        """The solver in words. A folder of trials resumes only under the same words."""
        if self.solver == GUROBI:
            return "Gurobi"
        return (
            f"a stand-in for Gurobi on Clarabel {version('clarabel')} and HiGHS "
            f"(SciPy {version('scipy')})"
        )


_installed: list[Choice] = []


def requested_solver() -> str | None:
    """The solver to use, unless it takes a trial of the installed Gurobi to tell."""
    choice = evident_choice()
    return choice.solver if choice else None


def evident_choice() -> Choice | None:
    """The choice, unless it takes a trial of the installed Gurobi to tell."""
    wish = os.environ.get(SOLVER_VARIABLE)
    if wish and wish not in (GUROBI, STAND_IN):
        raise InputError(f"{SOLVER_VARIABLE} is {wish!r}; set it to {GUROBI} or {STAND_IN}")
    if wish == STAND_IN:
        return Choice(STAND_IN, f"{SOLVER_VARIABLE} is {STAND_IN}")
    if importlib.util.find_spec("gurobipy"):
        return Choice(GUROBI) if wish else None
    if wish:
        raise InputError(f"{SOLVER_VARIABLE} is {GUROBI}, but gurobipy is not installed")
    return Choice(STAND_IN, "gurobipy is not installed")


def solver_variables() -> dict[str, str]:
    """What a process that works in another folder needs, to make the same choice."""
    return {SOLVER_VARIABLE: os.environ.get(SOLVER_VARIABLE, ""), LICENCE_VARIABLE: licence_file()}


def install_solver(interface: str = TERMS) -> None:
    """Settle what `import gurobipy` gives, in this process and in those that it starts."""
    choice = evident_choice()
    if choice is None:
        fault = fault_in_trial(matrix=interface == MATRIX)
        choice = Choice(STAND_IN, fault) if fault else Choice(GUROBI)
    os.environ[SOLVER_VARIABLE] = choice.solver
    _installed[:] = [choice]
    if choice.solver == GUROBI:
        bridged_gurobi()
    else:
        sys.modules["gurobipy"] = importlib.import_module(f"{__name__}.{interface}")


def installed_choice() -> Choice:
    """What `install_solver` chose in this process."""
    return _installed[0]


def require_solver(named: Choice) -> None:
    """Raise InputError unless this process has the solver that the result will name.

    Each process tries Gurobi for itself, and a licence may serve only so many at once.
    """
    here = installed_choice()
    if here.solver != named.solver:
        raise InputError(
            f"Gurobi served one process and not another: {here.reason or named.reason}. "
            f"Try fewer --jobs, or set {SOLVER_VARIABLE} to {STAND_IN}"
        )
