"""What a check found, as data and in words."""
