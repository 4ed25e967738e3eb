"""A miniature DAS for tests, with the 2018 release's seams and none of its code.

It refuses to load in a process that is not guarded. The audit event is all there is of the call.
"""

import sys

try:
    sys.audit("socket.connect", None, ("das.invalid", 80))
except OSError:
    pass
else:
    raise ImportError("imported before the guard was in place")
