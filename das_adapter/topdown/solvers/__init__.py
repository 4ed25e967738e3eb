"""Solvers for one `Step`: least squares, then rounding. They know nothing of a census."""
