"""Two-sample permutation tests, and tests of raw noise against its exact distribution."""
