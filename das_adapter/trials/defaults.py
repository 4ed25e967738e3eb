"""The default size of an experiment, in a module that `--help` can import at once."""

TRIALS = 8
RUNS = 50
# A run of a 2020 release takes a second at the least. These give a verdict in some 200 runs.
SLOW_TRIALS = 2
SLOW_RUNS = 16
# The embedded 2020 algorithm on this many leaves: a run is slower, and has more counts to judge by.
WIDE_LEAVES, WIDE_TRIALS, WIDE_RUNS = 100, 4, 24
PERMUTATIONS = 999
