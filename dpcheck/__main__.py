"""`python -m dpcheck`: the same as the `dpcheck` command."""

import os
import sys

from dpcheck.cli import main

# `-m` puts the working folder first on the path, where a user's stats.py would hide ours.
if sys.path[0] == os.getcwd() and not os.path.isdir("das_adapter"):
    del sys.path[0]

main(prog_name="dpcheck")
