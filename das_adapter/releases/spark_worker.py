"""Spark starts this in place of `pyspark.daemon`, so every worker that it forks is guarded.

A worker that was started any other way does not have the release on its path.
"""

import zipimport

from das_adapter.releases.imports import do_nothing
from das_adapter.releases.inside import enter

if __name__ == "__main__":
    enter()
    # PySpark asks before each task, and it would read the index of Spark's large archives anew.
    zipimport.zipimporter.invalidate_caches = do_nothing  # type: ignore[method-assign]

    from pyspark.daemon import manager

    manager()
