"""Two-sample tests and privacy accounting: arrays and numbers in, results out."""
