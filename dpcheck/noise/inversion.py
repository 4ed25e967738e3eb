"""Exact sampling by inversion, for any distribution on 0, 1, 2, ...

A draw is the number of k >= 1 with U < P(X >= k), for a uniform real U. Only U's first word is
drawn at first. It almost always settles every comparison, against integer bounds on the tails.
Where it does not, more bits of U are drawn and the bounds are tightened until it does. So the
distribution is exact, and its support has no end.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import Any, Callable, Iterator, List, Tuple

import numpy as np

from dpcheck.noise.bits import WORD_BITS, random_word, random_words
from dpcheck.noise.bounds import Bounds

# tails(*parameters, bits) yields bounds on P(X >= 1), P(X >= 2), ...; after its end they are 0.
Tails = Callable[..., Iterator[Bounds]]
Parameters = Tuple[Any, ...]

ARRAYS_FROM = 16  # for fewer draws, plain Python beats the overhead of NumPy
GUIDE_FROM = 4096  # from this many draws on, the leading bits of a word look its outcome up
GUIDE_BITS = 16
UNSETTLED = -1


def invert_word(tails: Tails, parameters: Parameters, word: int, rng: Any) -> int:
    """One draw, whose uniform starts with `word`."""
    bits = WORD_BITS
    while True:
        outcome = 0
        for low, high in tails(*parameters, bits):
            if word < low:
                outcome += 1
            elif word >= high:
                return outcome
            else:
                break
        else:
            return outcome
        word, bits = word << WORD_BITS | random_word(rng), bits + WORD_BITS


def invert_many(tails: Tails, parameters: Parameters, count: int, rng: Any) -> Any:
    """An int64 array of `count` independent draws."""
    words = random_words(count, rng)
    if count < ARRAYS_FROM:
        return np.array(invert_few(tails, parameters, words.tolist(), rng), dtype=np.int64)
    if count < GUIDE_FROM:
        outcomes = look_up_words(tails, parameters, words)
    else:
        outcomes = guide_table(tails, parameters).take(words >> (WORD_BITS - GUIDE_BITS))
        rest = np.flatnonzero(outcomes == UNSETTLED)
        outcomes[rest] = look_up_words(tails, parameters, words[rest])
    for index in np.flatnonzero(outcomes == UNSETTLED).tolist():
        outcomes[index] = invert_word(tails, parameters, int(words[index]), rng)
    return outcomes


def invert_few(tails: Tails, parameters: Parameters, words: List[int], rng: Any) -> List[int]:
    """One draw for each of a few words."""
    negated_lows, highs = tail_table(tails, parameters)
    lows_view, outcomes = memoryview(negated_lows), []
    for word in words:
        outcome = bisect_left(lows_view, -word)
        settled = word >= highs.item(outcome)
        outcomes.append(outcome if settled else invert_word(tails, parameters, word, rng))
    return outcomes


def look_up_words(tails: Tails, parameters: Parameters, words: Any) -> Any:
    """The outcome of each word, or UNSETTLED where more bits are needed."""
    negated_lows, highs = tail_table(tails, parameters)
    words = words.astype(np.int64)
    outcomes = negated_lows.searchsorted(-words).astype(np.int64, copy=False)
    outcomes[words < highs.take(outcomes)] = UNSETTLED
    return outcomes


@lru_cache(maxsize=256)
def tail_table(tails: Tails, parameters: Parameters) -> Tuple[Any, Any]:
    """The tails' lower bounds (negated, so ascending) and upper bounds, at one word."""
    rows = []
    for row in tails(*parameters, WORD_BITS):
        rows.append(row)
        if row[0] == 0:
            break
    else:
        rows.append((0, 0))
    lows, highs = np.array(rows, dtype=np.int64).T
    return -np.minimum.accumulate(lows), highs.copy()


@lru_cache(maxsize=64)
def guide_table(tails: Tails, parameters: Parameters) -> Any:
    """For each prefix of GUIDE_BITS bits, the outcome that all its words share, or UNSETTLED."""
    span = 1 << (WORD_BITS - GUIDE_BITS)
    starts = np.arange(1 << GUIDE_BITS, dtype=np.int64) * span
    first = look_up_words(tails, parameters, starts)
    last = look_up_words(tails, parameters, starts + (span - 1))
    return np.where(first == last, first, UNSETTLED)
