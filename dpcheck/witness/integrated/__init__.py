"""Disproofs on outputs that are too rare to count: their two probabilities are integrated."""
