"""The embedded TopDown: the 2018 DAS's algorithm, with the core mechanism as a parameter."""
