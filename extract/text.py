"""Text in generated code: an author's words stay inside their quotes, and long lines wrap."""

import io
import tokenize
from contextlib import suppress

from dpcheck.lang import tree

WIDTH = 100
INDENT = "    "
SOFT_SPACE = "\0"  # a space inside brackets, where a line may break; no literal has it unescaped
COMMA = "," + SOFT_SPACE


def quoted(text: str) -> str:
    """A string literal, in double quotes where that needs no more escapes."""
    literal = repr(text) if text.isprintable() else ascii(text)
    return f'"{literal[1:-1]}"' if '"' not in text else literal


def docstring(text: str, indent: str) -> list[str]:
    """The lines of a docstring."""
    escaped = "".join(
        letter if letter == "\n" or (letter.isprintable() and letter != "\\") else _escape(letter)
        for letter in text
    )
    if '"""' in escaped or escaped.endswith('"'):
        escaped = escaped.replace('"', '\\"')
    closing = '\n"""' if "\n" in escaped else '"""'
    return [indent + line if line else "" for line in f'"""{escaped}{closing}'.split("\n")]


def _escape(letter: str) -> str:
    return letter.encode("unicode_escape").decode()


def wrapped(line: str, indent: str) -> list[str]:
    """`line`, broken at soft spaces where it would be too long."""
    first, *pieces = line.split(SOFT_SPACE)
    lines = [indent + first]
    for piece in pieces:
        if len(lines[-1]) + 1 + len(piece) <= WIDTH:
            lines[-1] += " " + piece
        else:
            lines.append(indent + 2 * INDENT + piece)
    return lines


def comments(function: tree.Function) -> dict[int, str]:
    """The author's comments, by line."""
    found = {}
    with suppress(tokenize.TokenError, SyntaxError):  # the cut-out text may end in mid-line
        for token in tokenize.generate_tokens(io.StringIO(function.source).readline):
            if token.type == tokenize.COMMENT:
                text = "".join(x if x.isprintable() else " " for x in token.string).rstrip()
                found[function.span.line + token.start[0] - 1] = text
    return found
