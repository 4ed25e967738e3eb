"""Kinds of difference that are known and not yet mended. The quick round lets these alone pass.

Each is a pattern that is sought in the text of a finding, which begins with its seed, engine and
kind, and ends with its program. Take a kind out once it is mended.
"""

import re

_TRACES, _MODEL = "(paths|merged)", "(one-size|any-size)"

KNOWN = {
    "the run words some of Python's own errors in its own way": (
        r"run, wording: .*(wrong arguments for|Value after \*|cannot unpack|UnboundLocalError)"
    ),
    "the traces word Python's own errors in their own way": rf"{_TRACES}, wording",
    "the traces take a TypeError of `[*a]` or `a |= b` for their own fault": (
        rf"{_TRACES}, fault: .*(is not iterable|operand type\(s\) for .=)"
    ),
    "the model takes it that a message can always be formatted": (
        rf"{_MODEL}, exception: .*Python raises \w+\([^\n]*format"
    ),
}


def known_as(finding):
    """The name of the finding's kind, if it is a known one."""
    text = str(finding)
    return next((name for name, sign in KNOWN.items() if re.search(sign, text, re.DOTALL)), None)
