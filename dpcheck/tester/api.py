"""`check` and `assert_private`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Unpack

from dpcheck.constants import Patience
from dpcheck.deadline import TimeIsUp, interrupt_after
from dpcheck.lang import Target, load
from dpcheck.report.certificate_file import refuse_to_replace, with_certificate_written
from dpcheck.report.record import timed_out_loading
from dpcheck.report.result import CheckResult
from dpcheck.setup.options import Options, Settings, parse_options
from dpcheck.tester.session import Session
from dpcheck.traces.limits import patient_collector

# The engine is asked to stop this share of the time limit early, up to a second, so that it can
# say what it was doing.
WIND_DOWN: Patience[float] = 0.1


def check(mechanism: Target, /, **options: Unpack[Options]) -> CheckResult:
    """Prove or test the privacy of a mechanism, or of `file.py:name` or `package.module:name`.

    The claim is `epsilon`, perhaps with `claim_delta`, or else `rho`, for `neighbors` at `distance`
    with values from `low` to `high`; each overrides the decorator's. With no claim, the loss and
    the curve are estimated. `guarantee_delta`, or `delta`, is no part of a claim. `args` gives the
    public parameters. `pair` tests one pair alone; else `pairs` pairs are drawn, of sizes from
    `min_size` to `max_size`. Each gets `traces` traces a way, or as many as `delta` takes. A cost
    may exceed the claim by `tolerance`. After `timeout` seconds the verdict is `inconclusive`.
    With `require_proof`, a pass without a proof for all sizes is `inconclusive`. `proof_effort`
    multiplies the proof's budget of work, and `certificate` names a file for its obligations.
    With `non_finite`, a leak on NaN or an infinity is a finding, and not only a warning.
    With `black_box`, any callable is run as it stands, on inputs of `input_type` if that is given,
    and the verdict is never `passed`; `ignore_low_bits` leaves out leaks in the bits of floats.
    `progress(done, total)` is called before each pair. Bad input raises InputError.
    """
    settings = parse_options(options)
    if settings.certificate is not None:
        refuse_to_replace(Path(settings.certificate))
    deadline = time.monotonic() + settings.timeout - min(1.0, WIND_DOWN * settings.timeout)
    if settings.black_box:
        from dpcheck.tester.black_box import check_black_box

        return check_black_box(mechanism, settings, deadline)
    session = None
    with suppress(TimeIsUp), interrupt_after(settings.timeout), patient_collector():
        session = Session(load(mechanism), settings, deadline)
        session.run()
    result = _never_started(mechanism, settings) if session is None else session.record.result()
    if settings.certificate is None:
        return result
    return with_certificate_written(result, settings.certificate)


def _never_started(mechanism: Target, settings: Settings) -> CheckResult:
    name = getattr(mechanism, "__name__", str(mechanism))
    return timed_out_loading(name, settings)


def assert_private(mechanism: Target, /, **options: Unpack[Options]) -> CheckResult:
    """`check`, for a test: raises AssertionError with the finding unless the verdict is `passed`.

    There must be a claim, in the options or the decorator: an estimate asserts nothing. With
    `require_proof=True`, it must be proved for all sizes.
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    result = check(mechanism, **options)
    if result.verdict == "no-violation-found":
        raise AssertionError(f"a black box never passes; assert on check(...).verdict\n{result}")
    if not result.passed:
        raise AssertionError(str(result))
    if result.estimate is not None:
        raise AssertionError(f"there is no claim to assert; pass epsilon= or rho=\n{result}")
    return result
