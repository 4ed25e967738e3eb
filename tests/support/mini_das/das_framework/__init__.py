"""Stands where the real release keeps its driver."""
