"""Proposes the type of input, the pairs and the events on which a black box is measured."""
