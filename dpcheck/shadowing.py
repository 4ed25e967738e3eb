"""Two of our packages have common names, so a user's `stats.py` or `extract.py` may hide one."""

import os
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

from dpcheck.errors import InputError

COMMON_NAMES = ("stats", "extract")
# Set for the workers that we start. They run no script of the user's, so the names are ours.
OWN_PROCESS = {"DPCHECK_OWN_PROCESS": "1"}


class HiddenPackage(InputError, ImportError):
    """A user's module has the name of a package that we need."""


def import_own_packages(beside: str, *, insist: bool = False) -> None:
    """Import the packages with common names that are installed with the module file `beside`.

    A script that has a module of such a name may mean to import it, so there this raises
    HiddenPackage. In a process of our own, or with `insist`, ours is taken if the name is free.
    """
    home = Path(beside).parent.parent
    insist = insist or OWN_PROCESS.keys() <= os.environ.keys()
    for name in COMMON_NAMES:
        ours = PathFinder.find_spec(name, [str(home)])
        if not (ours and ours.origin and ours.loader):
            continue  # an unusual install, which the ordinary import must find
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None) or repr(sys.modules[name])
        else:
            first = None if insist else find_spec(name)
            found = (first and first.origin) or ours.origin  # a folder of data has no origin
        if Path(found).resolve() != Path(ours.origin).resolve():
            theirs = Path(found).parent if Path(found).stem == "__init__" else Path(found)
            raise HiddenPackage(
                f"{theirs} hides DPCheck's own package `{name}`; rename it, for example to "
                f"my_{name}{theirs.suffix}, and start Python again"
            )
        if name not in sys.modules:
            sys.modules[name] = module_from_spec(ours)
            ours.loader.exec_module(sys.modules[name])
