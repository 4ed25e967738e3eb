"""What `--black-box` rests on: calling any Python callable, and counting events in its runs."""
