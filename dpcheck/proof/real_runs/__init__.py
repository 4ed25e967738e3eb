"""Holds a proof to CPython. A solver cannot tell whether its formulas mean what the source does.

`comparison` runs the author's source (`original`) and the prover's events (`playback`) on the same
`samples` and `scripted` noise. `premises` shows that real neighbours are among those proved.
"""
