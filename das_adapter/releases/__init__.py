"""Drive a user's own checkout of the Bureau's DAS: one module a release.

A new release subclasses `Release`, and is listed in `known.py`. Its members have these tools:

- `adapt`: `imports.stand_in`, `replace_on_import` and `after_import`;
- `original`: `child.call_guarded`;
- `engine`: `child.guarded` and `inside.ask_parent`;
- `patch`: `patching.routing_diff`;
- `run_on_spark`: `child.fresh_child` and `on_spark.guarded_spark`.

The guard allows a few things and refuses the rest, so a new release's calls need no listing. The
"seam" is the function or class through which a release draws its noise, and where ours goes in.
`tests/support/mini_das` and `mini_2020` are miniatures with the same seams, for want of a checkout.
"""

from das_adapter.releases.known import recognise
from das_adapter.releases.release import Release

__all__ = ["Release", "recognise"]
