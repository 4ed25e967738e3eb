"""The releases after 2018. Here only their noise is run; `production` adds the 2020 TopDown."""

from das_adapter.releases.later.ddp import Demonstration
from das_adapter.releases.later.dhc import Dhc
from das_adapter.releases.later.engine import NoiseAlone
from das_adapter.releases.later.redistricting import Redistricting
from das_adapter.releases.later.shared import LaterRelease

__all__ = ["Demonstration", "Dhc", "LaterRelease", "NoiseAlone", "Redistricting"]
