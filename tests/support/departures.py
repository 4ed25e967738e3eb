"""Faulty mechanisms, aimed at places where a model may depart from Python or from the claim.

Each comes with neighbours on which its claim of epsilon 1 is false. They are model-labelled, and a
test of that pair alone confirms each label.
"""

import textwrap
from typing import NamedTuple

from dpcheck import L1, AddRemove, Linf, PerElement, Replace


class Faulty(NamedTuple):
    parameters: str
    body: str
    pair: tuple
    neighbors: object
    more: dict

    @property
    def text(self):
        body = textwrap.indent(textwrap.dedent(self.body).strip(), "    ")
        return f"{HELPERS}\ndef f({self.parameters}):\n{body}\n"

    @property
    def options(self):
        return {"epsilon": 1, "neighbors": self.neighbors, **self.more}


HELPERS = """
def last(items):
    return items[-1]

def grow(items):
    items.append(0)
    return items
"""
FLOATS, INTS = "x: list[float]", "x: list[int]"
FAULTY = {}


def faulty(name, parameters, neighbors, pair, body, **more):
    FAULTY[name] = Faulty(parameters, body, pair, neighbors, more)


def all_up(size, low=0):
    return [low] * size, [low + 1] * size


def last_up(size):
    return [0] * size, [0] * (size - 1) + [1]


def one_more(size, value=1):
    return [value] * size, [value] * (size - 1)


# Generators are lazy.

faulty("a weight that changes under zip", FLOATS, L1(1), last_up(3), """
    weight, out = 1, []
    for _, noisy in zip(x, (laplace(v * weight, 1) for v in x)):
        out.append(noisy)
        weight += 1
    return out
""")  # fmt: skip
faulty("a list that a helper reads", FLOATS, L1(1), last_up(2), """
    scales, out = [1.0], []
    for _, noisy in enumerate(laplace(v, last(scales)) for v in x):
        out.append(noisy)
        scales[0] = 0.5
    return out
""")  # fmt: skip
faulty("a running sum written back", FLOATS, L1(1), ([0, 0], [1, 0]), """
    out = []
    for i, noisy in enumerate(laplace(v, 1) for v in x):
        out.append(noisy)
        if i + 1 < len(x):
            x[i + 1] += x[i]
    return out
""")  # fmt: skip
faulty("a filter that opens late", FLOATS, Linf(1), all_up(1002), """
    late, out = False, []
    for i, v in enumerate(v if late else 0.0 for v in x):
        out.append(laplace(v, 1))
        late = i >= 999
    return out
""")  # fmt: skip
faulty("extend under another name", FLOATS, L1(1), ([0, 0], [1, 0]), """
    sums = [0.0]
    view = sums
    sums.extend(last(view) + v for v in x)
    return laplace(sums, 1)
""")  # fmt: skip
faulty("extend through zip", FLOATS, L1(1), ([0, 0], [1, 0]), """
    rows = [(0, 0.0)]
    rows.extend(zip(range(len(x)), (rows[-1][1] + v for v in x)))
    return [laplace(v, 1) for _, v in rows]
""")  # fmt: skip
faulty("update through zip", FLOATS, Linf(1), all_up(3), """
    totals = {0: 0.0}
    totals.update(zip([0] * len(x), (totals[0] + v for v in x)))
    return laplace(totals[0], 1)
""")  # fmt: skip
faulty("a list is empty while it sorts", "x: float", Linf(1), (0, 1), """
    both = [0, 1]
    both.sort(key=lambda v: 0 if both else v * (0.5 - x))
    return both, laplace(x, 1)
""")  # fmt: skip
faulty("reversed notes its place at once", "x: float", Linf(1), (0, 1), """
    row = [x]
    return [a for a, _ in zip(reversed(row), grow(row)[:1])], laplace(x, 1)
""")  # fmt: skip
faulty("sum has its list made first", "x: int", Linf(1), (0, 1), """
    if bernoulli(0.5):
        return sum([None if k == 0 else 1 // x for k in range(2)])
    return laplace(x, 1)
""")  # fmt: skip

# Lists are shared.

faulty("a list inside dict()", "x: float", Linf(1), (0, 1), """
    log = []
    report = dict(log=log)
    log.append(x)
    return report, laplace(x, 1)
""")  # fmt: skip
faulty("a caller's list under two names", "x: float, names: list[int]", Linf(1), (0, 1), """
    mine = names if x > 0 else list(names)
    noisy = laplace(x, 1)
    mine.append(0)
    return noisy, len(names) + names[0]
""", args={"names": [1]})  # fmt: skip
faulty("NaN is found by identity", "x: float", Linf(1), (0, 1), """
    cleaned = [x if x > 0 else math.nan]
    return cleaned.count(math.nan), laplace(x, 1)
""")  # fmt: skip

# A number's type is part of its value.

faulty("a float as an index", "x: int", Linf(1), (5, 6), """
    noisy = geometric(min(x, 5.0), 1)
    return ["even", "odd"][noisy % 2]
""")  # fmt: skip
faulty("a float as a count, in a loop", INTS, L1(1), ([5], [6]), """
    out = []
    for v in x:
        out.append(len(range(geometric(min(v, 5.0), 1))))
    return out
""")  # fmt: skip
faulty("a Fraction against a float", "x: int", Linf(1), (0, 1), """
    unit = Fraction(1) if x > 0 else 1.0
    noisy = laplace(x, 1)
    return noisy, unit / 3 == Fraction(1, 3)
""")  # fmt: skip
faulty("an input of either type", "x: int | float", Linf(1), (0, 0.5), """
    zero = x - x
    noisy = laplace(x, 1)
    return [noisy][zero]
""")  # fmt: skip

# Floats round.

faulty("a budget that is kept from going negative", FLOATS, Linf(1), all_up(11), """
    budget, out = 1.0, []
    for v in x:
        if budget > 0:
            out.append(laplace(v, 10))
            budget = max(budget - 0.1, 0.0)
    return out
""")  # fmt: skip
faulty("a budget in a list", FLOATS, Linf(1), all_up(11), """
    budget, out = [1.0], []
    for v in x:
        if budget[0] <= 0:
            break
        out.append(laplace(v, 10))
        budget[0] -= 0.1
    return out
""")  # fmt: skip
faulty("a budget that never equals zero", FLOATS, Linf(1), all_up(6), """
    budget, out = 5 * 0.2, []
    for v in x:
        out.append(laplace(v, 5))
        budget -= 0.2
        if not budget:
            break
    return out
""")  # fmt: skip
faulty("ten thousand small steps", FLOATS, Linf(1), all_up(10_001), """
    spent, total = 0.0, 0.0
    for v in x:
        if spent >= 1 - 7e-14:
            break
        total += v
        spent += 0.0001
    return laplace(total, 10_000)
""")  # fmt: skip
faulty("a weight that underflows", FLOATS, L1(1), last_up(1100), """
    weight, out = 1.0, []
    for v in x:
        out.append(laplace(v, 1) if weight > 0 else v)
        weight *= 0.5
    return out
""")  # fmt: skip
faulty("a counter that stops counting", FLOATS, L1(1), last_up(60), """
    stamp, out = 1.0, []
    for v in x:
        out.append(laplace(v, 1) if stamp + 1 > stamp else v)
        stamp *= 2
    return out
""")  # fmt: skip
faulty("a bin past the last", FLOATS, AddRemove(), one_more(1), """
    counts = [0] * 10
    for v in x:
        counts[int(min(max(v, 0.0), 1.0) / 0.1)] += 1
    return laplace(counts, 1)
""")  # fmt: skip
faulty("a divisor that rounds to zero", INTS, AddRemove(), one_more(10), """
    rate = 1 / (1.0 - len(x) * 0.1)
    return laplace(len(x), 1)
""")  # fmt: skip
faulty("a tie that rounding breaks", INTS, AddRemove(), one_more(10), """
    _, exact = max((len(x) * 0.1 - 1.0, 0), (0.0, 1)) if len(x) == 10 else (0, 0)
    return len(x) if exact else laplace(len(x), 1)
""")  # fmt: skip
faulty("whole numbers past 2**53", "x: int", Linf(1, low=2**53), (2**53 + 2, 2**53 + 3), """
    return geometric(int(float(x)) - 2**53, 1)
""")  # fmt: skip

# Noise calls refuse some arguments, and costs have a unit.

faulty("an infinite score", INTS, Linf(1), ([0], [1]), """
    scores = [0.0 for _ in x]
    for i, v in enumerate(x):
        scores[i] = math.inf if v > 0 else 0.0
    return softmax_choice(scores, 2)
""")  # fmt: skip
faulty("a missing score", "x: int", Linf(1), (0, 1), """
    return softmax_choice([{1: 1.0}.get(x), 0.0], 2)
""")  # fmt: skip
faulty("a negative unit of cost", INTS, Linf(1, low=0, high=1), ([0], [1]), """
    assert len(x) > 0
    if len(x) > 2:
        return laplace(x[0], len(x) - 2)
    return bernoulli(0.9 if x[0] > 0 else 0.1)
""")  # fmt: skip


# The claim and the neighbours are the user's own functions.


def wide_unless_it_raises(x):
    try:
        return [10 if v < 5 else 1 for v in x]
    except TypeError:
        return 1


faulty("bounds that catch an error", FLOATS, PerElement(wide_unless_it_raises), ([0], [3]), """
    return laplace(sum(x[:1]), 1)
""")  # fmt: skip
faulty("a claim by type", "x: int", Linf(1), (0, 1), """
    return laplace(x, 0.5)
""", epsilon=lambda x: 1 if type(x) is int else 2)  # fmt: skip
faulty("a claim by identity", "x: bool", Replace(), (True, False), """
    return laplace(int(x), 0.5)
""", epsilon=lambda x: 1 if x is True else 2)  # fmt: skip

# Sizes: of inner lists, and those that are refused.

faulty("one long row", "x: list[list[float]]", Linf(1), ([[0] * 5], [[1] * 5]), """
    assert len(x) == 1
    return laplace(sum(sorted(x[0])), 4)
""")  # fmt: skip
faulty("one long value", "x: dict[str, list[int]]", AddRemove(), ({"a": [0] * 3}, {}), """
    assert len(x) <= 1
    return laplace(sum(len(sorted(row)) for row in x.values()), 2)
""")  # fmt: skip
faulty("a raise before the precondition", INTS, Linf(1), ([0] * 3, [1] * 3), """
    if len(x) > 2 and sorted(x)[0] > 0:
        raise KeyError("positive")
    assert len(x) <= 2
    return laplace(sum(sorted(x)), 2)
""")  # fmt: skip
faulty("a refusal that tells the size", INTS, AddRemove(), one_more(3), """
    assert len(x) >= 10, f"only {len(x)} records"
    return laplace(len(x), 1)
""")  # fmt: skip
faulty("a refusal of long inputs that quotes one", INTS, L1(1), last_up(501), """
    if len(x) > 500:
        raise ValueError(f"too long, and ends in {x[-1]}")
    return laplace(sum(x), 1)
""")  # fmt: skip
faulty("a refusal chosen by a value", INTS, AddRemove(), ([1, 1, 1], [1, 1]), """
    if len(x) == 3:
        assert x[0] > 0
        raise ValueError("three")
    return laplace(len(x), 1)
""")  # fmt: skip

# Numbers outgrow floats, or underflow, on long inputs alone.


def late(name, size, start, test, step="pass"):
    """A record is released without noise once `test` fails, which it has by this size."""
    body = f"""
        {start}
        out = []
        for i, v in enumerate(x):
            out.append(laplace(v, 1) if {test} else v)
            {step}
        return out
    """
    faulty(name, FLOATS, L1(1), last_up(size), body)


late("overflow", 7500, "w = 1.0", "w < math.inf", "w *= 1.1")
late("overflow in a list", 7500, "w = [1.0]", "w[-1] - w[-1] == 0", "w.append(w[-1] * 1.1)")
late("overflow by large steps", 18000, "w = 0.0", "math.isfinite(w)", "w += 1e304")
late("overflow of a multiple of the round", 7200, "w = 1e305", "math.isfinite(w * (i / 4))")
late("a large step", 8300, "w = 0.0", "w + 2**-10 > w", "w += 2.0**30")
late("a large multiple of the round", 8300, "w = 2.0**30", "i * w + 2**-10 > i * w")
late("a cube of the round", 208100, "pass", "float(i * i * i) == i * i * i")
late("a whole number that outgrows floats", 3800, "n = 1000", "float(n) == n", "n += n // 100")

# Others.

faulty("floats only past a huge threshold", "x: int", Linf(1), (2**55 + 4, 2**55 + 5), """
    return geometric((int(float(x)) if x > 2**55 else x) - 2**55, 1)
""")  # fmt: skip
faulty("a real budget that rounds", FLOATS, Linf(1, low=1, high=2), all_up(11, 1), """
    spent, out = 0.0, []
    for v in x:
        if spent >= 1:
            break
        out.append(laplace(v, 10))
        spent += min(v, 0.1)
    return out
""")  # fmt: skip
faulty("a range in a message", "x: int", Linf(1), (0, 1), """
    if bernoulli(0.5):
        raise ValueError(f"nothing in {range(x, x)}")
    return geometric(x, 1)
""")  # fmt: skip
faulty("a method of nothing", "x: int", Linf(1), (0, 1), """
    box = {} if x > 0 else None
    if bernoulli(0.5):
        return box.get(1 // 0)
    return geometric(x, 1)
""")  # fmt: skip
faulty("a refusal after an endless loop", INTS, Linf(1), ([0] * 3, [1] * 3), """
    n = 0
    while len(x) > 2 and n < sorted(x)[0]:
        n += 1
        if n == 1:
            return -1
    assert len(x) <= 2
    return laplace(sum(sorted(x)), 2)
""")  # fmt: skip
faulty("a dict that grows under enumerate", "x: int", Linf(1), (0, 1), """
    d = {0: 0}
    pairs = [a for a, _ in zip(enumerate(d), [d.setdefault(int(x > 0), 1)])][:0]
    return geometric(x, 1), pairs
""")  # fmt: skip
faulty("a method of a tuple", "x: int", Linf(1), (0, 1), """
    box = {} if x > 0 else ()
    if bernoulli(0.5):
        return box.get(1 // 0)
    return geometric(x, 1)
""")  # fmt: skip
faulty("two refusals on one line", INTS, AddRemove(), one_more(3), """
    if len(x) < 5:
        raise ValueError("tiny" if len(x) < 3 else "small")
    return laplace(len(x), 1)
""")  # fmt: skip
faulty("a sign of zero in a message", "x: float", Linf(1), (0.5, -0.5), """
    zero = x * 0.0
    noisy = laplace(x, 1)
    assert noisy > 0, f"{zero}"
    return noisy
""")  # fmt: skip
