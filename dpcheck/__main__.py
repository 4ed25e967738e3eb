"""`python -m dpcheck`: the same as the `dpcheck` command."""

import os
import sys

from dpcheck.cli import main

# `-m` puts the working folder first on the path, where a user's file would hide a library.
if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
    del sys.path[0]

main(prog_name="dpcheck")
