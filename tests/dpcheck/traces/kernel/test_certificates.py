"""Only the kernel makes a pass, whatever the search proposes; and a pass can be checked again."""

import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from dpcheck import check, mechanisms
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import ZCDP, Pure
from dpcheck.seal import SEAL
from dpcheck.search.coupling import Coupler
from dpcheck.search.coupling.assignment import Assignment
from dpcheck.search.coupling.refinement import Found
from dpcheck.traces.kernel.certificate import KEEP_NOISE, KEEP_SAMPLE, Certificate, Coupling
from dpcheck.traces.kernel.examination import Examination
from dpcheck.traces.kernel.passes import recheck
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.rulings import Coupled, Objection
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.compiler import compile_program, frame_for
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import Exemptions
from dpcheck.traces.symbolic.vocabulary import Strategy, Vocabulary
from support.couplings import program_of

PAIR = [0.0] * 4, [1.0, -1.0, 1.0, -1.0]


def examined(body, claim, strategy=None, inputs=(0.0, 1.0), traces=400):
    program = program_of(body)
    code, vocabulary = compile_program(program), Vocabulary(strategy or Strategy(), Exemptions())
    left, right = (Tree(code, frame_for(program, side, {}), vocabulary) for side in inputs)
    pair = TreePair(left, right, claim, np.random.default_rng(0))
    return pair, Examination.of(pair, 0, traces, traces, 0)


def everywhere(examination, coupling):
    """A certificate with one coupling for every bucket."""
    keys = examination.review(Certificate()).keys
    return Certificate().amended(dict.fromkeys(keys.tolist(), coupling))


def test_a_right_certificate_is_accepted_at_its_cost():
    _, examination = examined("return laplace(x, 4)", Pure(Fraction(1)))
    ruling = examination.review(everywhere(examination, KEEP_SAMPLE))
    assert isinstance(ruling, Coupled) and ruling.cost == Fraction(1, 4)


@pytest.mark.parametrize(
    ("body", "coupling"),
    [
        ("return laplace(x, 1)", KEEP_NOISE),  # another output
        ("return laplace(x, 0.9)", KEEP_SAMPLE),  # too dear
        ("return laplace(x, 2 + x)", KEEP_SAMPLE),  # another scale
        ("return geometric(x, 4) > 9e9", Coupling({0: 0.5})),  # off the integers
        ("return laplace(x, 1)", Coupling({0: np.inf})),
        ("return abs(laplace(x + 5, 0.01)) * 0 + x", Coupling({}, None, ((0, 0),), 1e300)),
    ],
)
def test_a_wrong_certificate_is_not(body, coupling):
    _, examination = examined(body, Pure(Fraction(1)))
    with np.errstate(all="ignore"):
        assert isinstance(examination.review(everywhere(examination, coupling)), Objection)


def test_a_replay_of_something_else_vouches_for_nothing():
    pair, examination = examined("return laplace(x, 0.5)", Pure(Fraction(1)))
    certificate, which = everywhere(examination, KEEP_SAMPLE), np.zeros(400, dtype=np.intp)
    lenient = Replay(pair, examination.runs, [KEEP_SAMPLE], which, Fraction(2))
    assert not lenient.broken.any()
    assert isinstance(examination.review(certificate, lenient), Objection)


def test_a_coupling_that_broke_is_not_accepted_on_luckier_noise():
    body = "return x > 0 and laplace(0, 1) > 1.5"  # only the right run draws
    finals = []
    for seed in range(40):
        pair, examination = examined(body, Pure(Fraction(1, 100)), traces=1)
        pair.rng.bit_generator.state = np.random.default_rng(seed).bit_generator.state
        certificate = everywhere(examination, KEEP_NOISE)
        if isinstance(examination.review(certificate), Objection):
            finals += [examination.review(certificate).final for _ in range(10)]
    assert finals and all(finals)


def test_a_certificate_cannot_stop_before_the_traces_that_were_asked_for():
    _, examination = examined("return laplace(x, 1)", Pure(Fraction(1)))
    with pytest.raises(InternalError, match="stops before"):
        examination.review(replace(everywhere(examination, KEEP_SAMPLE), stops_at=10))


def test_zcdp_admits_no_coupling_that_follows_the_output():
    with pytest.raises(InternalError, match="one sequence"):
        examined("return laplace(x, 1)", ZCDP(Fraction(1)))
    _, examination = examined(
        "return laplace(x, 1) > 0", ZCDP(Fraction(1)), Strategy(in_sequence=True)
    )
    assert len(everywhere(examination, KEEP_SAMPLE).keys) == 1
    with pytest.raises(InternalError, match="pivot"):
        examination.review(everywhere(examination, Coupling(pivots=((0, 0),))))


def test_a_search_that_lies_gets_no_pass(monkeypatch):
    def lie(self):
        return {bucket: Found(KEEP_NOISE, 0.0) for bucket in range(len(self._buckets))}

    monkeypatch.setattr(Assignment, "serve", lambda self, *_: self._apply("keep noise"))
    monkeypatch.setattr(Assignment, "chosen", lie)
    monkeypatch.setattr(Assignment, "waiting", lambda self: [])
    assert not check(mechanisms.noisy_max, epsilon=0.1, pair=PAIR, traces=500, seed=0).passed


@pytest.mark.parametrize("forgery", ["none", "one way twice", "another claim", "another source"])
def test_a_pair_passes_only_on_its_own_certificates(forgery, monkeypatch):
    couple = Coupler.couple

    def forged(self, left, right, **options):
        if forgery == "another claim":
            return couple(Coupler(self._program, {}, Pure(Fraction(9))), left, right, **options)
        if forgery == "another source":
            twin = Coupler(replace(self._program), self._arguments, self._claim)
            return couple(twin, left, right, **options)
        outcome = couple(self, *PAIR, **options)
        return replace(outcome, certificates=(), seal=SEAL) if forgery == "none" else outcome

    monkeypatch.setattr(Coupler, "couple", forged)
    with pytest.raises(InternalError, match="without a certificate"):
        check(mechanisms.noisy_max, pair=PAIR, traces=200, seed=0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("noisy_max_gap", {}),
        ("sparse_vector_2", {}),
        ("priv_tree", {"traces": 20, "pair": ([0.3] * 3, [0.3] * 4), "pairs": 1}),
        ("das_core_gaussian", {}),
        ("noisy_max", {"rho": 2}),
        ("noisy_max", {"traces": 70_000, "pairs": 1}),
    ],
)
def test_a_pass_keeps_certificates_that_the_kernel_accepts_again(name, options):
    mechanism = getattr(mechanisms, name)
    result = check(mechanism, **{"pairs": 3, "max_size": 4, "seed": 0, **options})
    assert result.passed and result.to_json()["certificates"] >= 2 * result.pairs
    kept = pickle.loads(pickle.dumps(result.certificates))
    assert all(recheck(mechanism.core, accepted) for accepted in kept)
    free = (replace(accepted, claim=type(accepted.claim)(Fraction(0))) for accepted in kept)
    assert not all(recheck(mechanism.core, accepted) for accepted in free)


def test_a_summed_loss_is_checked_again_by_summing():
    text = "return bernoulli(0.5) if bernoulli(0.5) else x"
    program = program_of(text)
    (accepted,) = (
        Coupler(program, {}, Pure(None)).couple(True, False, traces=50, seed=0).certificates
    )
    assert accepted.certificate is None and recheck(program, accepted)
    assert not recheck(program, replace(accepted, claim=Pure(Fraction(1))))
