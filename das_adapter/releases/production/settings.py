"""What a 2020 release is given: its config, and the leaves in the shape of its schema."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from das_adapter.census.frame import TYPES, UNIT_CAP, type_index
from das_adapter.census.histograms import Histograms
from das_adapter.census.model import HHGQ, Census, Format, Ints
from das_adapter.config import DasConfig
from das_adapter.releases.release import NoTopDownError

Sections = dict[str, dict[str, str]]

SCHEMA = "PL94_2020_SCHEMA"
ENGINE = "programs.engine.topdown_engine.TopdownEngine"
CELLS_OF_A_TYPE = 2 * 2 * 63
# The digits of the Bureau's geocodes, from the nation down to a block.
WIDTHS = (0, 2, 5, 11, 12, 16)
# Where housing units are assumed they must cap nothing: this many hold a thousand million.
AMPLE_HOUSING = 10_000

# The rest of a config is about the Bureau's files, cluster and licence. None is for everything.
_KEPT: dict[str, tuple[str, ...] | None] = {
    "budget": None,
    "schema": None,
    "geodict": None,
    "gurobi": None,
    "engine": ("aian_sum_constraints", "pool_measurements", "reset_dpq_weights"),
}
_OVERRIDES: Sections = {
    "budget": {"print_per_attr_epsilons": "off"},
    "engine": {
        "aggregated_checkpoint": "off",
        "check_budget": "off",  # it cannot follow a spine, and the audit does
        "return_all_levels": "on",
        "save_noisy": "off",
        "save_optimized": "off",
    },
    "gurobi": {
        "gurobi_logfile_name": "",
        "gurobi_path": "",
        "outputflag": "0",
        "record_gurobi_stats": "off",
        "timelimit": "inf",  # a model that passes it would be written outside our folder
    },
    "reader": {"input_data_vintage": "2020", "validate_input_data_constraints": "off"},
    "validator": {"validate_at_level": ""},
}


@dataclass(frozen=True, eq=False)
class Leaves:
    """The leaves where somebody can live. `rows` are their places in the census.

    A leaf above the blocks has the geocode of its first block. `areas` has each one's tribal area,
    place and county subdivision.
    """

    rows: Ints
    geocodes: tuple[str, ...]
    histograms: Histograms
    units: Ints
    spine_units: Ints
    areas: Ints


def require_own_product(config: DasConfig, release: str, instead: Path) -> None:
    """Raise NoTopDownError unless `config` is for TopDown on the Redistricting file's persons."""
    schema, engine = config.option("schema", "schema"), config.option("engine", "engine")
    if schema and schema.text != SCHEMA:
        fault = (
            f"{schema.place}: the TopDown of the {release} is run only for the persons of the "
            f"Redistricting file. The schema {schema.text} has attributes that a PPMF of that "
            "file lacks, so `das trials` compares its noise alone"
        )
    elif engine and engine.text != ENGINE:
        fault = f"{engine.place}: of the {release}, only {ENGINE} is run"
    elif not (schema and config.strategy):
        fault = f"{config.source}: the TopDown of the {release} needs a schema and a strategy"
    else:
        return
    raise NoTopDownError(f"{fault}. For TopDown, give --config {instead}")


def release_config(config: DasConfig) -> Sections:
    """The options of `config`, which fits a census, as the release needs them."""
    sections = {
        name: {
            key: setting.text
            for key, setting in config.sections.get(name, {}).items()
            if kept is None or key in kept
        }
        for name, kept in _KEPT.items()
    }
    for name, options in _OVERRIDES.items():
        sections.setdefault(name, {}).update(options)
    levels, widths = config.levels, WIDTHS[: len(config.levels)]
    if lacks_nation(config):
        _, state, *lower = levels
        levels, widths = (state.with_share(2 * state.share.exact), *lower), widths[1:]
    sections["geodict"] |= {
        "geolevel_names": ",".join(level.das_name for level in reversed(levels)),
        "geolevel_leng": ",".join(map(str, reversed(widths))),
        "geo_bottomlevel": levels[-1].das_name,
    }
    sections["budget"]["geolevel_budget_prop"] = ",".join(str(each.share.exact) for each in levels)
    sections["constraints"] = {
        f"{kind}.{level.das_name}": ",".join(names)
        for level in levels
        for kind, names in (
            ("theinvariants", level.invariants),
            ("theconstraints", level.constraints),
        )
        if names
    }
    if schema := config.option("constraints", "minimalschema"):
        sections["constraints"]["minimalschema"] = schema.text
    return sections


def lacks_nation(config: DasConfig) -> bool:
    """Whether the config is for one state, which it then has twice: once as the census's nation."""
    return config.levels[0].das_name == config.levels[1].das_name


def new_total(config: DasConfig) -> Fraction | None:
    """The total that --epsilon sets. The release has no option for a rho that is not a square."""
    return config.total.exact if config.total.place.line is None else None


def require_own_format(census: Census, release: str) -> None:
    """Raise NoTopDownError unless the census has the Bureau's geography and attributes."""
    if census.format not in (Format.PPMF, Format.PL94):
        raise NoTopDownError(
            f"the {release} needs the Bureau's blocks and races: give a PPMF or P.L. 94-171 files "
            "as --data, or leave out --das-home to use the embedded TopDown"
        )


def leaves_of(census: Census) -> Leaves:
    """The leaves of a census with a frame. Without hhgq, every unit is a housing unit."""
    frame = census.frame
    assert frame is not None
    rows = np.flatnonzero(frame.inhabitable)
    own = census.histograms.take(rows)
    units = frame.units[rows]
    if census.axis(HHGQ) is None:
        units = np.pad(units.sum(axis=1, keepdims=True), ((0, 0), (0, TYPES - 1)))
    if not frame.counted:
        units[:, 0] *= AMPLE_HOUSING
    persons = own.margin(type_index(census))
    units[:, : persons.shape[1]] = np.maximum(units[:, : persons.shape[1]], -(-persons // UNIT_CAP))
    codes = [census.leaves.codes[row] for row in rows]
    return Leaves(
        rows=rows,
        geocodes=tuple(code.ljust(WIDTHS[-1], "0") for code in codes),
        histograms=Histograms(own.starts, own.cells, own.values, TYPES * CELLS_OF_A_TYPE),
        units=units,
        spine_units=frame.units[rows],
        areas=np.column_stack([frame.tribal_area, frame.place, frame.subdivision])[rows],
    )
