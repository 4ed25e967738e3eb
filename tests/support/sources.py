"""Mechanisms from text, and three ways to run one: as Python, interpreted, and extracted."""

import copy
import random
from functools import partial
from types import ModuleType

from dpcheck import noise
from dpcheck.lang import load, source

IMPORTS = """\
import math
from fractions import Fraction

from dpcheck import mechanism; from dpcheck.noise import *
"""


def from_text(text, name="f"):
    """The mechanism `name` of a module with this text, after the usual imports."""
    file = source.parse(IMPORTS + text, "example.py")
    namespace = {"__name__": "example", source.SOURCE_KEY: file}
    exec(compile(file.text, file.name, "exec"), namespace)
    return load(namespace[name])


def imported(text):
    """The module with this text."""
    module = ModuleType("extracted")
    exec(compile(text, "extracted.py", "exec"), vars(module))
    return module


def as_python(text, name="f"):
    """The function as Python itself runs it, with `rng` handed to the samplers."""

    def run(*arguments, rng):
        samplers = {key: partial(getattr(noise, key), rng=rng) for key in noise.__all__}
        namespace = {}
        exec(IMPORTS, namespace)
        namespace.update(samplers, mechanism=lambda function: function)
        exec(text, namespace)
        return namespace[name](*arguments)

    return run


def outcome(function, arguments, seed):
    """The result or the kind of error, what became of the arguments, and the next random bits."""
    arguments, rng = copy.deepcopy(arguments), random.Random(seed)
    try:
        result = repr(function(*arguments, rng=rng))
    except Exception as error:
        own = isinstance(error, AssertionError | OSError)
        result = f"raises {type(error).__name__}" + (f": {error}" if own else "")
    return [result, repr(arguments), rng.getrandbits(32)]
