"""Prints pip constraints that hold each dependency in pyproject.toml at its declared floor.

Whatever users install must have a floor. A tool of the `dev` extra may go without one.
"""

import re
import sys
import tomllib
from pathlib import Path

FLOOR = re.compile(r"([\w.-]+)[^;]*?>=\s*([\w.]+)")

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for group, requirements in {
    "": project["dependencies"],
    **project["optional-dependencies"],
}.items():
    for requirement in requirements:
        if floor := FLOOR.match(requirement):
            print(f"{floor[1]}=={floor[2]}")
        elif group != "dev":
            sys.exit(f"pyproject.toml: give {requirement} a lowest version, with >=")
