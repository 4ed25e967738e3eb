"""The prover without the pointwise engine."""

import time

from dpcheck import load
from dpcheck.tester.layouts import parse_layout
from dpcheck.tester.options import parse_options
from dpcheck.tester.prove.prover import Prover
from dpcheck.tester.setup.setups import make_setups
from support.sources import from_text


def prover_of(mechanism, **options):
    mechanism = from_text(mechanism) if isinstance(mechanism, str) else load(mechanism)
    settings = parse_options({"proof_effort": 1, **options})
    layout = parse_layout(mechanism.program.main.parameters[0].annotation)
    setups = make_setups(mechanism, settings, layout)
    return Prover(mechanism, layout, setups, settings, time.monotonic() + 3600)


def proved_sizes(mechanism, **options):
    """ "all", the largest size that is proved, or None."""
    prover = prover_of(mechanism, **options)
    prover.try_all_sizes()
    if not prover.is_complete:
        prover.go_size_by_size()
    assert "fault" not in (prover.stopped or "")
    return prover.proof and prover.proof.sizes
