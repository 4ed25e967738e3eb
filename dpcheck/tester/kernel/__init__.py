"""Keeps the documented place of `passes.recheck`."""
