"""Kinds of difference that are known and not yet mended. The quick round lets these alone pass.

Each is a pattern that is sought in the text of a finding, which begins with its seed, engine and
kind, and ends with its program. Take a kind out once it is mended.
"""

import re

_TRACES, _MODEL = "(paths|merged)", "(one-size|any-size)"

KNOWN = {
    "a prelude function with no parameters is refused": r"translation, .*has no parameters",
    "the run words some of Python's own errors in its own way": (
        r"run, wording: .*(wrong arguments for|Value after \*|cannot unpack|UnboundLocalError)"
    ),
    "the traces word Python's own errors in their own way": rf"{_TRACES}, wording",
    "the traces refuse a range of scores": rf"{_TRACES}, exception: .*softmax_choice\(range",
    "the traces cannot join two parts of a message": rf"{_TRACES}, exception: .*\"Message\"",
    "the traces take no keywords for Fraction": rf"{_TRACES}, exception: .*denominator=",
    "a message formats its fields after all are worked out": r", message: .*\{w\} \{w\.pop",
    "a message's fields are worked out in the order of the text": r"'\{1\} \{0\} \{k\}'",
    "the traces give range() a merged int or float as a float": (
        r"merged, exception: .*'float' object cannot be interpreted as an integer"
    ),
    "the traces cannot search a merged string": r"merged, exception: .*'Noisy' (object )?is not it",
    "the model fails on the max of generated lists": r"any-size, fault: .*KeyError: \d",
    "the median has no trace and no model yet": rf"({_TRACES}|{_MODEL}), .*statistics\.median",
    "the model's run plays a range as a list": rf"{_MODEL}, .*raises None.*\(range\(",
    "the traces fail on a sort that should raise": rf"{_TRACES}, fault: .*not supported between",
    "the model multiplies a range": rf"{_MODEL}, exception: .*for \*: .*range",
    "the traces take no modulus for a noisy pow": rf"{_TRACES}, exception: .*but 3 were given",
    "the traces fail on a format that should raise": rf"{_TRACES}, fault: .*format",
    "the traces take any value for `reverse=`": rf"{_TRACES}, exception: .*as an integer.*reverse=",
    "the traces take a TypeError of `[*a]` or `a |= b` for their own fault": (
        rf"{_TRACES}, fault: .*(is not iterable|operand type\(s\) for .=)"
    ),
    "the model reads the list of `sorted` before its keywords": (
        rf"{_MODEL}, .*sorted\(.*reverse="
    ),
}


def known_as(finding):
    """The name of the finding's kind, if it is a known one."""
    text = str(finding)
    return next((name for name, sign in KNOWN.items() if re.search(sign, text, re.DOTALL)), None)
