"""Run matrices, a row for each run, from arrays and from users' files."""
