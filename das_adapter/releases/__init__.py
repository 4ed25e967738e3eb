"""Drive a user's own checkout of the Bureau's DAS: one module a release."""

from das_adapter.releases.known import recognise
from das_adapter.releases.release import Release

__all__ = ["Release", "recognise"]
