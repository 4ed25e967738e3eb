"""What to write in the language for the usual functions of NumPy and the standard library.

Each is an expression over a number `x`, lists `xs` and `ys`, and plainly named parameters. A key is
the last part of a name, so that `np.clip(x, ...)` and `x.clip(...)` are both found.
"""

from collections.abc import Mapping

_MEAN = "sum(xs) / len(xs)"
_VARIANCE = "sum((x - sum(xs) / len(xs)) ** 2 for x in xs) / len(xs)"
_DISTINCT = "sorted({x: 0 for x in xs})"
_COUNTS = "{x: xs.count(x) for x in xs}"

COMPUTED: Mapping[str, str] = {
    "clip": "min(max(x, low), high)",
    "argmax": "max(range(len(xs)), key=lambda i: xs[i])",
    "argmin": "min(range(len(xs)), key=lambda i: xs[i])",
    "argsort": "sorted(range(len(xs)), key=lambda i: xs[i])",
    **dict.fromkeys(("array", "asarray", "tolist", "deepcopy", "copy"), "list(xs)"),
    **dict.fromkeys(("sum", "fsum"), "sum(xs)"),
    **dict.fromkeys(("mean", "fmean", "average"), _MEAN),
    "var": _VARIANCE,
    "std": f"math.sqrt({_VARIANCE})",
    "median": "(sorted(xs)[len(xs) // 2] + sorted(xs)[(len(xs) - 1) // 2]) / 2",
    **dict.fromkeys(("max", "amax"), "max(xs)"),
    **dict.fromkeys(("min", "amin"), "min(xs)"),
    "maximum": "max(x, low)",
    "minimum": "min(x, high)",
    **dict.fromkeys(("abs", "absolute"), "abs(x)"),
    **dict.fromkeys(("round", "rint", "around"), "round(x)"),
    **{name: f"math.{name}(x)" for name in ("exp", "expm1", "log", "log1p", "log2", "log10")},
    **{name: f"math.{name}(x)" for name in ("sqrt", "floor", "ceil", "isnan", "isfinite")},
    "sign": "(x > 0) - (x < 0)",
    "square": "x**2",
    "any": "any(xs)",
    "all": "all(xs)",
    "sort": "sorted(xs)",
    "size": "len(xs)",
    "shape": "(len(xs),)",
    "astype": "[float(x) for x in xs]",
    "zeros": "[0.0] * n",
    "ones": "[1.0] * n",
    "zeros_like": "[0.0] * len(xs)",
    "full": "[x] * n",
    "arange": "list(range(n))",
    "linspace": "[low + (high - low) * i / (n - 1) for i in range(n)]",
    "concatenate": "xs + ys",
    **dict.fromkeys(("cumsum", "accumulate"), "[sum(xs[: i + 1]) for i in range(len(xs))]"),
    "diff": "[b - a for a, b in zip(xs, xs[1:])]",
    "dot": "sum(x * y for x, y in zip(xs, ys))",
    "norm": "math.sqrt(sum(x * x for x in xs))",
    "where": "[x if x > 0 else y for x, y in zip(xs, ys)]",
    "count_nonzero": "sum(x != 0 for x in xs)",
    "bincount": "[xs.count(i) for i in range(n)]",
    "histogram": "[sum(a <= x < b for x in xs) for a, b in zip(edges, edges[1:])]",
    "nlargest": "sorted(xs, reverse=True)[:n]",
    **dict.fromkeys(("set", "frozenset", "unique"), _DISTINCT),
    **dict.fromkeys(("Counter", "value_counts"), _COUNTS),
    "most_common": "sorted(counts.items(), key=lambda item: -item[1])",
    "defaultdict": "counts.get(x, 0)",
}

# With the noise functions of dpcheck, which take no generator.
DRAWN: Mapping[str, str] = {
    "laplace": "laplace(center, scale)",
    **dict.fromkeys(("normal", "gauss", "normalvariate"), "gaussian(center, sigma)"),
    **dict.fromkeys(("standard_normal", "randn"), "gaussian(0, 1)"),
    "exponential": "exponential(center, scale)",
    "expovariate": "exponential(0, 1 / rate)",
    "geometric": "geometric(center, scale)",
    **dict.fromkeys(("gumbel", "softmax", "choices"), "softmax_choice(scores, scale)"),
    "choice": "xs[uniform_int(len(xs))]",
    **dict.fromkeys(("integers", "randint", "randrange", "randbelow"), "low + uniform_int(n)"),
    **dict.fromkeys(("random", "rand", "random_sample", "uniform"), "bernoulli(p)"),
    "binomial": "sum(bernoulli(p) for _ in range(n))",
    **dict.fromkeys(("permutation", "shuffle"), "[xs.pop(uniform_int(len(xs))) for _ in list(xs)]"),
}

# What is to be said after the expression.
REMARKS: Mapping[str, str] = {
    "clip": "in a comprehension for a list",
    **dict.fromkeys(("laplace", "normal", "exponential"), "where a list gets a draw for each item"),
    "geometric": "which is two-sided already",
    "gumbel": "for the index of the largest noisy score",
    "softmax": "which draws the index as well",
    "choices": "where P(i) is proportional to exp(scores[i] / scale)",
    "choice": "or with weights xs[softmax_choice(scores, scale)]",
    **dict.fromkeys(("random", "rand", "random_sample", "uniform"), "for a draw that is below p"),
    **dict.fromkeys(("permutation", "shuffle"), "which empties xs"),
    **dict.fromkeys(("set", "frozenset", "unique"), "for the distinct items, in a fixed order"),
    "defaultdict": "to read a plain dict",
}
