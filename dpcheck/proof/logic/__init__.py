"""Terms over the reals, and a solver for them."""
