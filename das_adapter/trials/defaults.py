"""The default size of an experiment, in a module that `--help` can import at once."""

TRIALS = 8
RUNS = 50
PERMUTATIONS = 999
