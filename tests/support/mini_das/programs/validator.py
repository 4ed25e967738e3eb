"""Goes round the engine's function, to the class."""

import numpy as np
from das_framework.driver import Stage

from programs.engine import primitives


class validator(Stage):
    def validate(self, read, written):
        persons = written.map(lambda node: node.syn.toDense().sum()).reduce(np.add)
        budget = float(self.config["validator"]["error_privacy_budget"])
        primitives.GeometricMechanism(epsilon=budget, sensitivity=2.0).protect(persons, np.random)
        self.make_certificate()

    def make_certificate(self):
        raise AssertionError("make_certificate was not replaced")
