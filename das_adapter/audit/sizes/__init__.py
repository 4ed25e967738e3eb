"""Shows that a replacement returns each count plus a draw of its own, on tables of every size.

The program runs once, on a table whose size is a Z3 integer. A test of the size or of a position
forks the run, and a loop is covered by an invariant. Whatever is not modelled ends the attempt.
"""
