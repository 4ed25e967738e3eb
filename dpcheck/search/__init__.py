"""Proposes pairs, couplings, invariants and events. Nothing here is trusted."""
