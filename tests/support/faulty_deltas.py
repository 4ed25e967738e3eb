"""Mechanisms whose delta at epsilon 1 has a closed form, or a lower bound. Model-labelled.

Each is aimed at a place where a bound could fall under the truth. `pair` is where it needs `delta`.
"""

import math
import textwrap
from typing import Any, NamedTuple

E = math.e
RARE = math.exp(-13) / 2  # the chance that Laplace noise of scale 1 is over 13
COUNTED = """counts = {}
for own in x:
    for k in own:
        counts[k] = counts.get(k, 0) + 1
"""
TWELVE = [list(range(12))], []


class Faulty(NamedTuple):
    body: str
    delta: float
    pair: Any = (1, 0)

    @property
    def text(self):
        layout = "int" if self.pair == (1, 0) else "list[list[int]]"
        body = self.body if self.pair == (1, 0) else COUNTED + self.body
        return f"def f(x: {layout}):\n{textwrap.indent(body, '    ')}\n"


def any_of(count, chance):
    return -math.expm1(count * math.log1p(-chance))


FIRST_ROUND = {
    "many_rare_keys": Faulty(
        "return [k for k in range(12) if x and laplace(0, 1) > 13]", any_of(12, RARE)
    ),
    "many_merged_branches": Faulty(
        "return [x if laplace(0, 1) > 13 else 0 for _ in range(30)]", any_of(30, RARE)
    ),
    "many_rare_longer_shifts": Faulty(
        "return [geometric(1000 * x if laplace(0, 1) > 13 else 0, 1) for _ in range(30)]",
        any_of(30, RARE) * 0.99,
    ),
    "three_unlikely_draws_at_once": Faulty(
        "return [x if min(laplace([0, 0, 0], 1)) > 4 else 0 for _ in range(30)]",
        any_of(30, (math.exp(-4) / 2) ** 3),
    ),
    "a_test_that_is_not_linear": Faulty(
        "n = laplace(0, 1)\nreturn x if 169 < n * n < 170 else 0, laplace(x, 1)",
        math.exp(-13) - math.exp(-math.sqrt(170)),
    ),
    "a_remainder": Faulty(
        "n = geometric(0, 1000)\nreturn x if n % 99991 == 5003 else 0, laplace(x, 1)",
        math.tanh(0.0005) * math.exp(-5.003),
    ),
    "narrow_windows": Faulty(
        "n = laplace(0, 1)\nreturn [x if k < n < k + 1e-6 else 0 for k in range(20)]",
        sum(math.exp(-k) for k in range(20)) * -math.expm1(-1e-6) / 2,
    ),
    "outputs_that_nearly_agree": Faulty(
        "a = gaussian([x, 0, 0], 8)\nb = gaussian(0, 1)\nreturn a.index(max(a)), b, b + 1e-12 * x",
        1.0,
    ),
    "one_sided_noise_of_two_scales": Faulty(
        "coin = bernoulli(0.5)\nreturn coin, exponential(x, 0.5 if coin else 0.25)",
        1 - (math.exp(-2) + math.exp(-4)) / 2,
    ),
    "noisy_max_with_rare_branches": Faulty(
        "a = laplace([x, -x, 0], 2)\n"
        "return a.index(max(a)), [k for k in range(30) if x and laplace(0, 1) > 13]",
        any_of(30, RARE),
    ),
    "a_sample_with_rare_branches": Faulty(
        "total = sum(1 for own in x if bernoulli(0.1))\n"
        "return laplace(total, 1), [len(x) if laplace(0, 1) > 13 else 0 for _ in range(30)]",
        any_of(30, RARE),
        ([[0]], []),
    ),
    "a_late_round_of_a_loop": Faulty(
        "n = 0\nwhile bernoulli(0.5):\n    n += 1\nreturn n, x * (n == 27)", 2.0**-28
    ),
    "many_rare_exceptions": Faulty(
        "for k in counts:\n    assert laplace(0, 1) < 13\nreturn laplace(len(x), 1)",
        any_of(12, RARE),
        TWELVE,
    ),
    "one_of_many_outcomes": Faulty(
        "return [k for k in range(20) if x and uniform_int(400_000) == 77]",
        any_of(20, 1 / 400_000),
    ),
    "the_other_way_needs_more": Faulty(
        "return 0 if bernoulli(0.1 if x else 0.6) else 1 + (x and bernoulli(0.01))",
        0.6 - E * 0.1,
    ),
}

# These are aimed at the rule for keys, and at the ranges from which shifts are bounded.
SHARED = [list(range(8))] * 13
CROWD = [*SHARED, list(range(8))], SHARED  # each key is then shown half the time
KEPT = "out = [k for k in sorted(counts) if laplace(counts[k], 1) > 14]\n"
SECOND_ROUND = {
    "the_number_of_keys_dropped": Faulty(KEPT + "return out, len(counts) - len(out)", 1, TWELVE),
    "keys_in_the_other_arm": Faulty(
        "out = []\nfor k in counts:\n    if laplace(1, 1) > 14:\n        out.append(k)\n"
        "    elif bernoulli(0.001):\n        out.append(k)\nreturn out",
        any_of(12, 0.001),
        TWELVE,
    ),
    "a_list_changed_through_another_name": Faulty(
        "rare = []\nother = rare\nfor k in counts:\n    if bernoulli(0.001):\n"
        "        other.append(k)\n" + KEPT + "return out, len(rare) > 0",
        any_of(12, 0.001),
        TWELVE,
    ),
    "lists_read_through_a_view": Faulty(
        "rare = {0: []}\nfor k in range(12):\n    if bernoulli(0.001):\n"
        "        rare[0].append(k)\n" + KEPT + "return out, any(rare.values()) or len(x) > 0",
        1 - any_of(12, 0.001),
        TWELVE,
    ),
    "a_dropped_key_that_may_raise": Faulty(
        "logs = [math.log(laplace(counts[k], 1) + 5) for k in counts]\n" + KEPT + "return out",
        any_of(12, math.exp(-6) / 2),
        TWELVE,
    ),
    "a_variable_left_by_the_last_round": Faulty(
        "last = None\nfor k in counts:\n    if bernoulli(0.999):\n        continue\n"
        "    last = k\n" + KEPT + "return out, last",
        any_of(12, 0.001),
        TWELVE,
    ),
    "ties_with_the_threshold": Faulty(
        "return [k for k in counts if not geometric(counts[k], 1) < 9]",
        any_of(12, math.exp(-8) / (1 + 1 / E)),
        TWELVE,
    ),
    "rounding_up_to_the_threshold": Faulty(
        "return [k for k in counts if max(0, math.ceil(laplace(counts[k], 1))) >= 9]",
        any_of(12, math.exp(-7) / 2),
        TWELVE,
    ),
    "both_tails": Faulty(
        "return [k for k in counts if abs(laplace(0, 1)) > 9]", any_of(12, math.exp(-9)), TWELVE
    ),
    "one_draw_for_all_keys": Faulty(
        "n = laplace(0, 100)\n"
        "return {k: counts[k] + k * len(x) + n for k in counts if counts[k] + n > 14}",
        0.49,
        CROWD,
    ),
    "many_keys_at_the_threshold": Faulty(
        "return [k for k in sorted(counts) if laplace(counts[k], 7) > 14]",
        2.0**-8 * -math.expm1(1 - 8 / 7),
        CROWD,
    ),
    "a_shift_that_grows_with_noise": Faulty(
        "n = laplace(0, 1)\nreturn n, laplace(x * max(1, n - 12) ** 2, 1)", RARE / 10
    ),
    "a_clip_that_rare_noise_widens": Faulty(
        "n = laplace(0, 1)\nreturn n, laplace(min(1000 * x, max(1, 1e9 * (n - 13))), 1)",
        RARE * 0.99,
    ),
    "a_scale_that_rare_noise_narrows": Faulty(
        "n = laplace(0, 1)\nreturn n, laplace(x, max(0.001, min(1, 1e9 * (13 - n))))", RARE * 0.99
    ),
    "scores_that_rare_noise_moves": Faulty(
        "n = laplace(0, 1)\nreturn n, softmax_choice([x * min(99, max(0, 1e9 * (n - 13))), 50], 1)",
        RARE * 0.99,
    ),
}
FAULTY = FIRST_ROUND | SECOND_ROUND
