"""The real runs beside a proof raise no false alarm, on long inputs too."""

from collections import Counter

from support.programs.generator import FEATURED, program
from support.programs.harness import compare
from support.proofs import compared_with_python


def test_real_runs_agree_with_the_models_of_generated_loops():
    loops = [seed for seed, (_, template) in enumerate(FEATURED) if template.startswith("for")]
    agreed = Counter()
    for each in map(program, loops):
        tally = compare(each, ["one-size", "any-size"])
        if tally.findings or tally.runs["python", "too long"]:
            continue  # test_against_cpython.py answers for a difference
        for size in (3, None):
            mismatch, runs = compared_with_python(each.text, size, neighbors="add-remove")
            assert mismatch is None, f"{mismatch}\n{each.text}"
            agreed[size] += runs
    assert agreed[3] > 500 and agreed[None] > 500  # so the events do not leave everything open
