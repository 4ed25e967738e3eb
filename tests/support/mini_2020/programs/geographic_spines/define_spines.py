"""The optimised spine, on lists of blocks."""

from collections import Counter, defaultdict
from math import isqrt

WIDTHS = {0: "US", 3: "State", 6: "County", 12: "Tract", 15: "Block_Group", 31: "Block"}


def make_grfc_ids():
    raise FileNotFoundError("this would read the Bureau's geographic reference file")


def gq_off_spine_entities(ignored, facilities):
    return "" if ignored else str(facilities > 0)


def geocode_mapping(row, aian_ranges, aian_areas, strong_mcd_states):
    """A block's tract on the spine, and the areas that its block group must not cross."""
    state, area, county, place, subdivision, tract, _ = row
    if any(aian_ranges[kind][0] <= area <= aian_ranges[kind][1] for kind in aian_areas):
        return "1" + state + county + tract, (place, area)
    return "0" + state + county + tract, subdivision if state in strong_mcd_states else place


def call_opt_spine(user_plbs, geocode16, fanout_cutoff):
    areas, tracts, geocodes = make_grfc_ids().collectAsMap(), defaultdict(list), {}
    for block, types in sorted(geocode16.collect()):
        tract, entity = areas[block]
        tracts[tract].append((block, (entity, types)))
    for tract, blocks in tracts.items():
        longest, seen, numbers = isqrt(len(blocks)) + fanout_cutoff + 1, Counter(), {}
        for block, entity in blocks:
            number = numbers.setdefault((entity, seen[entity] // longest), len(numbers))
            geocodes[block] = f"{tract}{number:03}{block}"
            seen[entity] += 1
    levels = [{code[:width] for code in geocodes.values()} for width in WIDTHS]
    shares = {code: share for level, share in zip(levels, user_plbs, strict=True) for code in level}
    for depth in range(5, 0, -1):
        for parent in levels[depth - 1]:
            child, *others = (code for code in levels[depth] if code.startswith(parent))
            if not others:
                shares[parent], shares[child] = shares[parent] + shares[child], 0 * shares[child]
    return geocodes, shares, WIDTHS
