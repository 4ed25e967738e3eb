"""Tables P1 to P5 and H1 as they are published: a row for each unit, a column for each cell."""
