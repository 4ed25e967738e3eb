"""Census data: readers, writers, subsampling and the synthetic sample."""
