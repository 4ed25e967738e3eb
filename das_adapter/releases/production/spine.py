"""The release's own spine for our leaves, inside a guarded process.

Its reader would take the blocks' areas from the Bureau's geographic reference file, on Spark.
"""

import importlib
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from das_adapter.config.spine import TRIBAL_CODES
from das_adapter.releases.imports import do_nothing
from das_adapter.releases.local_rdd import EagerRdd
from das_adapter.releases.production.settings import WIDTHS, Leaves

SPINES = "programs.geographic_spines.define_spines"
RANGES_FILE = "AIANNHCE_ranges.csv"  # the Redistricting checkout lacks it

_LEVELS = ("US", "State", "County", "Tract", "Block_Group", "Block")
_STRONG_MCD_STATES = "09,23,25,26,27,33,34,36,42,44,50,55"
_BLOCK_GROUPS = _LEVELS.index("Block_Group")


@dataclass(frozen=True)
class Geography:
    """Each leaf's geocode on the spine, whose first `widths[depth]` digits name its ancestor there.

    `shares` has each unit's part of the budget, where that is not just its level's.
    """

    geocodes: tuple[str, ...]
    widths: tuple[int, ...]
    shares: dict[str, Fraction] | None = None


def make_geography(setup: Any, leaves: Leaves) -> Geography:
    """The spine that the config of `setup` names. Levels below the leaves have no budget."""
    depth = WIDTHS.index(max(setup.geocode_dict)) + 1
    if setup.spine_type == "non_aian_spine":
        return Geography(
            tuple(code[: WIDTHS[depth - 1]] for code in leaves.geocodes), WIDTHS[:depth]
        )
    spines: Any = importlib.import_module(SPINES)
    spines.DAS = SimpleNamespace(instance=SimpleNamespace(log_and_print=do_nothing))
    options = _options(setup)
    rows = list(_reference_rows(spines, options, leaves, depth))
    spines.make_grfc_ids = lambda *_: EagerRdd(lambda: rows)
    if setup.spine_type == "aian_spine":
        blocks = EagerRdd(lambda: leaves.geocodes)
        shares, (codes, widths) = None, _called(spines.aian_spine, options, geocode16=blocks)
    else:
        ignored = setup.getboolean("ignore_gqs_in_block_groups", section="geodict", default=False)
        types = [spines.gq_off_spine_entities(ignored, units[1:]) for units in leaves.spine_units]
        blocks = EagerRdd(lambda: zip(leaves.geocodes, types, strict=True))
        codes, shares, widths = _called(spines.call_opt_spine, options, geocode16=blocks)
    kept = tuple(sorted({0, *widths})[:depth])
    shares = shares and {"": Fraction(0), **shares}  # a config for one state has no nation
    return Geography(tuple(codes[code][: kept[-1]] for code in leaves.geocodes), kept, shares)


def _options(setup: Any) -> dict[str, Any]:
    """The arguments of the release's functions by name, with its reader's defaults."""

    def option(read: Callable[..., Any], key: str, default: object) -> Any:
        return read(key, section="geodict", default=default)

    def listed(key: str, default: str) -> list[str]:
        return list(option(setup.getconfig, key, default).replace(",", " ").split())

    top = WIDTHS.index(min(setup.geocode_dict))
    names = dict(zip(WIDTHS[top:][::-1], _LEVELS[::-1], strict=False))
    shares = (*setup.geolevel_prop_budgets, *[Fraction(0)] * len(names))[: len(names)]
    return {
        "user_plbs": shares,
        "geocode_dict": names,
        "widths": names,
        "epsilon_delta": setup.privacy_framework == "zcdp",
        "aian_areas": listed("aian_areas", ""),
        "strong_mcd_states": listed("strong_mcd_states", _STRONG_MCD_STATES),
        "redefine_counties": option(setup.getconfig, "redefine_counties", "nowhere"),
        "group_type": option(setup.getconfig, "group_type", "orig"),
        "fanout_cutoff": option(setup.getint, "fanout_cutoff", 12),
        "bypass_cutoff": option(setup.getint, "bypass_cutoff", 150),
        "entity_threshold": option(setup.getint, "entity_threshold", 9),
        "target_orig_bgs": option(setup.getboolean, "target_orig_block_groups", False),
        "target_aians": option(setup.getboolean, "target_das_aian_areas", False),
        "mcd_counties": (),
    }


def _called(function: Callable[..., Any], options: dict[str, Any], **more: Any) -> Any:
    """The two releases differ in their parameters. Those that we lack are files, or are off."""
    known = options | more
    return function(*(known.get(name) for name in inspect.signature(function).parameters))


def _reference_rows(
    spines: Any, options: dict[str, Any], leaves: Leaves, depth: int
) -> Iterator[tuple[str, Any]]:
    file = Path(spines.__file__).with_name(RANGES_FILE)
    ranges = {kind: (f"{low:04}", f"{high:04}") for kind, (low, high) in TRIBAL_CODES.items()}
    if file.is_file():
        ranges = spines.make_aian_ranges_dict(file, options["aian_areas"])
    # DHC's rows also have three school districts and the legal status of two areas.
    more = (
        ("",) * 5 if "mcd_counties" in inspect.signature(spines.geocode_mapping).parameters else ()
    )
    for code, (tribal, *places) in zip(leaves.geocodes, leaves.areas.tolist(), strict=True):
        if depth - 1 == _BLOCK_GROUPS:  # as a place of its own, a block group stays one
            places = [int(code[11])] * 2
        place, subdivision = (f"{each:05}" for each in places)
        block = code[11] + code[13:]
        row = code[:2], f"{tribal:04}", code[2:5], place, subdivision, code[5:11], block, *more
        yield code, _called(spines.geocode_mapping, options, row=row, aian_ranges=ranges)
