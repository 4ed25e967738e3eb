"""Where the real release opens a socket."""


def getIP():
    raise AssertionError("getIP was not replaced")
