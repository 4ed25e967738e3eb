"""Random programs that use the whole language, under names that clash with the extractor's."""

import random
import re

NAMES = ["a", "b", "c", "d", "rng", "np", "os", "add_noise", "as_list", "item", "count", "größe"]
HELPERS = ["helper", "any", "exact_positive", "random_bytes", "isinstance", "lru_cache"]

# Templates. N is a number, L a list, B a truth value; x and y are number variables, v a list
# variable, t a dict variable, and h the helper.
NUMBERS = [
    *("N + N", "N - N", "N * N", "(N) / (1 + abs(N))", "N // 2", "(N) % 3", "-N", "-(N)", "+N"),
    *("(N - N) - (N - N)", "(N + N) * N", "min(N, 3) ** 2", "(-2) ** 3 ** 0", "2 ** -1 * N"),
    *("(N if B else N)", "(N or N)", "(N and N)", "len(L)", "sum(L)", "sum(L, start=N)"),
    *("max(L, default=N)", "min(N, N)", "max(L + [0], key=abs)", "min([1, *L], key=h)"),
    *("max([N, N], key=lambda x: -x + N)", "sum(N for x in L if B)", "int(N)", "float(N)"),
    *("round(N)", "round(N, ndigits=1)", "math.sqrt(abs(N))", "math.exp(min(N, 2))"),
    *("math.log(1 + abs(N))", "min(math.inf, N)", 'max(float("-inf"), N)', "(L + [N])[-1]"),
    *("laplace(N, 2.0)", "laplace(scale=1 + abs(N), center=N)", "geometric(N, Fraction(3, 2))"),
    *("geometric(N, alpha=0.5)", "discrete_gaussian(N, 2)", "h(N)", "h(N, depth=1)", "int(B)"),
    *("t.get(1, N)", "sum(t.values())", "max(t, key=t.get)", 'TABLE["k"][1]', "(1 << 2 | 1) * N"),
    "(v.pop() if v else N)",
]
LISTS = [
    *("[N, N]", "(L + L)[:6]", "L[1:]", "L[::-1]", "[N for x in L]", "[N for x in L if B]"),
    *("[x * y for x in L[:2] for y in [x, N]]", "[sum([y for y in L]) for x in L[:2]]"),
    *("sorted(L, reverse=B)", "sorted(L, key=lambda x: N)", "list(reversed(L))", "[*L, N][:5]"),
    *("[x + y for x, y in zip(L, L)]", "[x * y for x, y in enumerate(L, start=1)]"),
    *("laplace(L, 1.5)", "geometric(L, 2)", "[y for x, y in t.items()]", "(L if B else L)"),
    *("list({int(N): N for x in L}.values())", "[x for x, y in zip(v, v, strict=True)]"),
]
TRUTHS = [
    *("N < N", "N <= N < N", "N == N", "N != N", "(not B)", "(B and B)", "(B or B and B)"),
    *("((B or B) and B)", "N in L", "1 not in t", "(t.get(2) is None)", "bernoulli(0.5)"),
    *("all(B for x in L)", "((N < N) == (B))", "(not N) < N"),
]
SIMPLE = [
    *("x = N", "x = N  # a comment", "x += N", "x -= N", "x: float = N", "x = y = N", "v = L"),
    *("x, y = N, N", "(x, [y, *v]) = N, [N, N]", "v.append(N)", "v += [N]", "v[:1] = [N, N]"),
    *("t[int(N) % 3] = N", "t[0] += N", "v = v", "v.sort(key=lambda x: -x)", "pass"),
    "assert N != 1, f\"{x!r} is 'not' {{ok}}, {len(v):>4}\"",
]
LEAVES = {"N": ["x", "x", "y", "0", "1", "3", "0.5", "1e-1", "SHIFT"], "L": ["v", "v", "[]", "ROW"]}


class _Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        names = self.random.sample(NAMES, 6)
        self.numbers, self.lists, self.table = names[:3], names[3:5], names[5]
        self.helper = self.random.choice(HELPERS)

    def fill(self, template, depth):
        x, y = self.random.sample(self.numbers, 2)
        fixed = {"x": x, "y": y, "t": self.table, "h": self.helper}
        fixed["v"] = self.random.choice(self.lists)
        return re.sub(
            r"\b[NLBxyvth]\b(?!\")",
            lambda found: fixed.get(found[0]) or self.expression(found[0], depth),
            template,
        )

    def expression(self, kind, depth):
        if kind != "B" and (depth <= 0 or self.random.random() < 0.3):
            return self.fill(self.random.choice(LEAVES[kind]), 0).replace("ROW", "list(ROW)")
        templates = {"N": NUMBERS, "L": LISTS, "B": TRUTHS if depth > 0 else TRUTHS[:4]}[kind]
        return self.fill(self.random.choice(templates), depth - 1)

    def block(self, depth, in_loop=False):
        lines = []
        for _ in range(self.random.randint(1, 3)):
            lines += self.statement(depth, in_loop)
        return ["    " + line for line in lines]

    def statement(self, depth, in_loop):
        kind = self.random.choice(["simple"] * 4 + ["if", "for", "while", "leave"] * (depth > 0))
        if kind == "simple":
            return [self.fill(self.random.choice(SIMPLE), 2)]
        if kind == "leave":
            ways = ["return N, L", 'raise OSError("{} and {!r}".format(x, "q"))']
            way = self.random.choice(["break", "continue"] if in_loop else ways)
            return [self.fill("if B:", 1), "    " + self.fill(way, 1)]
        head = {"if": "if B:", "for": "for x in L[:3]:", "while": "while bernoulli(0.5):"}[kind]
        lines = [self.fill(head, 2), *self.block(depth - 1, in_loop or kind != "if")]
        if kind == "if" and self.random.random() < 0.4:
            lines += [self.fill("elif B:", 1), *self.block(depth - 1, in_loop)]
        if self.random.random() < 0.4:
            lines += ["else:", *self.block(depth - 1, in_loop)]
        return lines


def program(seed):
    """The text of a module whose mechanism is `f(list, number)`."""
    writer = _Writer(seed)
    (x, y, z), (v, w), t, h = writer.numbers, writer.lists, writer.table, writer.helper
    body = "\n".join([*writer.block(2), *writer.block(2)])
    return f'''
SHIFT = -2
ROW = (1, 2.5)
TABLE = {{"k": [4, -0.25]}}

@mechanism
def f({v}: list[float], {x}: float = 1.0):
    """A "generated" program."""
    {y}, {z}, {w}, {t} = 2, -1.5, {v}, {{0: 1}}
{body}
    return {x}, {y}, {z}, {v}, {w}, {t}

def {h}({x}, depth=0):
    return {h}({x} + 1, depth - 1) if depth else {x} + geometric(0, 1)
'''
