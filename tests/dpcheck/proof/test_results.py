"""What a check says of its proof, in words, in JSON and in a certificate."""

import json
import re

import cvc5
import pytest

from dpcheck import InputError, assert_private, check, mechanisms
from support.sources import from_text

QUICK = {"pairs": 2, "traces": 50, "seed": 0, "proof_effort": 1}
MEDIAN = "def f(x: list[float]):\n    assert x\n    return laplace(sorted(x)[len(x) // 2], 1)"


def answers_of_cvc5(text):
    solver = cvc5.Solver(terms := cvc5.TermManager())
    solver.setOption("incremental", "true")
    parser = cvc5.InputParser(solver, symbols := cvc5.SymbolManager(terms))
    parser.setStringInput(cvc5.InputLanguage.SMT_LIB_2_6, text, "certificate")
    said = []
    while not (command := parser.nextCommand()).isNull():
        said += command.invoke(solver, symbols).split()
    return said


@pytest.mark.parametrize(
    "name", ["noisy_mean", "smart_sum", "noisy_max", "sparse_vector_2", "randomized_response"]
)
def test_cvc5_confirms_the_certificate(name, cli, tmp_path):
    path = tmp_path / "proof.smt2"
    flags = ("--pairs", 2, "--traces", 50, "--proof-effort", 1, "--certificate", path, "--json")
    ran = cli("check", f"dpcheck.mechanisms:{name}", *flags, "--require-proof")
    assert ran.exit_code == 0 and json.loads(ran.stdout)["proof"]["sizes"] == "all"
    assert set(answers_of_cvc5(path.read_text())) == {"unsat"}


def test_a_certificate_whose_obligations_are_trivial_still_gets_an_answer():
    count = from_text("def f(x: list[float]): return laplace(len(x), 1)")
    text = check(count, epsilon=1, neighbors="add-remove", **QUICK).proof.certificate
    assert set(answers_of_cvc5(text)) == {"unsat"}


def test_cvc5_refutes_a_certificate_for_a_smaller_claim():
    text = check(mechanisms.noisy_sum, **QUICK).proof.certificate
    assert "1000000000001" in text  # the claim, with its tolerance
    assert "sat" in answers_of_cvc5(text.replace("1000000000001", "900000000001"))


def test_the_first_line_says_what_is_known():
    proved = check(mechanisms.noisy_sum, **QUICK)
    assert str(proved).splitlines()[0] == "passed: noisy_sum at epsilon 1, proved for all sizes"
    bounded = check(from_text(MEDIAN), epsilon=1, max_size=3, **QUICK)
    first, second = str(bounded).splitlines()[:2]
    assert first.endswith("proved up to size 3 except 0") and "line 7" in second
    assert bounded.to_json()["proof"]["sizes"] == 3
    assert set(answers_of_cvc5(bounded.proof.certificate)) == {"unsat"}
    tested = check(mechanisms.noisy_sum, pair=([0.0], [1.0]), traces=50)
    assert str(tested).splitlines()[0].endswith("tested only") and "one pair" in str(tested)
    assert tested.to_json()["proof"] is None


def test_a_proof_says_where_it_starts():
    text = "def f(x: list[float]):\n    return laplace(sum(x), 1) if len(x) > 2 else x"
    result = check(from_text(text), epsilon=1, neighbors="l1", min_size=3, **QUICK)
    assert "proved for all sizes from 3" in str(result) and not result.proof.covers(2)


def test_a_proof_can_be_required():
    options = {"epsilon": 1, "max_size": 3, "require_proof": True, **QUICK}
    result = check(from_text(MEDIAN), **options)
    assert (result.verdict, result.exit_code, result.proof.sizes) == ("inconclusive", 3, 3)
    with pytest.raises(AssertionError, match="a proof for all sizes was required"):
        assert_private(from_text(MEDIAN), **options)
    assert assert_private(mechanisms.noisy_sum, require_proof=True, **QUICK).passed


@pytest.mark.parametrize("timeout", [None, 100])
def test_the_solvers_pair_becomes_a_finding(timeout):
    rare = "len(x) == 3 and x[0] == 7 * x[2] + 1234"
    text = f"def f(x: list[int]):\n    return laplace(len(x) + ({rare}), 1)"
    options = {**QUICK, "pairs": 8, "traces": None, "timeout": timeout}
    result = check(from_text(text), epsilon=1, neighbors="add-remove", **options)
    assert result.verdict == "violated" and result.proof is None


def test_a_certificate_replaces_only_a_certificate(tmp_path):
    path = tmp_path / "proof.smt2"
    for _ in range(2):
        written = check(mechanisms.noisy_sum, certificate=path, **QUICK)
        assert path.read_text() == written.proof.certificate
    path.write_text("notes")
    with pytest.raises(InputError, match="is not a certificate"):
        check(mechanisms.noisy_sum, certificate=path, **QUICK)
    assert path.read_text() == "notes"
    unproved = check(mechanisms.das_loop, certificate=tmp_path / "none.smt2", **QUICK)
    assert "nothing was written" in str(unproved) and not (tmp_path / "none.smt2").exists()


@pytest.mark.parametrize("flag", [["--require-proof"], ["--certificate", "proof.smt2"]])
def test_one_pair_has_no_proof(flag, cli):
    ran = cli("check", "dpcheck.mechanisms:noisy_sum", "--pair", "[0]", "[1]", *flag)
    assert ran.exit_code == 2 and "needs a proof" in ran.stderr


LEAKY_TWIN = """
def f(values: list[float], weight: float = 1.0):
    total = 0.0
    for value in values:
        total += weight * value
    return laplace(total, 1)"""


def test_a_certificate_says_what_it_is_of():
    mechanism, options = from_text(LEAKY_TWIN), {"epsilon": 1, "neighbors": "l1", **QUICK}
    text = check(mechanism, **options).proof.certificate
    header = text[: text.index("(set-logic")]
    for part in (mechanism.sha256, "Claim: epsilon 1", "Neighbours: l1", "weight=1.0"):
        assert part in header
    twin = check(from_text(LEAKY_TWIN.replace("weight * value", "value")), **options)
    assert twin.proof.certificate != text


def test_each_obligation_has_its_line_and_the_authors_names():
    text = check(from_text(LEAKY_TWIN), epsilon=1, neighbors="l1", **QUICK).proof.certificate
    obligations = re.findall(r"; Obligation \d+, line (\d+): (.*)\n;   [A-Z].*\.", text)
    assert len(obligations) == text.count("(check-sat)") >= 2
    assert ("8", "for value in values:") in obligations
    assert "total'" in text and "values[round_line8]" in text
    assert set(answers_of_cvc5(text)) == {"unsat"}


@pytest.mark.parametrize(
    ("test", "sizes"),
    [
        ("len(x) >= 10", "except those under 10"),
        ("1 <= len(x) <= 500", "except 0 and those over 500"),
        ("len(x) != 7", "except 7"),
        ("len(x) * len(x) != 49", "except 7 and others that it refuses"),
    ],
)
def test_the_first_line_names_the_sizes_that_are_left_out(test, sizes):
    text = f"def f(x: list[int]):\n    assert {test}\n    return laplace(sum(x), 1)"
    result = check(from_text(text), epsilon=1, neighbors="l1", **QUICK)
    assert str(result).splitlines()[0].endswith(f"proved for all sizes {sizes}")


@pytest.mark.parametrize(
    ("layout", "centre", "neighbors", "assumed"),
    [
        ("list[int]", "len(x)", "add-remove", "same order"),
        ("dict[str, int]", "sum(x.values())", "l1", "keys are public"),
        ("list[list[int]]", "sum(sum(row) for row in x)", "l1", "lengths of the lists"),
    ],
)
def test_a_proof_lists_what_it_assumes(layout, centre, neighbors, assumed):
    text = f"def f(x: {layout}):\n    return laplace({centre}, 1)"
    result = check(from_text(text), epsilon=1, neighbors=neighbors, **QUICK)
    assumes = " ".join(result.to_json()["proof"]["assumes"])
    assert assumed in assumes and "finite" in assumes
