"""Turn a mechanism into a readable, standalone Python module."""

from typing import TYPE_CHECKING

from dpcheck.lazy import lazy_exports

__all__ = [
    "LeakWarning",
    "Unrecognised",
    "float_leaks",
    "function_name",
    "recover",
    "sampler_names",
    "to_python",
]

if TYPE_CHECKING:
    from extract.header import function_name
    from extract.leaks import LeakWarning, float_leaks
    from extract.module import sampler_names, to_python
    from extract.recovery import Unrecognised, recover
else:
    _HOMES = {
        "LeakWarning": "extract.leaks",
        "float_leaks": "extract.leaks",
        "Unrecognised": "extract.recovery",
        "function_name": "extract.header",
        "recover": "extract.recovery",
        "sampler_names": "extract.module",
        "to_python": "extract.module",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)
