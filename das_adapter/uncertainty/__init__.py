"""The work of `das errors` and `das intervals`: how wrong a protected count is, or may be."""
