"""A mock of gurobipy 12, whose `addConstr` takes no sense. Our stand-in does its solving.

`install` puts it on the path of new processes. It reads its licence, a JSON object, from
GRB_LICENSE_FILE, and notes beside that file the id of each process that solves.
"""

import json
import os
from pathlib import Path

from das_adapter.releases.solver import gurobi_api
from das_adapter.releases.solver.gurobi_api import (
    GRB,
    GurobiError,
    LinExpr,
    QuadExpr,
    disposeDefaultEnv,
)

__all__ = ["GRB", "Env", "GurobiError", "LinExpr", "Model", "QuadExpr", "disposeDefaultEnv"]


def install(folder, monkeypatch, *, variables=10**9, seats=10**9):
    """Returns the licence file, which the variable names relative to the working folder."""
    folder.mkdir()
    (folder / "gurobipy.py").write_text(Path(__file__).read_text())
    (folder / "gurobi.lic").write_text(json.dumps({"variables": variables, "seats": seats}))
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("GRB_LICENSE_FILE", os.path.relpath(folder / "gurobi.lic"))
    monkeypatch.delenv("DPCHECK_SOLVER", raising=False)
    return folder / "gurobi.lic"


def solvers(licence):
    """The ids of the processes that have solved a model."""
    return {path.suffix[1:] for path in licence.parent.glob("solved.*")}


class Env:
    def __init__(self):
        self.licence = Path(os.environ["GRB_LICENSE_FILE"])
        if not self.licence.exists():
            raise GurobiError("no licence\nfound")
        self.terms = json.loads(self.licence.read_text())
        if len(solvers(self.licence) - {str(os.getpid())}) >= self.terms["seats"]:
            raise GurobiError("every seat is taken")


class Model(gurobi_api.Model):
    def __init__(self, name="", env=None):
        super().__init__(name)
        self._env = env or Env()

    def addConstr(self, lhs, name=""):
        return super().addConstr(lhs, name=name)

    def addLConstr(self, lhs, sense=None, rhs=None, name=""):
        return super().addConstr(lhs, sense, rhs, name)

    def optimize(self):
        if len(self._columns) > self._env.terms["variables"]:
            raise GurobiError("too large for this licence")
        self._env.licence.with_name(f"solved.{os.getpid()}").touch()
        super().optimize()
