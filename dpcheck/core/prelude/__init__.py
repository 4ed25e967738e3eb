"""The library's functions and methods, each written once in the language itself.

Importing a module of definitions enters them in `DEFINITIONS`.
"""

from dpcheck.core.prelude import builtin, methods, statistic
from dpcheck.core.prelude.definitions import DEFINITIONS, Definition

__all__ = ["DEFINITIONS", "Definition", "builtin", "methods", "statistic"]
