"""Proofs for all inputs and all noise.

`running` turns one run into events over the terms of `logic`, `rules` joins two runs into
obligations, and Z3 checks those. `claims` lists the runs that a claim needs, `real_runs` holds them
to CPython, and `prover` makes the `Theorem`. Shifts and invariants come from a search that is
handed in, so a fault there can cost a proof but cannot make one.
"""
