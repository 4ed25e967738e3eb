"""The embedded TopDown, with the core mechanism as a parameter.

The modules here plan a run and measure the counts, whichever algorithm follows. `v2018` turns the
measurements into protected counts, and hands each of its steps to `solvers`.
"""
