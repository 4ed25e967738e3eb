"""Which kinds of pairs a check tries, and in what order: small ones first, corners throughout."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice, product
from random import Random
from typing import Literal, TypeAlias, get_args

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.privacy.neighbors import Number, magnitude
from dpcheck.tester.options import LARGEST_SIZE
from dpcheck.tester.pairs.code_constants import LARGEST_LIMIT, CodeConstants

# How the values of an input lie about the anchor.
Style: TypeAlias = Literal["tie", "close", "wide", "ramp", "peak", "lone", "constants", "far"]
# Each is both a style and a pattern. The values from the focus on, or one in every few, lie above
# the anchor and the others below it. All move towards it.
Hits: TypeAlias = Literal["tail", "comb"]
# Values far out on both sides: in turn, or the focus against all the others.
Split: TypeAlias = Literal["zigzag", "outlier"]
# Which numbers move, and which way.
Pattern: TypeAlias = Literal[
    "all", "against", "halves", "one", "alternate", "two", "signs", "any", "part"
]
# What the record that is added or replaced is like.
ChangedRecord: TypeAlias = Literal["alike", "far", "beyond", "opposite", "constant"]
# How many traces a pair gets; see `runner`.
Depth: TypeAlias = Literal["light", "usual", "deep", "certified"]

# Sizes, and how many pairs each gets. A leak that grows with length needs the long ones.
LADDER: Coverage[dict[int, int]] = {
    0: 1,
    1: 3,
    2: 5,
    3: 6,
    4: 5,
    5: 5,
    6: 4,
    8: 4,
    12: 4,
    16: 2,
    24: 3,
    32: 1,
}
# Sizes for a mechanism that has needed little of the solver, as element-wise noise does.
LONG_SIZES: Coverage[tuple[int, ...]] = (64, 100)
# Lengths of the lists inside a list. The last is a long size.
INNER_SIZES: Coverage[tuple[int, ...]] = (12, 32, 100)
# Every position of an input of this size moves in turn, where only a few may move at once.
SWEPT_SIZE: Coverage[int] = 24
# Any whole constant up to this may be a size in disguise. Known sizes are followed further.
LARGEST_GUESSED_SIZE: Coverage[int] = 128
MOST_ANCHORS = Cutoff(6, "thresholds of the code tried by single steps alone")
MOST_SIZES = Cutoff(8, "sizes named in the code not tried, as it names many")
_TOO_LONG = Cutoff(LARGEST_SIZE, "sizes named in the code too long to try")
MIXTURES: Coverage[int] = 48
# The size of the pairs that get the most traces: the paper's, at which buckets are still few.
DEEP_SIZE: Coverage[int] = 5
# From this size on, the ladder has a third corner.
THREE_CORNERS_SIZE: Coverage[int] = 8
# Values for each hit. With fewer misses, it is cheaper to move them than the threshold.
PER_HIT: Coverage[int] = 5
LIKELY_SIZES: Coverage[tuple[int, ...]] = (0, 1, 2, 3, 5, 8, 12)


@dataclass(frozen=True)
class Recipe:
    """How to draw one pair. `focus` is the position that moves first, and `sign` its direction."""

    size: int
    style: Style | Hits | Split = "tie"
    anchor: Number = 0
    pattern: Pattern | Hits = "all"
    changed: ChangedRecord = "alike"
    focus: int = 0
    sign: int = 1
    depth: Depth = "usual"
    only_if_cheap: bool = False
    inner: int | None = None  # the length of lists inside the input, if they are to be long

    @property
    def length(self) -> int:
        """The length of whichever lists the recipe is about."""
        return self.inner or self.size


@dataclass(frozen=True)
class Scope:
    """What the schedule must know of a check."""

    constants: CodeConstants
    min_size: int
    max_size: int | None  # None: the ladder, and beyond it where the code's constants lead
    sparse: bool  # whether only a few positions differ between neighbours
    reach: int = 0  # a size that the ladder is to climb to, unless there is a `max_size`
    nested: bool = False  # whether the input is a list of lists, or the like

    @property
    def anchors(self) -> tuple[Number, ...]:
        return self.constants.thresholds[: MOST_ANCHORS.at] or (0,)

    def skips(self) -> Skips:
        """What the plan leaves out of the code's constants."""
        skips, sizes = self.constants.skips.copy(), self.constants.sizes
        skips.add(MOST_ANCHORS, len(self.constants.thresholds) - MOST_ANCHORS.at)
        skips.add(MOST_SIZES, sum(2 < size < LARGEST_SIZE for size in sizes) - MOST_SIZES.at)
        if self.max_size is None:
            skips.add(_TOO_LONG, sum(size >= _TOO_LONG.at for size in sizes))
        return skips

    def fit(self, size: int) -> int:
        """The allowed size that is nearest to `size`."""
        return max(
            self.min_size, min(size, LARGEST_SIZE if self.max_size is None else self.max_size)
        )


def plan(scope: Scope, rng: Random, count: int | None = None) -> list[Recipe]:
    """The default recipes, or exactly `count` that span the same sizes."""
    ladder = list(_ladder(scope, rng))
    probes = [*_at_constants(scope), *_about_thresholds(scope), *_sweep(scope), *_beyond(scope)]
    probes += [*_displacing(scope), *_long_inside(scope), *_mixtures(scope, rng)]
    if count is None:
        deep = replace(corner(scope, 0), size=scope.fit(3), depth="deep")
        recipes = [*ladder, *probes, deep]
    elif count <= len(ladder):
        ladder = [recipe for recipe in ladder if recipe.size > 1] or ladder
        recipes = [ladder[-1 - i * len(ladder) // count] for i in range(count)]
    else:
        recipes = ladder + rng.sample(probes, min(len(probes), count - len(ladder)))
        recipes += [at_random(scope, rng) for _ in range(count - len(recipes))]
        recipes = [replace(recipe, only_if_cheap=False) for recipe in recipes]
    return sorted(recipes, key=lambda recipe: (not _is_likely(recipe), recipe.size))


def _is_likely(recipe: Recipe) -> bool:
    """Most faults show at a short corner, so those go first."""
    return recipe.style == "tie" and recipe.depth == "usual" and recipe.size in LIKELY_SIZES


def corner(scope: Scope, turn: int, size: int = DEEP_SIZE) -> Recipe:
    """The corners that are the worst case of most mechanisms, in turn."""
    corners: tuple[tuple[Pattern, int], ...] = (
        ("one" if scope.sparse else "against", -1),
        ("all", 0),
        ("one" if scope.sparse else "halves", 0),
        ("two" if scope.sparse else "against", 0),
    )
    pattern, focus = corners[turn % len(corners)]
    changed = get_args(ChangedRecord)[turn % len(corners)]
    return Recipe(scope.fit(size), "tie", scope.anchors[0], pattern, changed, focus)


def at_random(scope: Scope, rng: Random) -> Recipe:
    """Any recipe, at a size of the ladder."""
    size = rng.choice([size for size in _sizes(scope) if size] or [0])
    return Recipe(
        size=size,
        style=rng.choice(get_args(Style)),
        anchor=rng.choice(scope.anchors),
        pattern=rng.choice(get_args(Pattern)),
        changed=rng.choice(get_args(ChangedRecord)),
        focus=rng.randrange(max(size, 1)),
        sign=rng.choice((1, -1)),
    )


def _sizes(scope: Scope) -> list[int]:
    """A size for each pair of the ladder."""
    sizes = [scope.fit(size) for size, count in LADDER.items() for _ in range(count)]
    if scope.min_size >= max(LADDER):
        sizes = sizes[: len(get_args(Pattern))]
    top = scope.reach if scope.max_size is None else scope.max_size
    if top > sizes[-1]:
        sizes += [(sizes[-1] + top) // 2] + [top] * 3
    return sizes


def _ladder(scope: Scope, rng: Random) -> Iterator[Recipe]:
    """Each size gets corners about a threshold, then the other styles and patterns in turn."""
    styles, patterns = cycle(get_args(Style)[1:]), cycle(get_args(Pattern))
    anchors, changes = cycle(scope.anchors), cycle(get_args(ChangedRecord))
    sizes = _sizes(scope)
    for place, size in enumerate(sizes):
        turn = place - sizes.index(size)
        if turn < (3 if size >= THREE_CORNERS_SIZE else 2):
            yield corner(scope, turn, size)
        else:
            focus, sign = rng.randrange(max(size, 1)), rng.choice((1, -1))
            yield Recipe(
                size, next(styles), next(anchors), next(patterns), next(changes), focus, sign
            )


def across(scope: Scope, anchor: Number, size: int = 2, style: Style = "lone") -> Iterator[Recipe]:
    """Steps of one value from `anchor`, up and down."""
    for sign in (1, -1):
        yield Recipe(scope.fit(size), style, anchor, "one", "beyond", sign=sign, depth="light")


def _at_constants(scope: Scope) -> Iterator[Recipe]:
    """Steps across each constant, from on it in both directions, and far beyond it."""
    constants = scope.constants
    small = Recipe(scope.fit(2), depth="light")
    for anchor in dict.fromkeys((0, *constants.numbers)):
        for step in across(scope, anchor):
            yield step
            if anchor == 0 or anchor in constants.thresholds:
                tie = replace(step, style="tie", pattern="all")
                yield replace(tie, size=scope.fit(3), changed="alike")
                yield replace(tie, size=scope.fit(1), changed="opposite")
    largest = max(constants.numbers, key=magnitude, default=0)
    for sign in (1, -1):
        yield replace(small, style="far", anchor=largest, pattern="one", sign=sign)
        yield replace(small, anchor=largest, pattern="two", changed="far", sign=sign)
        yield replace(small, pattern="part", changed="constant", sign=sign)
        yield replace(small, style="wide", pattern="signs", changed="opposite", sign=sign)


def _about_thresholds(scope: Scope) -> Iterator[Recipe]:
    """Corners about the other thresholds, and misses before or among more hits than a limit."""
    for anchor in scope.anchors[1:]:
        for turn in range(3):
            yield replace(corner(scope, turn), anchor=anchor)
    limits = [size for size in scope.constants.sizes if 0 < size <= LARGEST_LIMIT]
    if limits and not scope.sparse:
        hits = limits[-1] + 1
        for anchor, sign in product(scope.anchors[:2], (1, -1)):
            tail = Recipe(scope.fit(PER_HIT * hits), "tail", anchor, "tail", focus=-hits, sign=sign)
            yield tail
            yield replace(tail, style="comb", pattern="comb", depth="light")


def _mixtures(scope: Scope, rng: Random) -> Iterator[Recipe]:
    """Short inputs of assorted constants, for code that tests several things at once."""
    tests = len(scope.constants.thresholds) + len(scope.constants.words)
    for turn in range(MIXTURES if tests > 1 else 0):
        size, recipe = scope.fit(1 + turn % 3), at_random(scope, rng)
        yield replace(recipe, size=size, style="constants", changed="constant", depth="light")


def _sweep(scope: Scope) -> Iterator[Recipe]:
    if scope.sparse:
        size = scope.fit(SWEPT_SIZE)
        for focus in range(min(size, SWEPT_SIZE)):
            yield Recipe(size, "close", scope.anchors[0], "one", focus=focus, depth="light")


def _displacing(scope: Scope) -> Iterator[Recipe]:
    """Records among their opposites, for code that keeps only some positions, or compares them."""
    if scope.sparse:
        known = [size + 2 for size in scope.constants.sizes if size + 2 < LARGEST_SIZE]
        size = scope.fit(max([SWEPT_SIZE, *known[-1:]]))
        yield Recipe(size, "zigzag", pattern="one", depth="light")
        for focus, sign in ((0, 1), (-1, 1), (size // 2, -1)):
            yield Recipe(size, "outlier", pattern="one", focus=focus, sign=sign, depth="light")


def _long_inside(scope: Scope) -> Iterator[Recipe]:
    """A few long inner lists, as when one person has many rows."""
    known = [size + 1 for size in scope.constants.sizes if 2 < size < LARGEST_SIZE]
    for inner in dict.fromkeys((*INNER_SIZES, *known[-MOST_SIZES.at :])) if scope.nested else ():
        optional = inner == INNER_SIZES[-1]
        for turn in range(3):
            recipe = replace(corner(scope, turn, 2), depth="light", only_if_cheap=optional)
            yield replace(recipe, inner=inner)


def _beyond(scope: Scope) -> Iterator[Recipe]:
    """Sizes at and just past each constant that may be one, and the long sizes."""
    constants = scope.constants
    guessed = [abs(int(n)) for n in constants.numbers if magnitude(n) <= LARGEST_GUESSED_SIZE]
    known = [size for size in reversed(constants.sizes) if 2 < size < LARGEST_SIZE]
    for size in islice(known, MOST_SIZES.at):
        for turn, extra in ((0, 0), (0, 1), (1, 2), (2, 2)):
            yield replace(corner(scope, turn, size + extra), depth="light")
    if max(guessed, default=0) >= max(LADDER) and max(guessed) not in known:
        yield replace(corner(scope, 1, max(guessed) + 2), depth="light")
    for size in LONG_SIZES:
        for turn in range(3):
            yield replace(corner(scope, turn, size), depth="light", only_if_cheap=True)
