"""Text files and delimited tables, read the same way however they were saved."""
