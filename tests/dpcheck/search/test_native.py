"""What the screen reads from the core: a function for Python to run, and the code's constants."""

from types import SimpleNamespace
from typing import get_args

import pytest

from dpcheck.core import forms
from dpcheck.core.run import Frame, run
from dpcheck.inputs.code_constants import find_constants
from dpcheck.search.pairs import native
from support.programs.generator import FEATURED, Program, program
from support.programs.reference import Raised, Script, TooLong, python_run, scripted_run
from support.sources import from_text

JUMPS = """\
out = []
for i in x + [1, 2, 3]:
    while any(j > i + len(out) for j in [k for k in x if k]):
        out.append([i, sum(j for j in x), out.pop() if out else 0][0])
        out.append(i)
        if len(out) % 3:
            continue
        break
    else:
        for j in range(3):
            if j == i:
                break
        else:
            continue
        if all(j < k for j in x for k in range(i)):
            break
    out.append(-1)
else:
    return out, None
return out"""


def natively(core, values):
    script = Script(0)

    def draw(place, family, loose, centre, parameter):
        given = [] if centre is None else [centre]
        return script.samplers()[family.call](*given, **{family.keyword: parameter})

    observer = SimpleNamespace(
        tick=lambda: True,
        bulk=lambda items: items,
        weigh=lambda place, op, left, right: op(left, right),
        match=lambda place, op, left, right: op(left, right),
        note=lambda place, value: value,
        wrap=lambda place, left, right: left % right,
        draw=draw,
    )
    return scripted_run(native.as_function(core, observer), values, script)


def by_the_core(core, values):
    script = Script(0)

    class Scripted(Frame):
        def sampler(self, distribution):
            return script.samplers()[distribution]

    return scripted_run(lambda x, c: run(core, {"x": x, "c": c}, frame=Scripted), values, script)


def shown(result):
    """The screen gives one class to all that the author raises, so only raising is compared."""
    outcome = "raises" if isinstance(result.outcome, Raised) else result.outcome
    return repr((outcome, result.draws, result.private))


def agreeing_runs(generated):
    core, code = from_text(generated.text).core, compile(generated.text, "<generated>", "exec")
    for values in generated.inputs:
        try:
            python_run(code, values, 0)
        except TooLong:
            continue
        assert shown(natively(core, values)) == shown(by_the_core(core, values)), generated.text
        yield values


def test_every_form_has_a_rule():
    assert set(native.FORMS) == set(get_args(forms.Form))


def test_the_native_function_does_what_the_cores_run_does():
    runs = [x for seed in range(1, len(FEATURED), 2) for x in agreeing_runs(program(seed))]
    assert len(runs) > len(FEATURED)


def test_jumps_leave_several_loops():
    runs = [x for seed in range(12) for x in agreeing_runs(Program(seed, JUMPS))]
    assert len(runs) > 20


@pytest.mark.parametrize(
    ("expression", "thresholds", "sizes", "totals"),
    [
        ("max(min(x, 9) for x in xs)", {9}, set(), {9}),
        ("max(xs[3], 7, 8)", {7, 8}, {3}, {7, 8}),
        ("max(xs[3], 7, key=lambda x: x)", {7}, {3}, {7}),
        ("sum(1 for x in xs if x > 4) > 30", {4}, {30}, {4, 30}),
        ("sum([x > 4 for x in xs]) > 30", {4}, {30}, {4, 30}),
        ("len([x for x in xs if x]) > 30", set(), {30}, {30}),
        ("3 < sum(xs) + 5 < 2 * 40", {3, 80}, set(), {3, 5, 80}),
        ("[x for i, x in enumerate(xs) if i < 12]", set(), {12}, {12}),
        ("[xs[i] for i in range(0, len(xs), 25)]", set(), {25}, {25}),
        ("divmod(sum(xs), 60)", {60}, set(), {60}),
    ],
)
def test_constants_are_found_through_the_prelude(expression, thresholds, sizes, totals):
    found = find_constants(from_text(f"def f(xs): return {expression}").core, {})
    assert (set(found.thresholds), set(found.sizes)) == (thresholds, sizes)
    assert set(found.totals) == totals


def test_the_preludes_own_constants_are_left_out():
    text = """import statistics
def f(xs):
    first, *rest = xs
    table = dict((x, x) for x in rest)
    return max(x for x in xs), sum(x for x in xs), statistics.median(x for x in table)"""
    found = find_constants(from_text(text).core, {})
    assert not (found.numbers or found.sizes or found.words or found.totals)
