"""Runs a mechanism many times at once: its traces are the columns of arrays."""
