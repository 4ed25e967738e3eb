"""The frozen record: what users could count on for each case, and whether that has changed.

A row is named GROUP/CASE. It is measured at seed 0, with default settings and through the public
functions alone, so that it outlives any rewriting of their insides.
"""

import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import das_adapter
import dpcheck
from dpcheck import mechanisms
from dpcheck.mechanisms import catalogue
from support import cores, correct, untrue
from support.configs import ONE_QUERY, ZCDP, write_config

RECORD = Path(__file__).parent.parent / "compatibility" / "record.json"
FORMAT_VERSION = 1

# Verdicts, from the worst to the best that a private mechanism can get. A faulty one's run the
# other way.
CHECK_VERDICTS = ("violated", "no-coupling", "inconclusive", "passed")
AUDIT_VERDICTS = ("overspent", "rounding-overuse", "inconclusive", "within-budget")
# Two bounds on a delta that differ by less than this share differ only by the rounding of floats.
SAME_DELTA = 1e-6


@dataclass(frozen=True)
class Case:
    """`measure()` gives the row. A case that is not `private` must never pass."""

    measure: Callable[[], dict]
    private: bool


def row_of_check(result):
    row = {"verdict": result.verdict}
    if not result.passed:
        return row
    row["sizes"] = result.proof.sizes if result.proof else None
    if result.proof and result.proof.min_size:
        row["from_size"] = result.proof.min_size
    if result.proof and result.proof.refused:
        row["refuses_sizes"] = True
    if result.delta_needed is not None:
        row["delta"] = result.delta_needed
    if result.mechanism.startswith("warn_"):  # it may pass only with a warning
        row["warns"] = bool(result.warnings)
    return row


def row_of_audit(result):
    """What is spent is settled for every size of table, unless the audit gives a reason why not."""
    return {"verdict": result.verdict, "every_size": not result.reasons}


def _checked(mechanism, **options):
    return row_of_check(dpcheck.check(mechanism, seed=0, **options))


def _checked_core(body):
    """The tester's and the prover's opinion of a core, at the claim that a validation makes."""
    with tempfile.TemporaryDirectory() as folder:
        core = cores.write_core(Path(folder), body)
        args = {"budget": 1.0, "sensitivity": 2.0}
        return _checked(core, epsilon=1, neighbors=dpcheck.L1(2), args=args)


def _audited(mechanism, config=ONE_QUERY):
    with tempfile.TemporaryDirectory() as folder:
        path = write_config(Path(folder), **config)
        return row_of_audit(das_adapter.audit_budget(config=path, mechanism=mechanism))


def _audited_core(body, gaussian=False):
    with tempfile.TemporaryDirectory() as folder:
        core = cores.write_core(Path(folder), body, gaussian)
        return _audited(core, ZCDP if gaussian else ONE_QUERY)


def _mechanisms_in(module):
    found = vars(module).items()
    return {name: value for name, value in found if isinstance(value, dpcheck.Mechanism)}


def _cases():
    for name in (*catalogue.CORRECT, *catalogue.FAULTY):
        measure = partial(_checked, getattr(mechanisms, name))
        yield f"benchmarks/{name}", Case(measure, private=name in catalogue.CORRECT)
    for name, mechanism in _mechanisms_in(untrue).items():
        yield f"untrue/{name}", Case(partial(_checked, mechanism), private=name.startswith("warn_"))
    for name, mechanism in _mechanisms_in(correct).items():
        yield f"correct/{name}", Case(partial(_checked, mechanism), private=True)
    unsorted = partial(_checked, correct.thresholded_then_sorted, args={"sort": False})
    yield "untrue/thresholded_and_unsorted", Case(unsorted, private=False)
    for name, body in cores.CORRECT.items():
        yield f"audit/{name}", Case(partial(_audited_core, body), private=True)
    gaussian = partial(_audited_core, cores.CORRECT["chunks"], gaussian=True)
    yield "audit/chunks under zCDP", Case(gaussian, private=True)
    for name, (body, _) in cores.FAULTY.items():
        yield f"audit/{name}", Case(partial(_audited_core, body), private=False)
    for name in (*catalogue.CORRECT, *catalogue.FAULTY):
        if name.startswith("das_core"):
            config = ZCDP if "gaussian" in name else ONE_QUERY
            measure = partial(_audited, f"dpcheck.mechanisms:{name}", config)
            yield f"audit/{name}", Case(measure, private=name in catalogue.CORRECT)
    for name, body in cores.CORRECT.items():
        yield f"cores/{name}", Case(partial(_checked_core, body), private=True)


CASES = dict(_cases())


@cache
def recorded():
    """The rows of the record, by name."""
    stored = json.loads(RECORD.read_text(encoding="utf-8"))
    assert stored["format_version"] == FORMAT_VERSION
    return stored["rows"]


def store(rows):
    """Write the record with one row on each line, so that a change to it is easy to read."""
    lines = [f"    {json.dumps(name)}: {json.dumps(rows[name])}" for name in CASES if name in rows]
    head = f'{{\n  "format_version": {FORMAT_VERSION},\n  "rows": {{\n'
    RECORD.write_text(head + ",\n".join(lines) + "\n  }\n}\n", encoding="utf-8")
    recorded.cache_clear()


def _merits(row, private):
    """A number for each thing that a row promises. The larger it is, the more is promised."""
    verdicts = AUDIT_VERDICTS if "every_size" in row else CHECK_VERDICTS
    rank = verdicts.index(row["verdict"])
    merits = {"verdict": rank if private else -rank}
    if "every_size" in row:
        merits["every_size"] = row["every_size"]
    elif private and row["verdict"] == "passed":
        merits["sizes"] = {None: -1, "all": math.inf}.get(row["sizes"], row["sizes"])
        merits["delta"] = -row.get("delta", math.inf)
        merits["warns"] = row.get("warns", False)
        if row["sizes"] is not None:
            merits["from_size"] = -row.get("from_size", 0)
            merits["refuses_sizes"] = not row.get("refuses_sizes", False)
    return merits


def changes(old, new, private):
    """The ways in which the row `new` is weaker than `old`, and those in which it is stronger."""
    before, after = _merits(old, private), _merits(new, private)
    weaker, stronger = [], []
    for key in before:
        if key in after and not math.isclose(before[key], after[key], rel_tol=SAME_DELTA):
            change = f"{key} was {old.get(key)}, and is {new.get(key)}"
            (weaker if after[key] < before[key] else stronger).append(change)
    return weaker, stronger


def assert_holds(name, row):
    """Fail if `row` is weaker than the record's row of this name."""
    weaker, _ = changes(recorded()[name], row, CASES[name].private)
    assert not weaker, f"{name} is weaker than the frozen record: {'; '.join(weaker)}"
