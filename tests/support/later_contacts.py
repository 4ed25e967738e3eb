"""A program that runs a later release's seam on a recording socket layer, which opens nothing.

It prints, as JSON, the calls that got through and the modules of the release that were imported.
"""

import importlib
import json
import socket
import sys
from contextlib import suppress

from support.real_2020 import PL94_CONFIG
from support.recorded_contacts import RECORD, RecordingSocket, recording_lookup


def main(home, data=None):
    """With `data`, the release's TopDown runs too."""
    from das_adapter.job import prepare, prepare_whole
    from das_adapter.releases import inside
    from das_adapter.releases.production import stages

    socket.socket, socket.getaddrinfo = RecordingSocket, recording_lookup
    inside.enter()
    if data:
        job = prepare_whole(das_home=home, config=f"{home}/source/{PL94_CONFIG}", data=data)
        stages.run_stages(job.engine.order, job.original, None)
    else:
        job = prepare(das_home=home)
        for noise in (job.original, job.replacement):
            job.engine.run(noise, None)
    files = {name: getattr(module, "__file__", None) for name, module in sys.modules.items()}
    imported = [name for name, file in files.items() if str(file).startswith(home)]
    if not data:
        try_ways_out()
    print(json.dumps([RECORD, imported]))


def try_ways_out():
    """The release's own, which a run never imports, given names that cannot exist."""
    from das_adapter.releases.imports import stand_in

    stand_in("boto3")
    with suppress(OSError):
        importlib.import_module("das_framework.ctools.aws").get_url("http://metadata.invalid/")
    clogging = importlib.import_module("das_framework.ctools.clogging")
    clogging.DEVLOG = __file__  # it logs there if the path exists
    clogging.setup_syslog()
    assert clogging.added_syslog


if __name__ == "__main__":
    main(*sys.argv[1:])
