"""The climb on the cost: edit one of the dearest drafts so far, and keep what is as dear."""

from random import Random

from dpcheck.constants import Coverage
from dpcheck.inputs.drafts import Draft, Drafter, Row
from dpcheck.inputs.spaces import reshaped
from dpcheck.privacy.neighbors import Number, Replace, magnitude
from dpcheck.search.pairs.runs import Luck
from dpcheck.search.pairs.screen import Screen, Seen
from dpcheck.search.pairs.sketch import HIGH, LOW
from dpcheck.setup.layouts import DictOf

_FRESH_SHARE: Coverage[float] = 0.1  # of the drafts are new, not edited
_PATH_SHARE: Coverage[float] = 0.3  # of the parents are chosen for their path, not for their cost
_LUCK_LENGTH: Coverage[int] = 13
_RIVALS: Coverage[int] = 3  # among which a parent is chosen


def climb(screen: Screen, rng: Random, sizes: list[int], steps: int) -> None:
    """Go on for so many steps. New drafts have one of `sizes`."""
    drafter, end = screen.drafter, screen.steps + steps
    lucks = [LOW, LOW, HIGH, *(Luck.at_random(rng, _LUCK_LENGTH) for _ in range(2))]
    while screen.steps < end:
        pool = screen.paths if rng.random() < _PATH_SHARE or not screen.elites else screen.elites
        if not pool or rng.random() < _FRESH_SHARE:
            screen.look(drafter.at_random(rng.choice(sizes), rng), rng.choice(lucks))
            continue
        rivals = rng.choices(list(pool.values()), k=_RIVALS)
        parent = min(rivals[: rng.randint(1, _RIVALS)], key=lambda seen: seen.steps)
        rows, hints = parent.rows, _hints(parent, drafter)
        for _ in range(rng.choice((1, 1, 2, 3))):
            rows = edited(drafter, rows, rng, hints)
        screen.look(rows, parent.luck if rng.random() < 0.8 else rng.choice(lucks))


def _hints(seen: Seen, drafter: Drafter) -> list[Number]:
    """The numbers that a draft's runs compared, and by how much they differed."""
    compared = (each for each in seen.sketch.keys.values() if each)
    numbers = (each for each in compared if {*map(type, each)} <= {int, float})
    hints = (
        n
        for a, b in numbers
        if magnitude(a) + magnitude(b) < drafter.palette.far
        for n in (a, b, a - b, b - a)
    )
    return list(hints)


def edited(drafter: Drafter, draft: Draft, rng: Random, hints: list[Number]) -> list[Row]:
    """A draft with other rows, or with one row changed; or all the rows that are like it."""
    rows, records, roll = list(draft), drafter.records, rng.random()
    if not rows or (drafter.least != drafter.most and roll < 0.4):

        def new(count: int) -> list[Row]:
            model = (
                drafter.moved_at_random(records.at_random(rng, 1), rng) if drafter.dense else None
            )
            made: dict[int, Row] = {}
            return [
                made.get(id(each))
                or made.setdefault(id(each), drafter.row(each, model and model.move))
                for each in records.series(rng, count)
            ]

        rows = reshaped(rows, rng, drafter.palette.length(rng, hints), new)
        if not any(row.move for row in rows) and rows:
            place = rng.choice((0, -1))
            rows[place] = drafter.moved_at_random(rows[place].left, rng)
        return drafter.settled(rows)
    moving = [place for place, row in enumerate(rows) if row.move]
    place = rng.choice(moving if moving and rng.random() < 0.5 else range(len(rows)))
    old, roll = rows[place], rng.random()
    if roll < 0.3:
        row = drafter.moved_at_random(old.left, rng, old.name)
    elif roll < 0.4 and isinstance(drafter.space.layout, DictOf):
        row = old._replace(name=int(rng.choice((rng.randrange(8), *drafter.palette.marks))))
    elif roll < 0.5:
        row = drafter.row(rng.choice(rows).left, old.move, old.name)
    elif roll < 0.7 and old.move and isinstance(drafter.setup.relation, Replace):
        model = rng.choice((old.left, old.right))
        row = drafter.row(old.left, (records.edited(model, rng, hints),), old.name)
    else:
        row = drafter.row(records.edited(old.left, rng, hints), old.move, old.name)
    if rng.random() < 0.3:
        rows = [row if each is old or each == old else each for each in rows]
    rows[place] = row
    return drafter.settled(rows, place)
