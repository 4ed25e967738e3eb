"""Spark starts this in place of `pyspark.daemon`, so every worker that it forks is guarded.

A worker that was started any other way does not have the release on its path.
"""

import gc
import importlib
import zipimport

from das_adapter.releases.imports import do_nothing
from das_adapter.releases.inside import enter

# Spark forks dozens of workers in a run, and each would take seconds to import these.
PRELOADED = ("pandas", "scipy.stats", "pyspark.worker")

if __name__ == "__main__":
    enter()
    for name in PRELOADED:
        importlib.import_module(name)
    gc.freeze()
    # PySpark asks before each task, and it would read the index of Spark's large archives anew.
    zipimport.zipimporter.invalidate_caches = do_nothing  # type: ignore[method-assign]

    from pyspark.daemon import manager

    manager()
