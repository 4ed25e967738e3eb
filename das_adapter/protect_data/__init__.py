"""`run`: protects the data, once or many times, and writes the protected files."""

from das_adapter.protect_data.api import RUNS_FILE, RunResult, run

__all__ = ["RUNS_FILE", "RunResult", "run"]
