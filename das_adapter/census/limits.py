"""How large a census may be. Each limit is checked before the memory is taken."""

from dpcheck.errors import InputError

# The Bureau's deepest hierarchy has 8 levels, and its widest histogram 7 attributes.
MAX_LEVELS = 16
MAX_ATTRIBUTES = 16
# The redistricting histogram has 2,016 cells.
MAX_CELLS = 1_000_000
# The United States has 8.2 million blocks.
MAX_LEAVES = 20_000_000
# Leaves x cells, 4 GiB of counts. All of 1940 takes 26 million; every 2020 block group, 490.
MAX_COUNTS = 2**29
# The longest record of any format has about 1,000 characters.
MAX_LINE_BYTES = 2**20
# Sums stay exact in the optimiser's floats, which hold 9e15.
MAX_PERSONS = 10**12


def check_size(source: object, leaves: int, cells: int) -> None:
    """Raise InputError, naming `source`, if a census with this many leaves and cells is too big."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{source}: the attributes make at least {cells:,} cells, and the limit is "
            f"{MAX_CELLS:,}; name fewer attributes, or group their values"
        )
    if leaves > MAX_LEAVES or leaves * cells > MAX_COUNTS:
        raise InputError(
            f"{source}: at least {leaves:,} units of {cells:,} cells, and the limits are "
            f"{MAX_LEAVES:,} units and {MAX_COUNTS:,} counts in all; stop at a higher level "
            "with --down-to, or take part of the data with `dpcheck das subsample`"
        )
