"""Proposes shifts and invariants. Nothing here is trusted."""
