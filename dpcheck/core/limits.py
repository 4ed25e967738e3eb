"""How large a mechanism may be. Each limit is far above what a person writes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

MAX_SOURCE_BYTES = 5_000_000  # a file is read and parsed whole
MAX_NODES = 50_000  # about 5,000 lines, over a mechanism and its helpers
MAX_FUNCTIONS = 200  # a mechanism and the helpers that it reaches
MAX_NESTING = 100  # every pass over the tree recurses, on Python's stack of 1,000 frames
MAX_CONSTANT_ITEMS = 100_000  # constants are copied, and written out in extracted code
MAX_CONSTANT_BITS = 10_000  # Python prints no integer of more than 4,300 digits

# One call in the mechanism, or one link of a term, takes several of ours.
STACK_FRAMES = 60_000


@contextmanager
def deep_stack(frames: int = STACK_FRAMES) -> Iterator[None]:
    """Allow deep recursion. Calls between Python functions take no room on the C stack."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, frames))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
