"""Reading an extracted module back: edits are honoured, or the module is not vouched for."""

import pytest

from dpcheck import InputError, load
from dpcheck.mechanisms import catalogue
from dpcheck.mechanisms.das import das_core
from extract import Unrecognised, recover, to_python
from support.sources import imported, outcome

TEXT = to_python(das_core)
DRAW = "geometric(counts, scale, rng=rng)"
ARGUMENTS = ([5] * 30, 1.0, 2.0)


def edited(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


def test_every_benchmark_comes_back_as_the_same_tree():
    for name in (name for row in catalogue.ROWS for name in row.correct):
        mechanism = load(f"dpcheck.mechanisms:{name}")
        assert recover(to_python(mechanism), "x.py").program == mechanism.program


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (DRAW, "geometric(counts, scale / 2, rng=rng)"),
        (DRAW, "counts"),
        (DRAW, "[max(5, x) for x in geometric(counts, scale, rng=rng)]"),
        ("SAFE_SHARE = ", "SAFE_SHARE = 2 * math.sqrt(4) * "),
    ],
)
def test_an_edit_of_the_authors_code_is_honoured(old, new):
    text = edited(old, new)
    found = outcome(recover(text, "x.py"), ARGUMENTS, 0)
    assert found == outcome(imported(text).das_core, ARGUMENTS, 0)
    assert found != outcome(das_core, ARGUMENTS, 0)


def test_layout_and_comments_do_not_matter():
    text = "\ufeff# Reviewed.\n" + edited("def geometric(", "# Ours.\ndef geometric(\n    ")
    assert recover(text.replace("\n", "\r\n"), "x.py").program == das_core.program


@pytest.mark.parametrize(
    "text",
    [
        edited("WORD_BITS = 32", "WORD_BITS = 8"),
        edited("os.urandom(count)", "bytes(count)"),
        edited("import os", "import random as os"),
        edited("import os\n", ""),
        edited("def das_core(", "@lru_cache(maxsize=1)\ndef das_core("),
        edited("rng=None", "rng=np.random.default_rng(0)"),
        edited("    scale = F", "    rng = None\n    scale = F"),
        edited(DRAW, "geometric(counts, scale, rng=np.random.default_rng(0))"),
        edited(DRAW, "geometric(counts * 2, scale, rng=rng)"),
        edited("extracted by", "written by"),
        edited("def das_core(", "def other("),
        TEXT + "def geometric(center, scale, rng=None):\n    return center\n",
        TEXT + "def das_core(counts, epsilon, sensitivity, *, rng=None):\n    return counts, 1\n",
        TEXT + "def max(a, b):\n    return 0\n",
        TEXT + "os.urandom = bytes\n",
        TEXT + "if True:\n    SAFE_SHARE = 2\n",
        TEXT + "X = globals().update(SAFE_SHARE=2)\n",
        TEXT + "def g(x=globals().update(SAFE_SHARE=2)):\n    pass\n",
        TEXT + "__renamed__ = {'max': 'min'}\n",
    ],
    ids=range(19),
)
def test_anything_else_is_not_vouched_for(text):
    with pytest.raises(Unrecognised, match=r"x\.py"):
        recover(text, "x.py")


def test_text_that_is_not_python_is_plain_bad_input():
    with pytest.raises(InputError, match="syntax error") as caught:
        recover(TEXT + "def (", "x.py")
    assert not isinstance(caught.value, Unrecognised)
