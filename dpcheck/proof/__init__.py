"""Proofs for all inputs and all noise.

`running` turns one run into events over the terms of `logic`, `rules` joins two runs into
obligations, and Z3 checks those. These three are trusted. `search` only proposes shifts and
invariants, so a fault there can cost a proof but cannot make one. `real_runs` then holds the
proof to CPython, and can only withdraw it.
"""
