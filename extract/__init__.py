"""Turn a mechanism into a readable, standalone Python module."""
