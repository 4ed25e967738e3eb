"""Run the stages that the config names, leaving a log in the working folder."""

import importlib
import sys
from configparser import ConfigParser as HierarchicalConfigParser
from pathlib import Path


class Stage:
    def __init__(self, config, setup, name):
        self.config, self.setup = config, setup


class DAS:
    def __init__(self, config, session):
        for name in ("reader", "engine", "writer", "validator"):
            module, _, stage = config[name][name].rpartition(".")
            make = getattr(importlib.import_module(module), stage)
            setattr(self, name, make(config, session, name))

    def runEngine(self, read):
        return self.engine.run(read)

    def runValidator(self, read, written):
        return self.validator.validate(read, written)


def main():
    from types import SimpleNamespace

    from pyspark import SparkContext

    Path("das.log").write_text("started\n")
    config = HierarchicalConfigParser()
    config.read(sys.argv[1])
    das = DAS(config, SimpleNamespace(sparkContext=SparkContext.getOrCreate()))
    read = das.reader.read()
    das.runValidator(read, das.writer.write(das.runEngine(read)))
