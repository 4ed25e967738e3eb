"""Bodies of replacements for the DAS's mechanism: correct ones, and ones that fail at some size."""

import textwrap

SOURCE = """\
import math
from fractions import Fraction
from dpcheck import discrete_gaussian, geometric, mechanism

BUFFER = 256 * 256
LIMITS = {{"rows": 30, "columns": 10}}

def noisy(values, b):
    return geometric(values, b)

def capacity(bits=8):
    return 1 << bits

def pieces(values, size=1000):
    return [values[at : at + size] for at in range(0, len(values), size)]

@mechanism
def core(counts: list[int], budget: float, sensitivity: float) -> tuple[list[int], float]:
    b = Fraction(sensitivity) / Fraction(budget) * Fraction(101, 100)
    n, out = len(counts), []
{}
    return out, 1.0
"""


def write_core(folder, body, gaussian=False):
    """Save the mechanism in `folder`, and return its TARGET."""
    text = SOURCE.format(textwrap.indent(textwrap.dedent(body).strip(), "    "))
    if gaussian:
        text = text.replace("geometric(", "discrete_gaussian(").replace("101, 100", "101, 200")
    (folder / "core.py").write_text(text)
    return f"{folder / 'core.py'}:core"


CORRECT = {
    "for": "for c in counts:\n    out.append(geometric(c, b))",
    "in place": "out = counts[:]\nfor i, c in enumerate(out):\n    out[i] = geometric(c, b)",
    "while": "i = 0\nwhile i != n:\n    out = out + [geometric(counts[i], b)]\n    i += 1",
    "downwards": "out = counts[:]\nfor i in range(n - 1, -1, -1):\n    out[i] -= geometric(0, b)",
    "pop": "rest = counts[:]\nwhile rest:\n    out.insert(0, geometric(rest.pop(), b))",
    "vector": "out = [c - z for c, z in zip(counts, geometric([0] * n, b), strict=True)]",
    "guarded": "assert n > 0\nif counts == []:\n    return [], 0.0\nout = noisy(counts, b)",
    "head and tail": "out = [*noisy(counts[:-BUFFER], b), *noisy(counts[-BUFFER:], b)]",
    "two ways": "out = noisy(counts, b) if n < 1e9 else [geometric(c, b) for c in counts]",
    "strides": """
        out = counts[:]
        out[::2] = geometric(counts[::2], b)
        out[1::2] = geometric(counts[1::2], b)""",
    "chunks": "for at in range(0, n, 1000):\n    out.extend(geometric(counts[at : at + 1000], b))",
    "chunks in place": """
        out = list(counts)
        for at in range(0, n, 2**16):
            out[at : at + 2**16] = geometric(out[at : at + 2**16], b)""",
    "chunks off the front": """
        rest = counts
        while rest:
            out, rest = out + geometric(rest[:1000], b), rest[1000:]""",
    "chunks by number": """
        for k in range(math.ceil(n / 1000)):
            out += geometric(counts[k * 1000 : (k + 1) * 1000], b)""",
    "chunks by size": """
        size = max(1, n // 4)
        for at in range(0, n, size):
            out += geometric(counts[at : at + size], b)""",
    "chunks from a helper": "for piece in pieces(counts):\n    out += geometric(piece, b)",
    "chunks by index": """
        for at in range(0, n, 1000):
            zs = geometric([0] * min(1000, n - at), b)
            out += [counts[at + i] - zs[i] for i in range(len(zs))]""",
    "buffer": """
        held = []
        for c in counts:
            held.append(c)
            if len(held) == 1000:
                out += geometric(held, b)
                held = []
        out += geometric(held, b)""",
    "pool by remainder": """
        for i, c in enumerate(counts):
            if i % 1000 == 0:
                pool = geometric([0] * 1000, b)
            out.append(c + pool[i % 1000])""",
}

_PAST = "limit = {}\nout = geometric(counts[:limit], b) + counts[limit:]"
_EACH = "out = [c if {} else geometric(c, b) for i, c in enumerate(counts)]"

# With each, the least size at which it leaks; or None if the audit can only say that it might.
FAULTY = {
    "shift": (_PAST.format("1 << 8"), 257),
    "dict": (_PAST.format('LIMITS["rows"] * LIMITS["columns"]'), 301),
    "default": (_PAST.format("capacity()"), 257),
    "from the budget": (_PAST.format("int(300 / budget)"), 301),
    "from a loop": ("k = 1\nwhile k < 300:\n    k *= 3\n" + _PAST.format("k"), 730),
    "too large": (_PAST.format("int(1e9)"), None),
    "beyond any machine": (_PAST.format("2**70"), None),
    "one size": ("out = counts if n == 3 * 111 else geometric(counts, b)", 333),
    "remainder": ("out = counts if n % 500 == 499 else geometric(counts, b)", 499),
    "quotient": ("out = counts if n // 300 else geometric(counts, b)", 300),
    "square": ("out = counts if n * n > 10**5 else geometric(counts, b)", 317),
    "logarithm": ("out = counts if math.log2(n) > 30 else geometric(counts, b)", None),
    "index": (_EACH.format("i >= 5 * 60"), 301),
    "counter": (
        """
        left = 3 * 100
        for c in counts:
            out.append(geometric(c, b) if left > 0 else c)
            left -= 1""",
        301,
    ),
    "break": (
        """
        out = counts[:]
        for i in range(n):
            if i > 3 * 100:
                break
            out[i] = geometric(out[i], b)""",
        302,
    ),
    "zip with a range": (
        "out = counts[:]\nfor i, c in zip(range(15 * 15), counts):\n    out[i] = geometric(c, b)",
        226,
    ),
    "own length": ("out.extend(c if len(out) > 300 else geometric(c, b) for c in counts)", 302),
    "negative slice": ("out = counts[:-300] + geometric(counts[-300:], b)", 301),
    "stride": ("out = geometric(counts, b)\nout[299::300] = counts[299::300]", 300),
    "dropped tail": (
        """
        for k in range(max(1, n // 300)):
            out += geometric(counts[k * 300 : (k + 1) * 300], b)""",
        None,
    ),
    "gap between chunks": (
        """
        out = counts[:]
        for at in range(0, n, 300):
            out[at : at + 299] = geometric(out[at : at + 299], b)""",
        300,
    ),
    "one chunk's noise": (
        """
        zs = geometric([0] * 300, b)
        out = [c + z for c, z in zip(counts[:300], zs)]
        out += [c + z for c, z in zip(counts[300:600], zs)] + geometric(counts[600:], b)""",
        301,
    ),
    "noise that wraps": (
        "zs = geometric([0] * 300, b)\nout = [c + zs[i % 300] for i, c in enumerate(counts)]",
        301,
    ),
    "noise repeated": (
        "out = [c + z for c, z in zip(counts, geometric([0] * 300, b) * (n // 300 + 1))]",
        301,
    ),
    "last draw kept": (
        """
        z = 0
        for i, c in enumerate(counts):
            z = geometric(0, b) if i < 300 else z
            out.append(c + z)""",
        301,
    ),
    "alias": (
        """
        out = geometric(counts, b)
        target = list(out)
        for i in range(n):
            target[i] = counts[i]
            if i == 300:
                target = out""",
        302,
    ),
    "smaller scale": ("out = geometric(counts, b / 2 if n > 300 else b)", 301),
    "shrinking scale": ("out = geometric(counts, b / (1 + n // 300))", 300),
    "smaller scale, too large": ("out = geometric(counts, b / 2 if n > 1e12 else b)", None),
    "float accumulator": (
        """
        used = 0.0
        for c in counts:
            used += 1e-9
            out.append(geometric(c, b) if used < 1 else c)""",
        None,
    ),
    "assertion": ("assert n < 2**40\nout = geometric(counts, b)", None),
    "endless": ("while n > 10**9:\n    n += 1\nout = geometric(counts, b)", None),
    "large count": (_EACH.format("c > 1 << 40"), None),
    "large total": ("out = counts if sum(counts) > 1e9 else geometric(counts, b)", None),
}
