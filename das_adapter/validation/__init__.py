"""The main job: check, extract, swap in, audit and compare, ending in one report."""
