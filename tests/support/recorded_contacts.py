"""A program that replaces the socket layer with a recorder, and then makes a release's calls.

No socket is ever opened, and the only programs on its path are mocks that write to a file.
Usage: recorded_contacts.py unguarded|guarded|release. It prints what got through, as JSON.
"""

import importlib
import json
import logging.handlers
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress

RECORD = []


class RecordingSocket:
    """Raises the audit events that a real socket raises, then records in place of sending."""

    def __init__(self, *_arguments, **_options):
        pass

    def __getattr__(self, _name):
        return lambda *_arguments: None

    def connect(self, address):
        sys.audit("socket.connect", self, address)
        RECORD.append(["connect", address])

    connect_ex = connect

    def sendto(self, _data, address):
        sys.audit("socket.sendto", self, address)
        RECORD.append(["sendto", address])

    def sendall(self, _data):
        raise ConnectionResetError


def recording_lookup(host, port, *_arguments, **_options):
    sys.audit("socket.getaddrinfo", host, port, 0, 0, 0)
    RECORD.append(["lookup", host])
    return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (host, port))]


def kinds_of_call():
    """One call of each kind that the releases make, to names that cannot exist."""
    return [
        lambda: socket.socket().connect(("dns.invalid", 80)),
        lambda: socket.socket().connect_ex(("192.0.2.1", 80)),
        lambda: socket.socket().sendto(b"up", ("dashboard.invalid", 514)),
        lambda: socket.create_connection(("sqs.invalid", 443)),
        lambda: logging.handlers.SysLogHandler(address="mock/log"),
        lambda: fetch("http://metadata.invalid/"),
        lambda: fetch("http://localhost:1/spark-ui"),
        lambda: subprocess.call(["aws", "s3", "ls"]),
        lambda: subprocess.call("hadoop fs -ls", shell=True),
    ]


def fetch(url):
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url)


def run_release():
    """A whole run of the engine, and each of the 2018 release's own ways out."""
    from das_adapter.releases import inside
    from das_adapter.releases.e2e import settings, stages
    from support.releases import inputs

    census, config = inputs()
    inside.enter()
    stages.ask_parent = lambda counts, _budget, _sensitivity: (counts, 1.0)
    counts = census.counts.reshape(-1, *census.shape)
    ini = settings.release_ini(census, config)
    outcome = stages.run_stages(ini, census.leaves.codes, counts, census.units, "none")
    assert len(outcome.histograms) == census.leaves.size
    assert importlib.import_module("programs.engine.helper").getIP() == "127.0.0.1"
    importlib.import_module("das_framework.das_testpoints").log_testpoint("T03-002S")
    clogging = importlib.import_module("ctools.clogging")
    clogging.DEVLOG, clogging.added_syslog = __file__, False  # it logs there if the path exists
    clogging.setup_syslog()
    assert clogging.added_syslog
    with suppress(PermissionError):
        importlib.import_module("das_utils").getS3Paths("s3://bucket.invalid/")


def main(mode):
    socket.socket, socket.getaddrinfo = RecordingSocket, recording_lookup
    if mode == "release":
        run_release()
    else:
        if mode == "guarded":
            importlib.import_module("das_adapter.releases.guard").install_guard()
        for call in kinds_of_call():
            with suppress(OSError):
                call()
        subprocess.check_call(["logger", "-p", "local1.info", "started"])
        socket.socket().connect(("127.0.0.1", 1))
    print(json.dumps(RECORD))


if __name__ == "__main__":
    main(sys.argv[1])
