"""The algorithm of the 2018 End-to-End release: one fit and one rounding for each parent."""
