"""Makes inputs and neighbours of a given type, around the numbers that the code names.

The real runs beside a proof take their inputs from here, and so do the searches for pairs.
"""
