"""Runs a mechanism with its noise left unknown, and records the paths that it can take."""
