"""The DAS's INI config: reading it, checking it, built-in ones, and writing it back."""

from das_adapter.config.model import (
    DETAILED,
    TRUE_SENSITIVITY,
    Allocation,
    DasConfig,
    Level,
    Number,
    Place,
    Query,
    Setting,
)

__all__ = [
    "DETAILED",
    "TRUE_SENSITIVITY",
    "Allocation",
    "DasConfig",
    "Level",
    "Number",
    "Place",
    "Query",
    "Setting",
]
