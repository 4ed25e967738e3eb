"""A step, stated as plainly as can be in Gurobi's matrix interface."""

import gurobipy as gb
import numpy as np
from das_framework.ctools import aws
from programs.das_setup import ADULT, HHGQ, matrix
from scipy import sparse

INSTANCE = aws.instanceId()
CONSTRAINTS = {
    "total": (matrix("total"), "="),
    "hhgq_total_lb": (matrix("hhgq"), ">"),
    "hhgq_total_ub": (matrix("hhgq"), "<"),
    "nurse_nva_0": (sparse.csr_matrix(1 * ((HHGQ == 3) & (ADULT == 0))), "="),
}


class AbstractOptimizer:
    def getGurobiEnvironment(self):
        raise ConnectionError("this would ask the Bureau's token server")


class GeoOptimizer(AbstractOptimizer):
    acceptable_statuses = (gb.GRB.OPTIMAL,)

    def __init__(self, children, parent):
        self.children, self.parent = children, parent
        self.live = (children[0].raw_housing[HHGQ] if parent is None else parent) > 0
        self.shape = len(children), int(self.live.sum())
        self.model = gb.Model("step", env=self.getGurobiEnvironment())

    def least_squares(self, passes):
        self.rounder, model = False, self.model
        x = self.variables(np.zeros(self.shape), gb.GRB.CONTINUOUS)
        for number, queries in enumerate(passes):
            if number:
                self.hold_totals(x, 0.01)
            cost = 0
            for query in queries:
                rows = self.for_each_child(matrix(query))
                asked = [child.dp_queries[query] for child in self.children]
                noisy = np.concatenate([each.DPanswer for each in asked])
                weights = sparse.diags(
                    np.repeat([1 / q.Var for q in asked], asked[0].DPanswer.size)
                )
                answers = model.addMVar(rows.shape[0])
                model.addConstr(rows @ x == answers)
                cost += answers @ weights @ answers - 2 * noisy @ weights @ answers
            self.setObjAndSolve(model, cost)
        return self.spread(np.where(x.X < 1e-7, 0, x.X))

    def rounding(self, fit, passes):
        self.rounder, model = True, self.model
        floors, fractions = np.divmod(fit[:, self.live], 1)
        x = self.variables(floors, gb.GRB.BINARY)
        for number, queries in enumerate(passes):
            if number:
                self.hold_totals(x, 0)
            rows = sparse.vstack([self.for_each_child(matrix(query)) for query in queries])
            gaps, misses = (
                rows @ x - np.rint(rows @ fractions.ravel()),
                model.addMVar(rows.shape[0]),
            )
            model.addConstr(gaps <= misses)
            model.addConstr(-gaps <= misses)
            self.setObjAndSolve(model, misses.sum())
        return self.spread(floors.ravel() + x.X).astype(int)

    def variables(self, base, kind):
        """What is added to `base`, under every constraint."""
        x = self.model.addMVar(base.size, vtype=kind)

        def require(rows, sense, sides):
            self.model.addMConstrs(A=rows, x=x, sense=sense, b=sides - rows @ base.ravel())

        for name in self.children[0].cons:
            rows, sense = CONSTRAINTS[name]
            sides = np.concatenate([child.cons[name].rhs for child in self.children])
            require(self.for_each_child(rows), sense, sides)
        if self.parent is not None:
            sums = sparse.hstack([sparse.eye(self.shape[1])] * self.shape[0])
            require(sums, "=", self.parent[self.live])
        if self.children[0].geolevel == "State":
            states = np.array([child.geocode[1:] for child in self.children])
            parts = sparse.csr_matrix(1 * (np.unique(states)[:, None] == states))
            totals = parts @ [child.raw.sum() for child in self.children]
            require(parts @ self.for_each_child(matrix("total")), "=", totals)
        return x

    def hold_totals(self, x, slack):
        totals = self.for_each_child(matrix("total"))
        self.model.addConstr(totals @ x <= totals @ x.X + slack)
        self.model.addConstr(totals @ x >= totals @ x.X - slack)

    def for_each_child(self, rows):
        return sparse.block_diag([rows[:, self.live]] * self.shape[0], format="csr")

    def spread(self, values):
        table = np.zeros((self.shape[0], self.live.size))
        table[:, self.live] = values.reshape(self.shape)
        return table

    def setObjAndSolve(self, model, cost):
        model.setObjective(cost, sense=gb.GRB.MINIMIZE)
        model.optimize()
        if model.Status not in self.acceptable_statuses:
            self.saveModelToS3(model)

    def saveModelToS3(self, model):
        raise ConnectionError("this would upload the confidential model")
