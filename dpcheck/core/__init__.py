"""The core language: the few forms and primitives to which every mechanism is lowered.

The run, the traces, the prover and the audit read this, and never the author's syntax.
"""
