"""What the front end accepts, and how it refuses the rest."""

import pickle
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpcheck import InputError, mechanism
from dpcheck.core import limits
from dpcheck.lang import Claim, LanguageError, load, tree
from support.programs.generator import program
from support.sources import IMPORTS, from_text

GOLDEN = Path(__file__).parent / "golden"


def test_refusals_match_the_golden_file(monkeypatch):
    monkeypatch.chdir(GOLDEN)
    messages = []
    for name in re.findall(r"^def ([a-z]\w+)", Path("refused.txt").read_text("utf-8"), re.M):
        with pytest.raises(LanguageError) as caught:
            load(f"refused.txt:{name}")
        messages += [f"{each}\n" for each in caught.value.refusals]
    assert "\n".join(messages) == Path("refusals.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("imports", "call"),
    [
        ("import dpcheck", "dpcheck.laplace"),
        ("import dpcheck as dp", "dp.noise.laplace"),
        ("from dpcheck import laplace as lap", "lap"),
    ],
)
def test_noise_is_known_under_any_name(imports, call):
    found = from_text(f"{imports}\ndef f(x): return {call}(x, 1)").program
    assert found == from_text("def f(x): return laplace(center=x, scale=1)").program


def test_an_authors_function_named_like_noise_is_not_noise():
    f = from_text("def laplace(x, scale): return x\ndef f(x): return laplace(x, 1)")
    assert not any(isinstance(node, tree.Noise) for node in tree.walk(f.program.main))
    assert f(3) == 3


@pytest.mark.parametrize(
    ("written", "normal"),
    [
        ("list[int]", "list[int]"),
        ("t.List[int]", "list[int]"),
        ("'t.Sequence[float]'", "list[float]"),
        ("Counts", "list[int]"),
        ("t.Optional[Counts]", "list[int] | None"),
        ("t.Annotated[Counts, 'cells']", "list[int]"),
        ("list[tuple[float, ...]]", "list[tuple[float, ...]]"),
        ("'?'", None),
    ],
)
def test_annotations_have_one_form(written, normal):
    f = from_text(f"import typing as t\nCounts = t.List[int]\ndef f(x: {written}): return x")
    assert f.program.main.parameters[0].annotation == normal


def test_the_claim_is_kept_as_it_was_given():
    def total(a, b):
        return a + b

    @mechanism(epsilon=total, neighbors="l1")
    def f(x, a, b):
        """Does nothing."""

    assert (f.claim, f.__doc__, f.name) == (Claim(total, None, "l1"), "Does nothing.", "f")
    with pytest.raises(InputError, match="by keyword"):
        mechanism(2)


def test_copies_of_constants_may_change():
    f = from_text(
        "ROW = [1]\nGRID = [[1]]\n"
        "def f(x):\n"
        "    a, b, c = list(ROW), ROW[:], GRID[0] + ROW\n"
        "    d = ROW\n    d = d.copy()\n    n = ROW[0]\n    n += 1\n"
        "    for box in (a, b, c, d): box.append(n)\n"
        "    return a, b, c, d, ROW\n"
    )
    assert f(0) == f(0) == ([1, 2], [1, 2], [1, 1, 2], [1, 2], [1])
    assert pickle.loads(pickle.dumps(f.program)) == f.program


def test_the_hash_follows_constants_and_defaults():
    texts = [f"A, B = {pair}\ndef f(x, b=B): return A" for pair in ("1, 1", "1, 2", "2, 1")]
    assert len({from_text(text).sha256 for text in texts}) == 3


def test_a_function_without_source_is_refused():
    namespace = {}
    exec("def f(x): return x", namespace)
    with pytest.raises(InputError, match="cannot find the source"):
        load(namespace["f"])


def nested(depth):
    return f"def f(x): return {'abs(' * depth}x{')' * depth}"


def test_nesting_up_to_the_limit_is_taken():
    assert from_text(nested(limits.MAX_NESTING - 2))(-1) == 1


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (nested(limits.MAX_NESTING), "nested more than 100 deep"),
        ("def f(x): return x" + " + 1" * 500, "nested more than 100 deep"),
        ("def f(x): return x" + " + 1" * 100_000, "nested too deeply"),
        ("def f(x):\n" + f"    x = [{'1,' * 50}]\n" * 1000, "more than 50,000"),
        ("".join(f"def f{'_' * i}(x): return f{'_' * i}_(x)\n" for i in range(300)), "than 200"),
        ("T = [0] * 200_000\ndef f(x): return T", "more than 100,000 items"),
        ("T = []\nT.append(T)\ndef f(x): return T", "nested more than 100 deep"),
        ("T = 2 ** 20_000\ndef f(x): return T", "more than 10,000 bits"),
        ("#" * limits.MAX_SOURCE_BYTES, "over the limit"),
    ],
    ids=range(9),
)
def test_limits_are_stated(text, problem):
    with pytest.raises(InputError, match=problem):
        from_text(text)


SPLICES = ["", "*", "**", ".real", "(x)", "[:]", "lambda: 0", "{1}", "...", "b''", "1j", "é", "\0"]
SPLICES += ["yield", "print", "math", "math.pi", "f", "None", "=", ",", " is ", " @ ", "\n", "~"]


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
@settings(max_examples=200)
@given(st.integers(0, 999), st.integers(0, 10**6), st.sampled_from(SPLICES), st.booleans())
def test_damaged_programs_give_a_tree_or_a_message(tmp_path_factory, seed, place, splice, replace):
    words = re.split(r"\b", program(seed).text)
    at = place % len(words)
    words[at] = splice if replace else words[at] + splice
    path = tmp_path_factory.getbasetemp() / "damaged.py"
    path.write_text(IMPORTS + "".join(words), encoding="utf-8")
    try:
        assert load(f"{path}:f").program.main.body
    except InputError as error:
        assert "damaged.py" in str(error)
