"""Interpreters of the tree: plain, traced (many runs as arrays) and symbolic."""
