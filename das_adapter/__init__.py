"""Swap a mechanism into the Disclosure Avoidance System, and validate the swap."""
