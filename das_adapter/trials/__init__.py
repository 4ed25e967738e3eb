"""Equivalence trials: many runs with the original mechanism against many with a replacement."""
