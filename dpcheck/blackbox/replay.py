"""The command, or the Python call, that seeks a finding again on its pair alone."""

import json
import shlex

from dpcheck.blackbox.subject import Subject, is_plain
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.setup.options import BLACK_BOX_TIMEOUT, Settings
from dpcheck.setup.values import to_plain


def replay(subject: Subject, input_type: str, pair: Pair, claim: Claim, settings: Settings) -> str:
    options: dict[str, object] = {claim.symbol: float(claim.limit or 0)}
    if isinstance(claim, Approximate):
        options["claim_delta"] = float(claim.delta)
    options |= {
        "input_type": input_type or None,
        "ignore_low_bits": settings.ignore_low_bits or None,
        "traces": settings.traces,
        "timeout": None if settings.timeout == BLACK_BOX_TIMEOUT else settings.timeout,
        "seed": settings.seed,
    }
    options = {name: value for name, value in options.items() if value is not None}
    if subject.target is None or not is_plain((pair, dict(settings.args))):
        if settings.args:
            options["args"] = dict(settings.args)
        # A pair of the user's own objects is shown as lists, but must be given as it was.
        sides = repr(pair) if input_type or is_plain(settings.pair or ...) else "(left, right)"
        listed = ", ".join(f"{name}={value!r}" for name, value in options.items())
        name = subject.name if subject.name.isidentifier() else "f"
        return f"dpcheck.check({name}, black_box=True, {listed}, pair={sides})"
    words = ["dpcheck", "check", subject.target, "--black-box"]
    for name, value in settings.args.items():
        words += ["--arg", f"{name}={_json(value)}"]
    words += ["--pair", *map(_json, pair)]
    for name, value in options.items():
        words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _json(value: object) -> str:
    return json.dumps(to_plain(value), separators=(",", ":"))
