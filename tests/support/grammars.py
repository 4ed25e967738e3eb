"""Random programs from rules, in which a capital letter stands for any of its options."""

import re
import textwrap


def expanded(text, rules, rng, depth):
    """Below `depth`, only the first three options of a rule are taken, which must end."""

    def choice(match):
        options = rules[match["kind"]]
        chosen = expanded(rng.choice(options[:3] if depth < 0 else options), rules, rng, depth - 1)
        return textwrap.indent(chosen, match["indent"] or "")

    return re.sub(r"(?P<indent>^ +)?\b(?P<kind>[A-Z])\b", choice, text, flags=re.MULTILINE)
