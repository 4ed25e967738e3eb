"""Solvers for one `Step`: least squares, then rounding. They know nothing of a census.

Least squares tries these in turn, and accepts an answer that meets the optimality conditions:

- `pivoting` guesses which counts are zero and which bounds bind, and corrects the wrong guesses
  together. It comes first for small steps, and finishes the guesses of the next two.
- `ascent` is Newton's method on the multipliers, with a line search. It comes first for the rest.
- `interior` is Mehrotra's method, on the same linear `system`. It takes the rare steps on which the
  other two go in circles, such as those of hundreds of children under bounds at a small budget.
- `general` is the reserve, and takes relaxed steps: HiGHS decides whether there is a solution, and
  Clarabel finds it in ever smaller regions, so that national populations lose no precision.

Rounding is a minimum-cost `flow`. `rounding` builds its network for 2018, where ties fall by the
fit's last digits, and `nested` for all the passes of 2020. HiGHS rounds relaxed steps, and queries
that do not nest.

A seed must give the same counts in every release. `nested` could round for 2018, and `general`
could fit what `interior` does, but each is slower there and settles ties in another way.
"""
